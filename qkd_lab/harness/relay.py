"""A loopback TCP relay that stands in for a long, slow or dead line between the daemons."""

import queue
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from common.config.schema import split_address

_TICK_SECONDS = 0.02

_Queue = queue.SimpleQueue[tuple[float, bytes]]  # when due, and what; no bytes mean a hang-up


class _Direction:
    """One direction of the line, whose bandwidth all connections share."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._free_at = 0.0

    def occupy(self, seconds: float) -> None:
        with self._lock:
            # A sleep that overran by up to a tick is made up for, so the rate holds under load.
            done = self._free_at = max(self._free_at, time.monotonic() - _TICK_SECONDS) + seconds
        _sleep_until(done)


class Relay:
    """Its queue has no bound, so a sender never feels how slow the line is.

    The three public settings may change at any time. While `silent`, nothing passes, not even a
    hang-up; what was sent meanwhile arrives afterwards, as TCP would send it again.
    """

    def __init__(
        self, target: str, round_trip_seconds: float = 0, bits_a_second: float | None = None
    ) -> None:
        self.round_trip_seconds = round_trip_seconds
        self.bits_a_second = bits_a_second  # in each direction
        self.silent = False
        self.connections = 0  # how many have reached the target
        self._target = split_address(target)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets: list[socket.socket] = []
        _spawn(self._accept)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        _hang_up(self._listener)
        self.cut()

    def cut(self) -> None:
        """Break the current connections, with all that is queued, and let new ones pass."""
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            _hang_up(each)
        self.silent = False

    def _accept(self) -> None:
        to_alice, to_bob = _Direction(), _Direction()
        with suppress(OSError):
            while True:
                bob = self._listener.accept()[0]
                try:
                    alice = socket.create_connection(self._target)
                except OSError:
                    bob.close()
                    continue
                self._sockets += [bob, alice]
                self.connections += 1
                _spawn(self._carry, bob, alice, to_alice)
                _spawn(self._carry, alice, bob, to_bob)

    def _carry(self, source: socket.socket, sink: socket.socket, direction: _Direction) -> None:
        under_way: _Queue = queue.SimpleQueue()
        _spawn(self._hand_over, under_way, sink, direction)
        with suppress(OSError):
            while data := source.recv(2**20):
                under_way.put((time.monotonic() + self.round_trip_seconds / 2, data))
        under_way.put((0, b""))

    def _hand_over(self, under_way: _Queue, sink: socket.socket, direction: _Direction) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for due, data in iter(under_way.get, (0, b"")):
                _sleep_until(due)
                self._send(memoryview(data), sink, direction)
        self._outlast_silence()
        _hang_up(sink)

    def _send(self, data: memoryview, sink: socket.socket, direction: _Direction) -> None:
        while data:
            size = len(data)
            if rate := self.bits_a_second:
                size = min(size, max(1, int(rate * _TICK_SECONDS / 8)))
                direction.occupy(8 * size / rate)
            self._outlast_silence()
            sink.sendall(data[:size])
            data = data[size:]

    def _outlast_silence(self) -> None:
        while self.silent:
            time.sleep(_TICK_SECONDS)


def _sleep_until(moment: float) -> None:
    if (seconds := moment - time.monotonic()) > 0:
        time.sleep(seconds)


def _spawn(target: Callable[..., None], *arguments: Any) -> None:
    threading.Thread(target=target, args=arguments, daemon=True).start()


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()

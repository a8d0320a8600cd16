"""A loopback TCP relay that delays what passes between the daemons, or goes silent."""

import queue
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from common.config.schema import split_address


class Relay:
    def __init__(self, target: str, round_trip_seconds: float = 0) -> None:
        self.silent = False
        self._target, self._delay = split_address(target), round_trip_seconds / 2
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
        """Break the current connections, and let new ones pass."""
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            _hang_up(each)
        self.silent = False

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                bob = self._listener.accept()[0]
                try:
                    alice = socket.create_connection(self._target)
                except OSError:
                    bob.close()
                    continue
                self._sockets += [bob, alice]
                _spawn(self._carry, bob, alice)
                _spawn(self._carry, alice, bob)

    def _carry(self, source: socket.socket, sink: socket.socket) -> None:
        under_way: queue.SimpleQueue[tuple[float, bytes] | None] = queue.SimpleQueue()
        _spawn(self._hand_over, under_way, sink)
        with suppress(OSError):
            while data := source.recv(2**20):
                if not self.silent:
                    under_way.put((time.monotonic() + self._delay, data))
        under_way.put(None)

    @staticmethod
    def _hand_over(
        under_way: queue.SimpleQueue[tuple[float, bytes] | None], sink: socket.socket
    ) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for due, data in iter(under_way.get, None):
                time.sleep(max(0, due - time.monotonic()))
                sink.sendall(data)
        _hang_up(sink)


def _spawn(target: Callable[..., None], *arguments: Any) -> None:
    threading.Thread(target=target, args=arguments, daemon=True).start()


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()

"""Everyone on Alice's port. Strangers are bounded in number and time, so Bob always gets in."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from urllib.parse import unquote

from common.protocol.troubles import Trouble
from common.service.pulse import Pulse
from common.service.tcp_sockets import Endpoint, TcpSocket, own_sockets

MOST_STREAMS = 64  # each holds a thread
_MOST_STRANGE_STREAMS, _MOST_STRANGE_SOCKETS = 24, 128
_HANDSHAKE_SECONDS = 10.0


@dataclass(eq=False)
class Visitor:
    """One stream."""

    peer: str  # as gRPC names it
    cancel: Callable[[], object]
    since: float = field(default_factory=time.monotonic)
    greeted: bool = False  # with an authentic Hello, though that may be a replay
    pulse: Pulse | None = None  # from its first authentic call: it is Bob
    silence: Trouble | None = None

    @property
    def endpoint(self) -> Endpoint:
        host, _, port = unquote(self.peer).partition(":")[2].rpartition(":")
        return Endpoint.of((host.strip("[]"), int(port)))


class Visitors:
    def __init__(self, port: int, turned_away: Callable[[str], None]) -> None:
        self._port, self._turned_away = port, turned_away
        self._lock = threading.Lock()
        self._streams: list[Visitor] = []
        self._first_seen: dict[TcpSocket, float] = {}

    def enter(self, visitor: Visitor) -> None:
        """The oldest stranger makes way, since refusing the newest could refuse Bob."""
        with self._lock:
            strangers = [each for each in self._streams if not each.pulse]
            self._streams.append(visitor)
        if len(strangers) >= _MOST_STRANGE_STREAMS:
            self._dismiss(min(strangers, key=lambda each: each.greeted))

    def recognise(self, visitor: Visitor) -> None:
        socket = next((each for each in self._sockets() if each.remote == visitor.endpoint), None)
        visitor.pulse = Pulse("Bob", socket.bytes_received if socket else None, time.monotonic())

    def leave(self, visitor: Visitor) -> None:
        with self._lock:
            if visitor in self._streams:
                self._streams.remove(visitor)

    def patrol(self) -> None:
        """Call this about twice a second, from one thread."""
        now = time.monotonic()
        with self._lock:
            streams = list(self._streams)
        for visitor in streams:
            if pulse := visitor.pulse:
                visitor.silence = pulse.check(now)
                if pulse.is_dead(now):
                    visitor.cancel()
            elif now - visitor.since > _HANDSHAKE_SECONDS:
                self._dismiss(visitor)
        self._hang_up_on_strangers({each.endpoint for each in streams if each.greeted}, now)

    def _hang_up_on_strangers(self, greeted: set[Endpoint], now: float) -> None:
        self._first_seen = {each: self._first_seen.get(each, now) for each in self._sockets()}
        strangers = [each for each in self._first_seen if each.remote not in greeted]
        strangers.sort(key=self._first_seen.__getitem__, reverse=True)
        for place, socket in enumerate(strangers):
            overstayed = now - self._first_seen[socket] > _HANDSHAKE_SECONDS
            if overstayed or place >= _MOST_STRANGE_SOCKETS:
                socket.hang_up()
                self._turned_away(str(socket.remote))

    def _dismiss(self, visitor: Visitor) -> None:
        self.leave(visitor)
        visitor.cancel()
        self._turned_away(str(visitor.endpoint))

    def _sockets(self) -> list[TcpSocket]:
        return [each for each in own_sockets() if each.remote and each.local.port == self._port]

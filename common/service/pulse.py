"""Tells a slow connection from a dead one, by whether bytes still arrive."""

from collections.abc import Callable

from common.protocol.troubles import Cause, Trouble

_QUIET_SECONDS = 6.0  # Bob calls at least every second or two
_DEAD_SECONDS = 20.0
_STUCK_SECONDS = 120.0  # gRPC answers pings even for a daemon that hangs
_MORE_THAN_PINGS = 1024  # bytes


class Pulse:
    def __init__(self, peer: str, bytes_received: Callable[[], int] | None, now: float) -> None:
        """Without a count of bytes, only whole messages are signs of life."""
        self._peer, self._bytes_received = peer, bytes_received
        self._heard_at = self._moved_at = now
        self._heard_bytes = self._moved_bytes = 0

    def note_message(self, now: float) -> None:
        self._heard_at = self._moved_at = now

    def check(self, now: float, grace: float = 0) -> Trouble | None:
        """Call this about once a second or more. `grace` is silence that has a known reason."""
        if now - self._moved_at < 1:
            return None
        received = self._bytes_received() if self._bytes_received else 0
        if received > self._heard_bytes:
            self._heard_at, self._heard_bytes = now, received
        if received > self._moved_bytes + _MORE_THAN_PINGS:
            self._moved_at, self._moved_bytes = now, received
        if (quiet := now - self._moved_at) < _QUIET_SECONDS + grace:
            return None
        return Trouble(Cause.SILENT, f"{self._peer} has been silent for {quiet:.0f} s")

    def is_dead(self, now: float) -> bool:
        """Say, after a check, whether to give up on the connection."""
        unheard = self._bytes_received is not None and now - self._heard_at > _DEAD_SECONDS
        return unheard or now - self._moved_at > _STUCK_SECONDS

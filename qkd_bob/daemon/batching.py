"""Holds requests back until they are worth a call, and the line has room for their answers."""

from collections.abc import Iterable
from operator import attrgetter

from qkd_bob.daemon.dispatch import Dispatch
from qkd_bob.daemon.flight import Flight

MOST_HOLD_SECONDS = 0.2
_RETRY_SECONDS = 0.5
_NEAR_SECONDS = 0.01
_FULL_BATCH = 14  # requests, beside which the cost of their call is small
_BATCHES_A_ROUND_TRIP, _LEAST_GAP_SECONDS = 20, 0.02  # on a longer line


class Batching:
    def __init__(self) -> None:
        self.ready: list[Flight] = []
        self._waiting: list[Flight] = []
        self._last_batch = self._retry_at = 0.0

    def add(self, flight: Flight) -> None:
        self.ready.append(flight)

    def retry_later(self, flight: Flight, now: float) -> None:
        if not self._waiting:
            self._retry_at = now + _RETRY_SECONDS
        self._waiting.append(flight)

    def discard(self, flights: Iterable[Flight]) -> None:
        gone = set(flights)
        self.ready = [flight for flight in self.ready if flight not in gone]
        self._waiting = [flight for flight in self._waiting if flight not in gone]

    def is_due(self, now: float, decoding: int, dispatch: Dispatch) -> bool:
        """A call costs both sides a flush, so let requests gather while others have work."""
        if self._waiting and now > self._retry_at:
            self.ready += self._waiting
            self._waiting = []
        held = now - self._last_batch
        if held > MOST_HOLD_SECONDS:
            return True
        under_way, delay = dispatch.batches_under_way, dispatch.pacing.delay
        if not under_way and decoding <= len(self.ready):
            return True
        if delay > _NEAR_SECONDS:  # Alice must be asked early, or the decoders run dry
            return held > max(delay / _BATCHES_A_ROUND_TRIP, _LEAST_GAP_SECONDS)
        if len(self.ready) >= _FULL_BATCH:
            return under_way < 2
        # Two batches take turns: one with Alice, and one with the decoders.
        return under_way == 1 and not decoding

    def room_after(self, dispatch: Dispatch) -> float:
        """Give the bytes that the line has room for beyond the requests that are ready."""
        return dispatch.room - sum(map(dispatch.pacing.expected_bytes, self.ready))

    def take(self, now: float, dispatch: Dispatch) -> list[Flight]:
        """The oldest blocks go first, so that a slow line still delivers steadily."""
        self.ready.sort(key=attrgetter("began"))
        # A call takes part of the allowance at most, so replies come steadily too.
        room, count = min(dispatch.room, dispatch.pacing.allowance / 2), 0
        for flight in self.ready if room > 0 else ():
            room -= dispatch.pacing.expected_bytes(flight)
            if count and room < 0:
                break
            count += 1
        taken, self.ready = self.ready[:count], self.ready[count:]
        if taken:
            self._last_batch = now
        return taken

"""Holds requests back until they are worth a call, and the line has room for their answers."""

from collections.abc import Iterable
from operator import attrgetter

from common.limits import MAX_CALL_BYTES
from qkd_bob.daemon.dispatch import Dispatch
from qkd_bob.daemon.flight import Flight

MOST_HOLD_SECONDS = 0.2
_RETRY_SECONDS = 0.5
_BATCHES_AT_ONCE = 2  # on a short line: one with Alice, and the next right behind it
_BATCHES_A_ROUND_TRIP = 20  # on a long one
_LEAST_GAP_SECONDS = 0.02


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
        gap = max(dispatch.pacing.delay / _BATCHES_A_ROUND_TRIP, _LEAST_GAP_SECONDS)
        if dispatch.batches_under_way >= _BATCHES_AT_ONCE and held < gap:
            return False
        is_far = gap > _LEAST_GAP_SECONDS  # then Alice must be asked early
        return decoding <= len(self.ready) or (is_far and held >= gap)

    def room_after(self, dispatch: Dispatch) -> float:
        """Give the bytes that the line has room for beyond the requests that are ready."""
        return dispatch.room - sum(map(dispatch.pacing.expected_bytes, self.ready))

    def take(self, now: float, dispatch: Dispatch) -> list[Flight]:
        """The oldest blocks go first, so that a slow line still delivers steadily."""
        self.ready.sort(key=attrgetter("began"))
        room, size, count = dispatch.room, 0, 0
        for flight in self.ready:
            size += len(flight.request)
            if room <= 0 or (count and size > MAX_CALL_BYTES // 2):
                break
            room -= dispatch.pacing.expected_bytes(flight)
            count += 1
        taken, self.ready = self.ready[:count], self.ready[count:]
        if taken:
            self._last_batch = now
        return taken

"""Measures the line, to keep it full without queueing more than a few seconds on it."""

from collections import deque

from common.limits import MAX_CALL_BYTES
from qkd_bob.daemon.flight import Flight

_QUEUE_SECONDS = 2.5
_CONGESTED_SECONDS = 1.0  # a reply this late has been queued, so it shows the line's real rate
_SHORTEST_SAMPLE_SECONDS = 0.1  # or a burst would pass for a rate
_LEAST_BYTES, _MOST_BYTES = 2**16, MAX_CALL_BYTES // 4
_UNKNOWN_BYTES_A_BIT = 0.02
_DELAY_SAMPLES = 3
_SLOWEST_BYTES_A_SECOND = 8000


class Pacing:
    """Bytes count both ways: a request's and its answer's."""

    def __init__(self) -> None:
        self.delay = 0.0  # the round trip of the empty line, in seconds
        self._round_trips: deque[float] = deque(maxlen=_DELAY_SAMPLES)
        self._bytes_a_second = 0.0
        self._bytes_a_bit: dict[int, float] = {}  # of recent answers, by step

    @property
    def allowance(self) -> float:
        """Give the bytes that may be under way."""
        full_line = self._bytes_a_second * (self.delay + _QUEUE_SECONDS)
        return min(max(_LEAST_BYTES, full_line), _MOST_BYTES)

    def seconds_for(self, size: int) -> float:
        """Give the longest that so many bytes should take."""
        return size / max(self._bytes_a_second / 2, _SLOWEST_BYTES_A_SECOND)

    def expected_bytes(self, flight: Flight) -> float:
        if flight.step < 0:
            return len(flight.request)
        usual = self._bytes_a_bit.get(flight.step, _UNKNOWN_BYTES_A_BIT)
        return len(flight.request) + usual * flight.bits

    def note_answer(self, flight: Flight, size: int) -> None:
        self._bytes_a_bit[flight.step] = size / flight.bits

    def note_reply(self, round_trip: float, delivered_meanwhile: int, line_was_idle: bool) -> None:
        # Only an idle line can show that the delay has grown; on a busy one that is our own queue.
        if line_was_idle or not self._round_trips:
            self._round_trips.append(round_trip)
        else:
            self._round_trips[-1] = min(self._round_trips[-1], round_trip)
        self.delay = min(self._round_trips)
        rate = delivered_meanwhile / max(round_trip, _SHORTEST_SAMPLE_SECONDS)
        congested = round_trip - self.delay > _CONGESTED_SECONDS
        self._bytes_a_second = rate if congested else max(rate, self._bytes_a_second)

"""Holds requests back until they are worth a call."""

from qkd_bob.daemon.decoder_pool import DecoderPool
from qkd_bob.daemon.flight import Flight

MOST_HOLD_SECONDS = 0.2
_RETRY_SECONDS = 0.25
_NEARBY_SECONDS = 0.02


class Batching:
    def __init__(self, pool: DecoderPool) -> None:
        self.ready: list[Flight] = []
        self.told_to_wait: list[Flight] = []
        self._pool = pool
        self._last_call = self._retry_at = 0.0

    def retry_later(self, flight: Flight, now: float) -> None:
        self._retry_at = now + _RETRY_SECONDS
        self.told_to_wait.append(flight)

    def is_due(self, now: float, decoding: bool, round_trip: float) -> bool:
        """Each call costs Alice time, so let requests gather while the decoders have work."""
        if self.told_to_wait and now > self._retry_at:
            self.ready += self.told_to_wait
            self.told_to_wait = []
        if now - self._last_call > MOST_HOLD_SECONDS or not decoding:
            return True
        # A distant Alice must be asked early, or the decoders run dry before she answers.
        share = 1 if round_trip > _NEARBY_SECONDS else 1 / 4
        return self._pool.backlog <= max(share * len(self.ready), self._pool.threads)

    def take(self, now: float) -> list[Flight]:
        taken, self.ready, self._last_call = self.ready, [], now
        return taken

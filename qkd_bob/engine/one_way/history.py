"""What the frames of earlier blocks say about the QBER of the next.

A lost frame costs far more than a message that is too long. So only rises of the QBER widen the
margin, they are remembered for long, and a recent peak is expected to come back.
"""

import math
from collections import deque
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from qkd_bob.engine.one_way.sizing import DRIFT_MARGIN, HIGHEST_QBER

_MEAN_FRAMES, _PEAK_FRAMES, _DRIFT_FRAMES = 8, 16, 64  # the latest so many show each
_UNSTATED_QBER = 0.05  # too low a guess loses the first block, so the default prior will not do
_AFTER_A_LOST_BLOCK = 1.7  # times the QBER that it was sized for
_OF_A_LOST_FRAME = 1.15  # likewise; its true QBER is unknown, and may have been a passing burst
_CHANCE_IN_A_PEAK = 2.5  # standard deviations

# Relative to the QBER:
_ASSUMED_DRIFTS = (0.02,) * 4  # one block cannot show that a link is steady
_MOST_TELLING_CHANCE = 0.1  # a count of errors that scatters more shows neither drift nor a peak


class Expectation(NamedTuple):
    qber: float
    drift: float = 0.0  # its standard deviation


class Seen(NamedTuple):
    bits: int
    qber: float | None  # None if the frame was dropped


class QberHistory:
    def __init__(self, prior_qber: float | None) -> None:
        self._guess = prior_qber or _UNSTATED_QBER
        self._frames: deque[tuple[int, float]] = deque(maxlen=_PEAK_FRAMES)
        self._squared_drifts = deque((drift**2 for drift in _ASSUMED_DRIFTS), _DRIFT_FRAMES)
        self._since_lost_block = math.inf  # frames

    @property
    def knows_link(self) -> bool:
        return bool(self._frames)

    def expect(self) -> Expectation:
        if not self._frames:
            return Expectation(self._guess)
        bits, mean = self._latest()
        uncertainty = (mean + 1 / bits) / bits
        drift = math.sqrt(max(0, fmean(self._squared_drifts)) * mean**2 + uncertainty)
        if (peak := self._peak(mean)) > mean + DRIFT_MARGIN * drift:
            return Expectation(peak, math.sqrt(uncertainty))
        return Expectation(mean, drift)

    def learn(self, sized_for: float, frames: Sequence[Seen]) -> None:
        lost = _OF_A_LOST_FRAME * sized_for
        counted = [(bits, lost if qber is None else qber) for bits, qber in frames]
        if any(qber is not None for _, qber in frames):
            self._learn_drift(sized_for, counted)
            self._frames.extend(counted)
            self._since_lost_block += len(frames)
            return
        if self._since_lost_block < _DRIFT_FRAMES:  # a lone loss is taken for a step, not drift
            self._learn_drift(sized_for, counted)
        if self._frames:
            self._since_lost_block = 0
        self._guess = min(_AFTER_A_LOST_BLOCK * sized_for, HIGHEST_QBER)
        self._frames.clear()

    def _latest(self) -> tuple[int, float]:
        """Give the bits of the latest frames, and their QBER."""
        frames = list(self._frames)[-_MEAN_FRAMES:]
        bits = sum(size for size, _ in frames)
        return bits, sum(size * qber for size, qber in frames) / bits

    def _peak(self, mean: float) -> float:
        peaks = (
            qber - _CHANCE_IN_A_PEAK * math.sqrt(qber / bits)
            for bits, qber in self._frames
            if bits * mean >= _MOST_TELLING_CHANCE**-2
        )
        return max(peaks, default=0)

    def _learn_drift(self, sized_for: float, frames: Sequence[tuple[int, float]]) -> None:
        if not self._frames:
            return
        known_bits, _ = self._latest()
        for bits, qber in frames:
            chance = math.sqrt((1 / bits + 1 / known_bits) / sized_for)
            if chance <= _MOST_TELLING_CHANCE:
                rise = max(0, qber / sized_for - 1)
                self._squared_drifts.append(2 * rise**2 - chance**2)  # half of all drift is upward

"""What the frames of earlier blocks say about the QBER of the next."""

import math
from collections import deque
from collections.abc import Sequence
from statistics import fmean, pvariance
from typing import NamedTuple

from qkd_bob.engine.memory import DEFAULT_PRIOR_QBER
from qkd_bob.engine.one_way.sizing import HIGHEST_QBER

_REMEMBERED_FRAMES = 16
_UNSTATED_QBER = 0.05  # too low a guess loses the first block, so the default prior will not do
_AFTER_A_LOST_BLOCK = 1.7  # times the QBER that it was sized for
_OF_A_LOST_FRAME = 1.15  # likewise; its true QBER is unknown, and may have been a passing burst


class Expectation(NamedTuple):
    qber: float
    drift: float = 0.0  # its standard deviation


class Seen(NamedTuple):
    bits: int
    qber: float | None  # None if the frame was dropped


class QberHistory:
    def __init__(self, prior_qber: float) -> None:
        self._guess = _UNSTATED_QBER if prior_qber == DEFAULT_PRIOR_QBER else prior_qber
        self._frames: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED_FRAMES)

    @property
    def knows_link(self) -> bool:
        return bool(self._frames)

    def expect(self) -> Expectation:
        if not self._frames:
            return Expectation(self._guess)
        bits = sum(size for size, _ in self._frames)
        mean = sum(size * qber for size, qber in self._frames) / bits
        # Counting errors scatters even a steady QBER, and leaves its mean uncertain.
        counting = fmean(mean / size for size, _ in self._frames)
        scatter = pvariance([qber for _, qber in self._frames], mean)
        return Expectation(mean, math.sqrt(max(0, scatter - counting) + (mean + 1 / bits) / bits))

    def learn(self, sized_for: float, frames: Sequence[Seen]) -> None:
        if all(qber is None for _, qber in frames):
            self._guess = min(_AFTER_A_LOST_BLOCK * sized_for, HIGHEST_QBER)
            self._frames.clear()
            return
        for bits, qber in frames:
            self._frames.append((bits, _OF_A_LOST_FRAME * sized_for if qber is None else qber))

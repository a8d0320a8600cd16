"""How `efficient` and `fast` trade leak against work. Sizes are shares of the Shannon minimum."""

import math
from bisect import bisect
from dataclasses import dataclass

from common.keys.entropy import log_likelihood_ratio

_QBER_POINTS = (0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.10)
_SHORT_FRAME = 40_000


@dataclass(frozen=True)
class Tuning:
    name: str
    starts: tuple[float, ...]  # parities to decode from, at each of the QBER points
    steps: tuple[float, ...]  # named bits after a stalled round, likewise
    patiences: tuple[int, ...]  # iterations without progress that make a stall, likewise
    shortfall: float  # missing parities that are worth a round trip before decoding
    shortest_wary: float  # block that spends a round trip to see whether the QBER has stepped
    max_iterations: int = 80

    def start(self, qber: float) -> float:
        return _at(qber, self.starts)

    def patience(self, qber: float, bits: int) -> int:
        """A short frame's progress is noisier, and its iterations are cheap."""
        return round(_at(qber, self.patiences)) * (3 if bits < _SHORT_FRAME else 1)

    def named_bits(self, qber: float, shannon_bits: float, unsatisfied: int) -> int:
        # A short frame's needs vary more, in proportion, so its steps are larger.
        step = max(_at(qber, self.steps) * shannon_bits, 0.6 * math.sqrt(shannon_bits), 4)
        # A few unsatisfied checks mean a few errors, which need no full step.
        return min(round(step), 16 + 2 * unsatisfied)


def channel_belief(qber: float) -> float:
    """The LLR of a key bit, lowered a little because heavy checks are overconfident."""
    return log_likelihood_ratio(min(qber, 0.2) + 0.003)


def _at(qber: float, values: tuple[float, ...]) -> float:
    above = min(max(bisect(_QBER_POINTS, qber), 1), len(values) - 1)
    low, high = _QBER_POINTS[above - 1 : above + 1]
    share = min(max((qber - low) / (high - low), 0), 1)
    return values[above - 1] + share * (values[above] - values[above - 1])


EFFICIENT = Tuning(
    "efficient",
    starts=(1.0, 1.0, 1.0, 1.0, 1.01, 1.03, 1.04),
    steps=(0.037, 0.027, 0.018, 0.016, 0.015, 0.014, 0.014),
    patiences=(4, 4, 3, 3, 3, 3, 4),
    shortfall=0.02,
    shortest_wary=6000,
)
FAST = Tuning(
    "fast",
    starts=(1.40, 1.37, 1.27, 1.225, 1.22, 1.22, 1.25),
    steps=(0.07, 0.06, 0.05, 0.05, 0.05, 0.05, 0.05),
    patiences=(2,) * 7,
    shortfall=0.025,
    shortest_wary=math.inf,
)
TUNINGS = {tuning.name: tuning for tuning in (EFFICIENT, FAST)}

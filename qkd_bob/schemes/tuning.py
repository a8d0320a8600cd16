"""How `efficient` and `fast` trade leak against work. Sizes are shares of the Shannon minimum."""

from dataclasses import dataclass

import numpy as np

_QBER_POINTS = (0.005, 0.01, 0.02, 0.05, 0.10)


@dataclass(frozen=True)
class Tuning:
    name: str
    starts: tuple[float, ...]  # parities to decode from, at each of the QBER points
    step: float  # named bits after a stalled round
    shortfall: float  # missing parities that are worth a round trip before decoding
    patience: int  # iterations without progress that make a stall
    max_iterations: int = 80

    def start(self, qber: float) -> float:
        return float(np.interp(qber, _QBER_POINTS, self.starts))

    @staticmethod
    def caution(spread: float) -> float:
        """How many standard deviations below a belief to aim: none while it is narrow."""
        return min(max(20 * (spread - 0.04), 0), 1.2)

    def named_bits(self, shannon_bits: float, unsatisfied: int) -> int:
        # A few unsatisfied checks mean a few errors, which need no full step.
        return max(4, min(round(self.step * shannon_bits), 16 + 2 * unsatisfied))


EFFICIENT = Tuning("efficient", (1.0, 1.0, 1.0, 1.02, 1.04), step=0.014, shortfall=0.02, patience=2)
FAST = Tuning("fast", (1.37, 1.27, 1.215, 1.22, 1.25), step=0.05, shortfall=0.025, patience=2)
TUNINGS = {tuning.name: tuning for tuning in (EFFICIENT, FAST)}

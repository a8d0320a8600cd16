"""The decoy-state BB84 channel of Ma, Qi, Zhao and Lo (2005)."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self


class State(NamedTuple):
    intensity: float
    share: float  # of all pulses


@dataclass(frozen=True)
class Hardware:
    """The defaults are the paper's Table 1. It gives no pulse rate, so that one is assumed."""

    loss_db: float = 10.0
    signal: State = State(0.30, 0.50)  # noqa: RUF009 (immutable)
    weak: State = State(0.09, 0.25)  # noqa: RUF009
    vacuum: State = State(0.003, 0.25)  # noqa: RUF009
    detector_efficiency: float = 0.13
    dark_count: float = 1e-6
    dead_seconds: float = 5e-6
    optical_error: float = 0.02
    pulses_a_second: float = 312.5e6

    def gain(self, state: State) -> float:
        return 2 * self.dark_count + self._arrival(state)

    def qber(self, state: State) -> float:
        return (self.dark_count + self.optical_error * self._arrival(state)) / self.gain(state)

    def with_signal_qber(self, qber: float) -> Self:
        """Set the optical error that gives this QBER, or as near as dark counts allow."""
        errors = qber * self.gain(self.signal) - self.dark_count
        return replace(self, optical_error=min(max(errors / self._arrival(self.signal), 0), 1))

    @property
    def sifted_bits_a_second(self) -> float:
        states = (self.signal, self.weak, self.vacuum)
        clicks = self.pulses_a_second * sum(state.share * self.gain(state) for state in states)
        signal_clicks = self.pulses_a_second * self.signal.share * self.gain(self.signal)
        return signal_clicks / (1 + clicks * self.dead_seconds) / 2  # half the bases match

    def _arrival(self, state: State) -> float:
        return -math.expm1(-self.detector_efficiency * 10 ** (-self.loss_db / 10) * state.intensity)

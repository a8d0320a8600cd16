"""Decodes one frame of a folded vector, and says what to ask for when it stalls."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from common.codes.code import Code
from common.keys.arrays import Words
from qkd_bob.decoder import Evidence, Workspaces
from qkd_bob.engine.frame import Ask, Effort

Priors = float | NDArray[np.int8]  # one log-likelihood ratio, or the decoder's own for each bit

_MOST_ITERATIONS = 120
_STEADY_ROUNDS = 3  # after these, the estimate was wrong, and steps grow
_GROWTH = 1.5
_STUCK_SHARE = 0.5  # of the parities; beyond it, more parities help more than named bits


class Pace(NamedTuple):
    step: float  # bits to name after a stall
    patience: int
    most_rounds: int  # the last of these names every bit that is left


class FrameSolver:
    def __init__(
        self, code: Code, payload: int, priors: Priors, pace: Pace, workspaces: Workspaces
    ) -> None:
        self.code, self.evidence = code, Evidence.of_payload(code, payload)
        self.errors: Words | None = None
        self.rounds = self.iterations = self.named = 0
        self._priors, self._pace, self._workspaces = priors, pace, workspaces
        self._decoder = workspaces.borrow()

    @property
    def leak(self) -> int:
        return self.evidence.rows * self.code.lift + self.named

    @property
    def effort(self) -> Effort:
        return Effort(self.rounds, self.iterations)

    def advance(self) -> Ask | None:
        """Decode with the newest evidence. None means that `errors` is ready."""
        decoder, pace = self._decoder, self._pace
        if not self.rounds:
            decoder.reset(self.evidence, self._priors)
        self.rounds += 1
        iterations, unsatisfied = decoder.run(_MOST_ITERATIONS, pace.patience)
        self.iterations += iterations
        if unsatisfied:
            growth = _GROWTH ** min(max(self.rounds - _STEADY_ROUNDS, 0), 40)
            # A few unsatisfied checks mean a few errors, which need no full step.
            bits = growth * min(pace.step, 12 + 3 * unsatisfied)
            if self.rounds + 1 >= pace.most_rounds:
                bits = self.code.length
            elif rows := self._rescue_rows(bits):
                return Ask(rows)
            named = decoder.least_reliable(min(math.ceil(bits), self.code.length))
            self.named += len(named)
            if len(named):
                return Ask(positions=named)
        # If checks fail with nothing left to name, the errors that remain fall to the sweeps.
        self.errors = decoder.error_words()
        return None

    def close(self) -> None:
        self._workspaces.give_back(self._decoder)

    def _rescue_rows(self, bits: float) -> int:
        code, rows = self.code, self.evidence.rows
        stuck = self.named > _STUCK_SHARE * rows * code.lift
        return min(math.ceil(bits / code.lift), code.rows - rows) if stuck else 0

"""A frame's own QBER, from the weight of its syndrome and what was expected of it."""

import math
import statistics
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from common.codes.code import Code
from common.keys.arrays import Floats, Indices
from qkd_bob.engine.frame import Frame
from qkd_bob.engine.schemes._posterior import accumulate, quantile

LOWEST_QBER = 2e-4
BURST_RATIO = 1.5  # over the usual QBER, from which a frame counts as a burst
HOPELESS_QBER = 0.15  # beyond the lowest rate of the nested codes

_LOG_GRID = np.linspace(math.log(LOWEST_QBER), math.log(0.5), 320)
_HALF_STEP = float(_LOG_GRID[1] - _LOG_GRID[0]) / 2
_HOPELESS_POINT = int(np.searchsorted(_LOG_GRID, math.log(HOPELESS_QBER)))
_SURPRISE = 0.02  # the chance that a frame has nothing to do with those before it
_STEP_CHANCE, _STEP_SPREAD = 0.3, 0.7  # of a change in QBER, as a wary frame expects it


class Belief(NamedTuple):
    """A QBER, and the standard deviation of its logarithm."""

    qber: float
    spread: float

    @property
    def cautious(self) -> float:
        """The QBER to ask parities for: up to 1.2 deviations lower, if the belief is wide."""
        sigmas = min(max(20 * (self.spread - 0.045), 0), 1.2)
        return max(LOWEST_QBER, self.qber * math.exp(-sigmas * self.spread))

    def is_surprised_by(self, qber: float, noise: float) -> bool:
        distance = abs(math.log(max(qber, LOWEST_QBER) / self.qber))
        return distance > 3 * math.hypot(self.spread, noise)


def counting_noise(qber: float, bits: float) -> float:
    """The relative standard deviation of a count of errors."""
    return 1 / math.sqrt(qber * bits + 1)


def belief_from_history(qbers: Sequence[float], frame_bits: int) -> Belief:
    """Use medians, so that a burst leaves no trace on the frames after it."""
    logs = [math.log(max(qber, LOWEST_QBER)) for qber in qbers]
    centre = statistics.median(logs)
    scatter = 1.48 * statistics.median(abs(value - centre) for value in logs)
    noise = counting_noise(math.exp(centre), frame_bits)
    return Belief(math.exp(centre), max(scatter, noise) * math.sqrt(1 + 1 / len(logs)))


class Estimate(NamedTuple):
    belief: Belief
    hopeless: bool


def estimate(frame: Frame, expected: Belief, is_wary: bool) -> Estimate:
    """Weigh each QBER by how well it explains the unsatisfied checks."""
    groups, base, log_odds = _check_model(frame.code, frame.evidence.rows, frame.layout.payload)
    weights = base + _log_prior(expected, is_wary)
    accumulate(weights, frame.evidence.syndrome, groups, log_odds)
    qber = LOWEST_QBER * math.exp((2 * quantile(weights, 0.5) + 1) * _HALF_STEP)
    spread = (quantile(weights, 0.84) - quantile(weights, 0.16)) * _HALF_STEP
    return Estimate(Belief(min(qber, 0.49), spread), weights.item(_HOPELESS_POINT) < 1e-3)


@lru_cache(maxsize=64)
def _log_prior(expected: Belief, is_wary: bool) -> Floats:
    flat = 1 / (_LOG_GRID[-1] - _LOG_GRID[0])
    density: Floats = _bell(expected.qber, max(expected.spread, _HALF_STEP)) + _SURPRISE * flat
    if is_wary:
        density += _STEP_CHANCE * _bell(expected.qber, _STEP_SPREAD)
    return np.log(density, out=density)


def _bell(qber: float, spread: float) -> Floats:
    bell: Floats = np.exp(-0.5 * ((_LOG_GRID - math.log(qber)) / spread) ** 2)
    bell /= spread * math.sqrt(math.tau)
    return bell


@lru_cache(maxsize=256)
def _check_model(code: Code, rows: int, payload: int) -> tuple[Indices, Floats, Floats]:
    """Group the rows by degree; give the log chance of no failing check, and the odds of each."""
    degrees = np.diff(np.sort(code.row_end[:rows]), prepend=0)
    distinct, groups, counts = np.unique(degrees, return_inverse=True, return_counts=True)
    bias = (1 - 2 * np.exp(_LOG_GRID) * payload / code.length) ** distinct[:, None]
    log_satisfied, log_failing = np.log((1 + bias) / 2), np.log((1 - bias) / 2)
    return groups.astype(np.uint32), code.lift * counts @ log_satisfied, log_failing - log_satisfied

"""Each stretch's QBER, as a posterior on a grid that every answer sharpens.

Most stretches share one QBER, so each borrows from the others, until its own counts disagree.
"""

import math

import numpy as np

from common.folding.matrix import Counts
from common.keys.arrays import Floats
from common.pb import fold_v1_pb2 as pb
from qkd_bob.engine.folding._mixture import (
    add_counts,
    likelihoods,
    make_posterior,
    pool_counts,
    shared_scores,
)

QBERS: Floats = np.concatenate([[2e-6, 1e-5, 3e-5, 6e-5, 1e-4], np.geomspace(1.5e-4, 0.5, 91)])
_LOGS = np.log(QBERS)
_WIDTHS = np.gradient(_LOGS)
_STRAYING = 0.02  # the share of stretches that have nothing to do with the others
_SCATTERED = 0.15  # and of those that are only near them
_SURPRISE = 0.05  # the chance that a block has nothing to do with those before it
_DRIFT = 0.08  # of the logarithm of the QBER, from block to block
_FITTING_STEPS, _PRIOR_STRETCHES = 3, 4


def entropies(rates: Floats) -> Floats:
    bits: Floats = -rates * np.log2(rates) - (1 - rates) * np.log2(1 - rates)
    return bits


def _bell(qber: float, spread: float) -> Floats:
    density: Floats = np.exp(-0.5 * ((_LOGS - math.log(qber)) / spread) ** 2) * _WIDTHS
    density /= density.sum()
    return density


ENTROPIES = entropies(QBERS)
_ANY = 0.97 * _bell(0.02, 1.6) + 0.03 / len(QBERS)
_STRAYS = _STRAYING * _ANY
_NEAR = np.array([_bell(qber, 0.3) for qber in QBERS])
_KINDRED = (1 - _SCATTERED) * np.eye(len(QBERS)) + _SCATTERED * _NEAR  # by the shared QBER


class Channel:
    """A kind of folded bit, by the chance that it is wrong at each QBER."""

    def __init__(self, rates: Floats) -> None:
        self.rates = rates
        self.log_right, self.log_wrong = np.log1p(-rates), np.log(rates)


class Rates:
    def __init__(self, stretches: int, plan: pb.Plan) -> None:
        self._stretches = stretches
        self._posterior: Floats = _block_prior(plan)  # one row serves while all stretches are alike
        self._log_prior = np.log(self._posterior)
        self._pooled = self._log_prior.copy()
        self._unread: list[tuple[Channel, Counts, Counts]] = []
        self._log_likelihoods: Floats | None = None  # of each stretch, once they differ

    def observe(self, channel: Channel, trials: Counts, wrong: Counts) -> None:
        self._unread.append((channel, trials, wrong))
        if self._log_likelihoods is None:
            all_trials, all_wrong, are_alike = pool_counts(trials, wrong)
            if are_alike:
                right = all_trials - all_wrong
                self._pooled += right * channel.log_right + all_wrong * channel.log_wrong
                self._posterior = _weights(self._pooled)
            else:
                self._log_likelihoods = np.zeros((self._stretches, len(QBERS)))

    def expect(self, values: Floats) -> Floats:
        """Give each stretch's mean of a quantity, from its value at each of the `QBERS`."""
        if self._log_likelihoods is None:
            means: Floats = self._posterior.dot(values).repeat(self._stretches)
            return means
        if self._unread:
            self._posterior = self._infer(self._log_likelihoods)
        return self._posterior @ values

    def _infer(self, log_likelihoods: Floats) -> Floats:
        for channel, trials, wrong in self._unread:
            add_counts(log_likelihoods, trials, wrong, channel.log_right, channel.log_wrong)
        self._unread = []
        own = likelihoods(log_likelihoods)
        shared = _weights(shared_scores(own, _STRAYS) + self._log_prior)
        make_posterior(own, shared @ _KINDRED + _STRAYS, _PRIOR_STRETCHES, _FITTING_STEPS)
        return own


def _weights(scores: Floats) -> Floats:
    """Turn log weights into shares. A peak narrower than the grid is split between two points."""
    peak = int(scores.argmax())
    weights: Floats = np.exp(scores - scores[peak])
    if 0 < peak < len(scores) - 1:
        before, top, after = scores[peak - 1 : peak + 2].tolist()
        if (curvature := 2 * top - before - after) > 3:
            offset = (after - before) / (2 * curvature)
            weights[peak - 1 : peak + 2] = max(-offset, 0), 1 - abs(offset), max(offset, 0)
    weights /= weights.sum()
    return weights


def _on_grid(qber: float) -> float:
    return float(min(QBERS[-1], max(QBERS[0], qber)))


def _block_prior(plan: pb.Plan) -> Floats:
    cold = 0.7 * _ANY + 0.3 * _bell(_on_grid(plan.prior_qber), 0.5)
    if not plan.recent:
        return cold
    history = np.zeros(len(QBERS))
    for tally in plan.recent:
        errors = tally.errors + 0.5
        qber = _on_grid(errors / max(tally.bits, 1))
        history = 0.6 * history + _bell(qber, math.hypot(_DRIFT, 1 / math.sqrt(errors)))
    prior: Floats = (1 - _SURPRISE) * history / history.sum() + _SURPRISE * cold
    return prior

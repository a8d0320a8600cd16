"""What the scheme needs to know of each QBER on its grid."""

import math

import numpy as np

from common.keys.arrays import Floats
from qkd_bob.engine.schemes.estimation import HOPELESS_QBER

_LEVELS = range(9)  # level j holds parities of 2^j bits
_STRAYING = 0.02  # the share of stretches that have nothing to do with the others
_SCATTERED = 0.15  # and of those that are only near them
_FALSE_ALARM = 1e-4  # the chance that a sample of its bits condemns a stretch with hope
CODED_F_EC = 1.1

QBERS: Floats = np.concatenate([[2e-6, 1e-5, 3e-5, 6e-5, 1e-4], np.geomspace(1.5e-4, 0.5, 91)])
LOGS = np.log(QBERS)
WIDTHS = np.gradient(LOGS)


def _entropies(rates: Floats) -> Floats:
    bits: Floats = -rates * np.log2(rates) - (1 - rates) * np.log2(1 - rates)
    return bits


def _bell(qber: float, spread: float) -> Floats:
    density: Floats = np.exp(-0.5 * ((LOGS - math.log(qber)) / spread) ** 2) * WIDTHS
    density /= density.sum()
    return density


def _groups_with(errors: int) -> Floats:
    """Give the chance that a group holds so many errors, by level."""
    sizes = 2 ** np.array(_LEVELS)[:, None]
    ways = np.array([[math.comb(2**level, errors)] for level in _LEVELS], float)
    chances: Floats = ways * QBERS**errors * (1 - QBERS) ** (sizes - errors)
    return chances


def too_many_wrong(taken: int) -> int:
    """Give the count of wrong bits that a stretch with any hope will hardly ever show."""
    tail, qber = 0.0, HOPELESS_QBER
    for wrong in range(taken, 0, -1):
        tail += math.comb(taken, wrong) * qber**wrong * (1 - qber) ** (taken - wrong)
        if tail > _FALSE_ALARM:
            return wrong + 1
    return 1


ENTROPIES = _entropies(QBERS)
IS_HOPELESS = (QBERS > 1.03 * HOPELESS_QBER).astype(float)

ANY_QBER = 0.97 * _bell(0.02, 1.6) + 0.03 / len(QBERS)
STRAYS = _STRAYING * ANY_QBER
_NEAR = np.array([_bell(qber, 0.3) for qber in QBERS])
KINDRED = (1 - _SCATTERED) * np.eye(len(QBERS)) + _SCATTERED * _NEAR  # by the shared QBER

_ODD = np.array([(1 - (1 - 2 * QBERS) ** 2**level) / 2 for level in _LEVELS])
# By level, the bits that could go to the decoder: one for each even node above, or the whole top.
CHILD_RATES = np.vstack([_ODD[:-1] ** 2 / (_ODD[:-1] ** 2 + (1 - _ODD[:-1]) ** 2), _ODD[-1]])
LOG_RIGHT, LOG_WRONG = np.log1p(-CHILD_RATES), np.log(CHILD_RATES)
_SIZES = 2.0 ** np.array(_LEVELS)[:, None]
_SHARES = np.vstack([(1 - _ODD[1:]) / _SIZES[1:], np.ones_like(QBERS) / _SIZES[-1]])
# The share of a stretch's entropy that is lost if a level goes raw. Without the cap, the slight
# chance of a flawless key would outweigh all else.
RAW_WASTE = np.clip(_SHARES * (1 - CODED_F_EC * _entropies(CHILD_RATES)) / ENTROPIES, 0, 1)

PAIRS = _groups_with(2)
# Locating turns an odd number of errors into the next even one.
CROWDS = np.sum([(count + count % 2) * _groups_with(count) for count in range(3, 9)], axis=0)

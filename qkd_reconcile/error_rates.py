"""Checks the error rates that Bob is given. His requests reveal them, so they are public."""

import numpy as np
from numpy.typing import ArrayLike

from common.keys.arrays import BitArray, Floats
from common.keys.bits import Bits
from qkd_reconcile.classes import Classes, classes_of
from qkd_reconcile.errors import InputError
from qkd_reconcile.inputs import as_vector

_EXPECTED = "one number from 0 to 0.5 for each bit"
_MOST_VALUES = 64
_RANGES = 16  # where the rates take more values than that
_BEYOND_CHANCE = 6.5  # standard deviations
_PLAIN_GAP = 0.1  # in the share of ones; a basis whose detectors are a little uneven stays below


def classify(value: ArrayLike, key: Bits) -> tuple[Classes, list[float]]:
    """Give the classes of the bits, and the mean rate of each."""
    rates = as_vector(value, "error_rates", _EXPECTED).astype(np.float64)
    if len(rates) != key.length:
        raise InputError(f"error_rates: expected {_EXPECTED}: {key.length:,}, not {len(rates):,}")
    if not (valid := (rates >= 0) & (rates <= 0.5)).all():
        raise InputError(f"error_rates: expected {_EXPECTED}; item {valid.argmin():,} is not")
    classes, means = classes_of(rates)
    groupings = (_ranks(rates), classes.labels)
    if any(labels is not None and _tell_the_bits(labels, key) for labels in groupings):
        raise InputError(
            "error_rates: expected rates that are independent of Bob's bits, and these are not. "
            "His requests make the rates public, so they would give away key. "
            "Give the detectors for 0 and for 1 their mean rate"
        )
    return classes, means


def _ranks(rates: Floats) -> BitArray:
    """Label the bits by their rate's place among the others, however close the rates are."""
    ordered = np.sort(rates)
    edges = ordered[np.append(ordered[:-1] != ordered[1:], True)]
    if len(edges) > _MOST_VALUES:
        edges = ordered[np.linspace(0, len(rates) - 1, _RANGES + 1).astype(int)[1:]]
    return np.searchsorted(edges, rates).astype(np.uint8)


def _tell_the_bits(labels: BitArray, key: Bits) -> bool:
    """Say whether the bits under some label hold plainly more or fewer ones than the others."""
    counts = np.bincount(2 * labels + key.to_array(), minlength=2 * _MOST_VALUES).reshape(-1, 2)
    sizes, ones = counts.sum(axis=1).astype(float), counts[:, 1]
    surplus = np.abs(ones - sizes * ones.sum() / key.length)
    weights = sizes * (key.length - sizes) / key.length
    beyond_chance = surplus > _BEYOND_CHANCE * np.sqrt(weights / 4)
    return bool(np.any(beyond_chance & (surplus > _PLAIN_GAP * weights)))

"""Takes what callers already hold, and says what was expected of the rest."""

import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from common.keys.arrays import BitArray
from common.keys.bits import Bits
from common.keys.plausibility import doubt
from common.limits import MAX_BLOCK_BITS
from qkd_reconcile.errors import InputError

_BITS = 'an array or list of 0 and 1, or a string such as "101010"'


def as_key(value: ArrayLike, name: str) -> Bits:
    """Take sifted key, with a warning if it looks like a file's encoding instead."""
    key = as_bits(value, name)
    if looks := doubt(key):
        warnings.warn(f"{name} may not be key: they look like {looks}", stacklevel=3)
    return key


def as_bits(value: ArrayLike, name: str) -> Bits:
    """Copy `value`, so that nothing the caller does to it later can reach the key."""
    if isinstance(value, bytes | bytearray):
        hint = "numpy.unpackbits(numpy.frombuffer(data, numpy.uint8)) unpacks them"
        raise InputError(f"{name}: expected {_BITS}, not bytes; {hint}")
    if isinstance(value, Sequence) and not isinstance(value, str):
        _check_size(len(value), name)  # before NumPy makes room for it
    array = _digits(value) if isinstance(value, str) else as_vector(value, name, _BITS)
    if not len(array):
        raise InputError(f"{name}: expected at least one bit, and there is none")
    _check_size(len(array), name)
    if array.dtype.kind == "f" or array.min() < 0 or array.max() > 1:
        strays = (array != 0) & (array != 1)
        if strays.any():
            raise InputError(f"{name}: expected {_BITS}; item {strays.argmax():,} is neither")
    return Bits.from_array(array.astype(np.uint8, copy=False))


def as_vector(value: ArrayLike, name: str, expected: str) -> NDArray[Any]:
    """Give a row or a column of real numbers as a flat array."""
    if np.ma.is_masked(value):
        raise InputError(f"{name}: expected {expected}, with no item masked")
    try:
        array = np.asarray(value)
        if array.dtype == object and array.ndim:
            array = np.array(array.tolist())
    except (ValueError, TypeError):
        raise InputError(f"{name}: expected {expected}, not a ragged sequence") from None
    if not array.ndim:
        raise InputError(f"{name}: expected {expected}, not {type(value).__name__}")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name}: expected {expected}; its items are not all real numbers")
    if array.size and array.size != max(array.shape):
        raise InputError(f"{name}: expected one row or column, not the shape {array.shape}")
    return array.reshape(-1)


def as_number(value: object, name: str, above: float, at_most: float) -> float:
    expected = f"{name}: expected a number above {above:g} and at most {at_most:g}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{expected}, not {type(value).__name__}")
    if value <= above or not value <= at_most:
        raise InputError(f"{expected}, not {value}")
    return float(value)


def _check_size(bits: int, name: str) -> None:
    if bits > MAX_BLOCK_BITS:
        raise InputError(
            f"{name}: expected at most {MAX_BLOCK_BITS:,} bits, not {bits:,}; "
            "cut the key into blocks"
        )


def _digits(text: str) -> BitArray:
    joined = "".join(text.split()).encode("ascii", "replace")
    return np.frombuffer(joined, np.uint8) - np.uint8(ord("0"))

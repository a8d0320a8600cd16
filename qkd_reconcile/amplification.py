"""Privacy amplification: a two-universal hash, and the length that it may have."""

import math
import numbers
import warnings

import gmpy2
from numpy.typing import ArrayLike

from common.keys.arrays import BitArray
from common.keys.bits import Bits
from common.keys.plausibility import doubt
from qkd_reconcile.errors import InputError
from qkd_reconcile.inputs import as_bits, as_number
from qkd_reconcile.result import Result

DEFAULT_EPSILON = 1e-12
_BEYOND_CHANCE = 7.5  # standard deviations: under one random seed in 10¹¹ is refused
_PATTERNED_SEED = (
    "seed: expected uniformly random bytes, as from os.urandom, but these follow a pattern, so "
    "the output may not be secret; a short seed cannot be repeated to make a long one"
)


class PatternedSeedWarning(UserWarning):
    pass


def amplify(key: ArrayLike, length: int, seed: bytes) -> BitArray:
    """Hash `key` down to `length` bits. Both sides use the same seed.

    The seed may be public, but must be uniformly random and independent of the key. Twice as many
    bits as the key has are always enough.

    The hash is multiply-add-shift (Dietzfelbinger 1996, Woelfel 1999): the top m bits of
    a·x + b modulo 2ⁿ, for a key x of n bits, an odd a < 2ⁿ and b < 2ⁿ⁻ᵐ. Two different keys
    collide for at most one seed in 2ᵐ.
    """
    bits = as_bits(key, "key")
    _check_length(length, bits.length)
    n, m = bits.length, int(length)
    seed = _as_seed(seed, needed_bits=2 * n - m - 1)
    drawn = _leading_bits(seed, 2 * n - m - 1)
    a, b = (drawn >> (n - m) << 1) + 1, gmpy2.f_mod_2exp(drawn, n - m)
    _require_balance(gmpy2.popcount(a) - 1, n - 1)
    if _has_pattern(seed, 2 * n - m - 1):
        warnings.warn(_PATTERNED_SEED, PatternedSeedWarning, stacklevel=2)
    hashed = gmpy2.f_mod_2exp(a * _leading_bits(bits.data, n) + b, n) >> (n - m)
    return Bits(int(hashed << (-m % 8)).to_bytes((m + 7) // 8), m).to_array()


def secret_length(result: Result, entropy: float, epsilon: float = DEFAULT_EPSILON) -> int:
    """Give the bits that `amplify` may draw from `result.key`, or 0 if nothing secret is left.

    `entropy` is the smooth min-entropy that your proof grants each bit of the input, before
    reconciliation. The secret is then within `epsilon` of uniform, by the leftover hash lemma.
    """
    if not isinstance(result, Result):
        raise InputError(f"result: expected a Result, not {type(result).__name__}")
    dropped_bits = sum(end - start for start, end in result.dropped)
    return leftover_bits(len(result.key), dropped_bits, result.leaked_bits, entropy, epsilon)


def leftover_bits(kept: int, dropped: int, leaked: int, entropy: float, epsilon: float) -> int:
    entropy = as_number(entropy, "entropy", above=0, at_most=1)
    epsilon = as_number(epsilon, "epsilon", above=0, at_most=0.5)
    # An eavesdropper can choose what is dropped, so each such bit may have held a whole bit.
    left = (kept + dropped) * entropy - dropped - leaked
    return max(0, math.floor(left + 2 * math.log2(epsilon)))


def _check_length(length: object, key_bits: int) -> None:
    expected = f"length: expected a whole number from 1 to the key's {key_bits:,} bits"
    if isinstance(length, bool) or not isinstance(length, numbers.Integral):
        raise InputError(f"{expected}, not {type(length).__name__}")
    if length == 0:
        raise InputError(f"{expected}, not 0; if secret_length gave that, nothing secret is left")
    if not 1 <= int(length) <= key_bits:
        raise InputError(f"{expected}, not {length}")


def _as_seed(seed: object, needed_bits: int) -> bytes:
    if not isinstance(seed, bytes | bytearray | memoryview):
        raise InputError(f"seed: expected bytes, as from os.urandom, not {type(seed).__name__}")
    seed = bytes(seed)
    if len(seed) < (needed := (needed_bits + 7) // 8):
        raise InputError(f"seed: expected at least {needed:,} bytes, not {len(seed):,}")
    _require_balance(int.from_bytes(seed).bit_count(), 8 * len(seed))
    return seed


def _require_balance(ones: int, bits: int) -> None:
    """Catch a seed of zeros, of text, or of one bit in each byte."""
    if abs(2 * ones - bits) > _BEYOND_CHANCE * math.sqrt(bits):
        raise InputError(
            f"seed: expected uniformly random bytes, as from os.urandom, but {ones:,} of "
            f"{bits:,} bits are 1"
        )


def _has_pattern(seed: bytes, used_bits: int) -> bool:
    size = used_bits // 8
    return doubt(Bits(seed[:size], 8 * size)) is not None


def _leading_bits(data: bytes, count: int) -> gmpy2.mpz:
    return gmpy2.mpz(int.from_bytes(data[: (count + 7) // 8])) >> (-count % 8)

"""Shannon's measures for a binary symmetric channel."""

import math


def binary_entropy(qber: float) -> float:
    if not 0 < qber < 1:
        return 0.0
    return -qber * math.log2(qber) - (1 - qber) * math.log2(1 - qber)


def qber_for_entropy(entropy: float) -> float:
    low, high = 0.0, 0.5
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if binary_entropy(middle) < entropy else (low, middle)
    return low


def log_likelihood_ratio(qber: float) -> float:
    return math.log((1 - qber) / qber)


def shannon_bits(bits: int, errors: int) -> float:
    """The least that reconciling `errors` among `bits` can leak."""
    return bits * binary_entropy(errors / bits) if bits else 0.0


def efficiency(leaked: int, bits: int, errors: int) -> float | None:
    """f_ec, or None where the Shannon minimum is 0."""
    minimum = shannon_bits(bits, errors)
    return leaked / minimum if minimum else None

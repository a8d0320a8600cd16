"""Shannon's measures for a binary symmetric channel."""

import math


def binary_entropy(qber: float) -> float:
    if not 0 < qber < 1:
        return 0.0
    return -qber * math.log2(qber) - (1 - qber) * math.log2(1 - qber)


def qber_for_entropy(entropy: float) -> float:
    """Invert `binary_entropy` by Newton's method, which approaches a concave curve from below."""
    if not 0 < entropy < 1:
        return 0.5 if entropy >= 1 else 0.0
    power = entropy ** math.log(4)  # H <= (4pq)^(1 / ln 4), so this start is below the root
    qber = max(power / (2 + 2 * math.sqrt(1 - power)), 1e-300)
    for _ in range(50):
        step = (entropy - binary_entropy(qber)) / (math.log2((1 - qber) / qber) or math.inf)
        if step <= 1e-13 * qber:
            break
        qber += step
    return qber


def log_likelihood_ratio(qber: float) -> float:
    return math.log((1 - qber) / qber)


def shannon_bits(bits: int, errors: int) -> float:
    """The least that reconciling `errors` among `bits` can leak."""
    return bits * binary_entropy(errors / bits) if bits else 0.0


def efficiency(leaked: int, bits: int, errors: int) -> float | None:
    """f_ec, or None where the Shannon minimum is 0."""
    minimum = shannon_bits(bits, errors)
    return leaked / minimum if minimum else None

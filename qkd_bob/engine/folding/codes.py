"""Which code to grow for a frame. `qkd-lab search-profile` finds the figures."""

import math
from bisect import bisect
from collections.abc import Mapping
from typing import NamedTuple

from common.folding.design import Design

# With fewer checks than these, a larger circulant leaves too few rows for heavy columns.
_FEWEST_CHECKS = {64: 1800, 32: 700, 16: 130, 1: 0}
_LONGEST_UNSTRUCTURED = 8192
_FEWEST_ROWS = 8


class CodeProfile(NamedTuple):
    """Column degrees (some of 2, two heavier classes, 3 for the rest), and what they achieve."""

    twos_per_check: float
    middle_degree: float
    middle_share: float
    heavy_degree: float
    heavy_share: float
    f_ec: float  # at which a long frame decodes


CodeFamily = Mapping[float, CodeProfile]  # by ascending error rate; blended in between

STRONG_CODES = {
    0.005: CodeProfile(0.78, 8, 0.22, 24, 0.12, 1.10),
    0.02: CodeProfile(0.88, 8, 0.16, 22, 0.135, 1.07),
    0.05: CodeProfile(0.92, 8, 0.11, 21, 0.13, 1.06),
    0.10: CodeProfile(0.92, 7, 0.05, 20, 0.12, 1.06),
    0.20: CodeProfile(0.85, 7, 0.03, 18, 0.08, 1.06),
    0.30: CodeProfile(0.80, 7, 0.03, 18, 0.06, 1.05),
}
LEAN_CODES = {
    0.005: CodeProfile(0.55, 6, 0.2, 12, 0.1, 1.22),
    0.02: CodeProfile(0.65, 6, 0.12, 12, 0.12, 1.18),
    0.05: CodeProfile(0.65, 6, 0.07, 12, 0.12, 1.15),
    0.10: CodeProfile(0.65, 5, 0.06, 10, 0.1, 1.13),
    0.20: CodeProfile(0.7, 5, 0.06, 10, 0.07, 1.11),
    0.30: CodeProfile(0.7, 5, 0.06, 10, 0.05, 1.08),
}


def profile_at(family: CodeFamily, error_rate: float) -> CodeProfile:
    rates = list(family)
    above = min(max(bisect(rates, error_rate), 1), len(rates) - 1)
    low, high = rates[above - 1 : above + 1]
    share = min(max((error_rate - low) / (high - low), 0), 1)
    pairs = zip(family[low], family[high], strict=True)
    return CodeProfile(*(a + share * (b - a) for a, b in pairs))


def design_for(profile: CodeProfile, bits: int, checks: float) -> Design:
    """Fit a code to a frame. Its length is rounded up a little, so that codes recur."""
    lift = next(lift for lift, fewest in _FEWEST_CHECKS.items() if checks >= fewest)
    if lift == 1 and bits > _LONGEST_UNSTRUCTURED:
        lift = 16
    rows = max(round(checks / lift), _FEWEST_ROWS)
    columns = _rounded_up(max(math.ceil(bits / lift), rows))
    # Heavy columns in a small code share so many checks that they mislead the decoder.
    heaviest = max(3, min(rows, round(0.5 * math.sqrt(rows * lift))))
    heavy_degree = min(round(profile.heavy_degree), heaviest)
    middles, heavies = (
        round(columns * round(share, 2)) for share in (profile.middle_share, profile.heavy_share)
    )
    twos = min(
        round(rows * round(profile.twos_per_check, 2)), rows - 1, columns - middles - heavies
    )
    middle_degree = min(round(profile.middle_degree), heavy_degree)
    return Design(lift, columns, rows, twos, middles, middle_degree, heavies, heavy_degree)


def _rounded_up(number: int) -> int:
    unit = 1 << max(number.bit_length() - 6, 0)
    return -(-number // unit) * unit

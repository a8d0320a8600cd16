"""Which code to grow for a frame. `qkd-lab search-profile --folded` finds the figures."""

import math
from bisect import bisect
from collections.abc import Mapping
from typing import NamedTuple

from common.folding.design import Design

# With fewer checks than these, a larger circulant leaves too few rows for heavy columns.
_FEWEST_CHECKS = {64: 1800, 32: 700, 16: 130, 1: 0}
_MOST_COLUMNS = 4096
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
    0.005: CodeProfile(0.74, 9, 0.26, 24, 0.11, 1.11),
    0.012: CodeProfile(0.87, 8, 0.22, 24, 0.11, 1.085),
    0.03: CodeProfile(0.89, 8, 0.14, 21, 0.13, 1.065),
    0.06: CodeProfile(0.90, 8, 0.08, 21, 0.12, 1.055),
    0.10: CodeProfile(0.93, 7, 0.06, 21, 0.10, 1.045),
    0.16: CodeProfile(0.88, 7, 0.03, 22, 0.08, 1.04),
    0.23: CodeProfile(0.77, 6, 0.01, 23, 0.04, 1.06),
    0.30: CodeProfile(0.80, 6, 0.00, 18, 0.01, 1.08),
}
LEAN_CODES = {
    0.005: CodeProfile(0.45, 8, 0.29, 12, 0.13, 1.25),
    0.012: CodeProfile(0.60, 7, 0.21, 13, 0.14, 1.20),
    0.03: CodeProfile(0.64, 7, 0.13, 15, 0.135, 1.14),
    0.06: CodeProfile(0.69, 6, 0.03, 15, 0.14, 1.10),
    0.10: CodeProfile(0.76, 4, 0.02, 15, 0.125, 1.085),
    0.16: CodeProfile(0.80, 4, 0.02, 15, 0.09, 1.07),
    0.23: CodeProfile(0.77, 4, 0.01, 16, 0.045, 1.075),
    0.30: CodeProfile(0.80, 4, 0.00, 16, 0.01, 1.085),
}


def profile_at(family: CodeFamily, error_rate: float) -> CodeProfile:
    rates = list(family)
    above = min(max(bisect(rates, error_rate), 1), len(rates) - 1)
    low, high = rates[above - 1 : above + 1]
    share = min(max((error_rate - low) / (high - low), 0), 1)
    pairs = zip(family[low], family[high], strict=True)
    return CodeProfile(*(a + share * (b - a) for a, b in pairs))


def design_for(profile: CodeProfile, bits: int, checks: float, leeway: float = 0) -> Design:
    """Fit a code to a frame. So that codes recur, round its length, and its checks by `leeway`."""
    lift = next(lift for lift, fewest in _FEWEST_CHECKS.items() if checks >= fewest)
    while lift < 64 and bits > _MOST_COLUMNS * lift:
        lift = max(2 * lift, 16)
    unit = 1 << int(math.log2(max(leeway / lift, 1)))
    rows = max(unit * round(checks / lift / unit), _FEWEST_ROWS)
    columns = _rounded_up(max(math.ceil(bits / lift), rows))
    # Heavy columns in a small code share so many checks that they mislead the decoder.
    heaviest = max(3, min(rows, round(0.5 * math.sqrt(rows * lift))))
    heavy_degree = min(round(profile.heavy_degree), heaviest)
    middles, heavies = (
        round(columns * round(share, 2)) for share in (profile.middle_share, profile.heavy_share)
    )
    # Rows are dealt to the other columns, which must be enough to reach each of them.
    room = columns - max(middles + heavies, math.ceil(2 * rows / 3))
    twos = min(round(rows * round(profile.twos_per_check, 2)), rows - 1, room)
    middle_degree = min(round(profile.middle_degree), heavy_degree)
    return Design(lift, columns, rows, twos, middles, middle_degree, heavies, heavy_degree)


def _rounded_up(number: int) -> int:
    unit = 1 << max(number.bit_length() - 6, 0)
    return -(-number // unit) * unit

"""The degrees of the codes that frames use. `qkd-lab search-profile --folded` finds the figures."""

from collections.abc import Mapping
from typing import NamedTuple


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

"""The recipe for the codes that ship in common/codes/data."""

from collections.abc import Iterator

import numpy as np

from common.codes.code import Code
from common.keys.entropy import binary_entropy
from qkd_bob.schemes.tuning import TUNINGS
from qkd_lab.construction.nested import DegreeProfile, build_nested
from qkd_lab.construction.plain import build_plain
from qkd_lab.construction.published import DISTRIBUTIONS

SEED = 1
PAPER_LENGTH, PAPER_LIFT = 32_000, 64

# Found with `qkd-lab search-profile`, by QBER, and smoothed. Between the points they are blended.
_PROFILES = {
    "efficient": {
        0.005: DegreeProfile(0.60, 9, 0.23, 24, 0.11),
        0.01: DegreeProfile(0.88, 8, 0.20, 22, 0.14),
        0.02: DegreeProfile(0.92, 9, 0.19, 20, 0.12),
        0.05: DegreeProfile(0.93, 8, 0.11, 17, 0.15),
        0.075: DegreeProfile(0.93, 7, 0.07, 15, 0.15),
        0.10: DegreeProfile(0.93, 7, 0.05, 17, 0.125),
    },
    "fast": {
        0.005: DegreeProfile(0.20, 7, 0.29, 13, 0.15),
        0.01: DegreeProfile(0.65, 8, 0.25, 16, 0.12),
        0.02: DegreeProfile(0.70, 8, 0.18, 16, 0.13),
        0.05: DegreeProfile(0.55, 7, 0.06, 13, 0.15),
        0.075: DegreeProfile(0.55, 6, 0.09, 12, 0.09),
        0.10: DegreeProfile(0.47, 6, 0.06, 10, 0.065),
    },
}
# Columns and lift. Each length is about √2 below the last, which bounds the shortening.
_LONGEST = (850, 64)
_SHORTER = [(600, 64), (425, 64), (300, 64), (425, 32), (300, 32), (425, 16), (300, 16)]
_SHORTER += [(212, 16), (150, 16), (106, 16)]
_LOWEST_QBER, _HIGHEST_QBER = 0.003, 0.105
_FEWEST_ROWS = 8


def paper_pool(
    length: int = PAPER_LENGTH, lift: int = PAPER_LIFT, seed: int = SEED
) -> Iterator[Code]:
    return (build_plain(rate, length, lift, seed) for rate in DISTRIBUTIONS)


def nested_family(family: str, seed: int = SEED) -> Iterator[Code]:
    points, profiles = zip(*_PROFILES[family].items(), strict=True)
    for columns, lift in (_LONGEST, *_SHORTER):
        built = set()
        designs = 20 if (columns, lift) == _LONGEST else 8
        for qber in np.geomspace(_LOWEST_QBER, _HIGHEST_QBER, designs):
            checks_a_bit = TUNINGS[family].start(qber) * binary_entropy(qber)
            rows = max(round(columns * checks_a_bit), _FEWEST_ROWS)
            if rows not in built:
                built.add(rows)
                blend = (
                    float(np.interp(qber, points, part)) for part in zip(*profiles, strict=True)
                )
                yield build_nested(family, DegreeProfile(*blend), columns, rows, lift, seed)

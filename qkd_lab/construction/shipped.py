"""The recipe for the codes that ship in common/codes/data."""

from collections.abc import Iterator

import numpy as np

from common.codes.code import Code
from common.keys.entropy import binary_entropy
from qkd_bob.engine.schemes.tuning import TUNINGS
from qkd_lab.construction.nested import DegreeProfile, build_nested
from qkd_lab.construction.plain import build_plain
from qkd_lab.construction.published import DISTRIBUTIONS

SEED = 1
PAPER_LENGTH, PAPER_LIFT = 32_000, 64

# Found with `qkd-lab search-profile`, by QBER, and smoothed. Between the points they are blended.
_PROFILES = {
    "efficient": {
        0.005: DegreeProfile(0.78, 8, 0.22, 28, 0.12),
        0.01: DegreeProfile(0.85, 8, 0.19, 25, 0.125),
        0.02: DegreeProfile(0.88, 8, 0.16, 22, 0.135),
        0.05: DegreeProfile(0.92, 8, 0.11, 21, 0.13),
        0.075: DegreeProfile(0.92, 8, 0.08, 21, 0.125),
        0.10: DegreeProfile(0.92, 7, 0.05, 20, 0.12),
    },
    "fast": {
        0.005: DegreeProfile(0.55, 8, 0.29, 14, 0.12),
        0.01: DegreeProfile(0.63, 7, 0.22, 15, 0.15),
        0.02: DegreeProfile(0.65, 6, 0.12, 14, 0.19),
        0.05: DegreeProfile(0.62, 6, 0.07, 13, 0.15),
        0.075: DegreeProfile(0.62, 5, 0.09, 11, 0.10),
        0.10: DegreeProfile(0.50, 5, 0.06, 10, 0.065),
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

"""LDPC codes of any length and rate, grown when they are needed from a few numbers."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from common.codes.code import LIFTS, Code
from common.folding._graph import grow, sort_into_halves

MOST_ROWS = 1024
MOST_EDGES = 2**16
MOST_DEGREE = 48
KEPT_CODES = 128
_GOLDEN_STEP = 40503  # 2^16 over the golden ratio, which spreads the splits evenly


class Design(NamedTuple):
    """The columns that are not twos, middles or heavies have degree 3."""

    lift: int
    columns: int
    rows: int
    twos: int
    middles: int
    middle_degree: int
    heavies: int
    heavy_degree: int

    @property
    def classes(self) -> tuple[tuple[int, int], ...]:
        """Pair each degree with its number of columns."""
        threes = self.columns - self.twos - self.middles - self.heavies
        heavier = (self.middle_degree, self.middles), (self.heavy_degree, self.heavies)
        return (2, self.twos), (3, threes), *heavier


@lru_cache(maxsize=KEPT_CODES)
def grown_code(design: Design) -> Code:
    """The design's rows come first. Each further row splits one of them in half."""
    _check(design)
    degrees, counts = zip(*design.classes, strict=True)
    row, column, shift = grow(
        np.repeat(np.array(degrees, np.uint8), counts), design.rows, design.lift
    )

    order, sizes = sort_into_halves(row, design.rows)
    ends = np.cumsum(sizes).reshape(-1, 2)
    scattered = np.argsort(np.arange(design.rows) * _GOLDEN_STEP % 2**16, kind="stable")
    splits = scattered[sizes[scattered].all(axis=1)]
    row_end = np.concatenate([ends[:, 1], ends[splits, 0]]).astype(np.uint32)
    parts = column[order], shift[order], row_end
    return Code("grown", design.lift, design.columns, *parts, design_rows=design.rows)


def _check(design: Design) -> None:
    if design.lift not in LIFTS:
        raise ValueError(f"the circulant size is not one of {LIFTS}")
    if not design.twos < design.rows <= min(MOST_ROWS, design.columns):
        raise ValueError(f"a code has more rows than twos, and at most {MOST_ROWS}")
    if not 3 <= design.middle_degree <= design.heavy_degree <= min(design.rows, MOST_DEGREE):
        raise ValueError("the column degrees do not fit the rows")
    if any(count < 0 for _, count in design.classes):
        raise ValueError("the code has too few columns for its degrees")
    if sum(degree * count for degree, count in design.classes) > MOST_EDGES:
        raise ValueError(f"a code has at most {MOST_EDGES} edges")

"""Builds nested codes: grown at one rate, merged above it and split below it."""

from typing import NamedTuple

import numpy as np

from common.codes.code import Code
from common.codes.shuffle import shuffle
from qkd_lab.construction import _peg
from qkd_lab.construction.degrees import node_degrees

_MOST_CHECKS_PER_BIT = 0.7
_SPLIT_LEVELS = 5


class DegreeProfile(NamedTuple):
    """Column degrees: some of 2, two heavier classes, and 3 for the rest."""

    twos_per_check: float
    middle_degree: float
    middle_share: float
    heavy_degree: float
    heavy_share: float

    def shares(self, rows: int, columns: int) -> dict[int, float]:
        shares = {2: min(self.twos_per_check * rows, rows - 1) / columns}
        middle, heavy = (
            (self.middle_degree, self.middle_share),
            (self.heavy_degree, self.heavy_share),
        )
        for degree, share in (middle, heavy):
            whole = min(round(degree), rows)
            shares[whole] = shares.get(whole, 0) + share
        shares[3] = shares.get(3, 0) + max(0, 1 - sum(shares.values()))
        return shares


def build_nested(
    family: str, profile: DegreeProfile, columns: int, rows: int, lift: int, seed: int
) -> Code:
    degrees = node_degrees(profile.shares(rows, columns), columns)
    edge_row, edge_column, edge_shift = _peg.grow(degrees, np.ones(rows), lift, seed, paired=True)

    # Edges were grown lightest column first. Dealing them out in turn gives both halves of
    # every split the same mix of degrees.
    pieces = [np.flatnonzero(edge_row == row) for row in range(rows)]
    for _ in range(_SPLIT_LEVELS):
        pieces = [piece[half::2] for piece in pieces for half in (0, 1)]
    order = np.concatenate(pieces)
    ends = np.cumsum([len(piece) for piece in pieces])

    # The cut after piece i is the coarser, the more often 2 divides i.
    cuts = shuffle(len(pieces) - 1, seed).astype(int) + 1
    cuts = cuts[np.argsort(-(cuts & -cuts), kind="stable")]
    distinct = [end for end in dict.fromkeys([len(order), *ends[cuts - 1].tolist()]) if end]
    row_end = np.array(distinct[: round(columns * _MOST_CHECKS_PER_BIT)], np.uint32)
    name = f"{family}-{columns * lift}-{rows}"
    return Code(
        name, lift, columns, edge_column[order], edge_shift[order], row_end, design_rows=rows
    )

"""Builds the paper's fixed-rate codes."""

import numpy as np

from common.codes.code import Code
from common.codes.puncturing import with_puncturing
from common.errors import InputError
from qkd_lab.construction import _peg
from qkd_lab.construction.degrees import node_degrees, node_shares
from qkd_lab.construction.published import DISTRIBUTIONS


def build_plain(rate: float, length: int, lift: int, seed: int) -> Code:
    if length % lift or length < 50 * lift:
        raise InputError(f"the length must be 50 or more circulants of {lift} bits, not {length}")
    published = DISTRIBUTIONS[rate]
    columns = length // lift
    rows = round(columns * (1 - rate))
    degrees = np.minimum(node_degrees(node_shares(published.columns), columns), rows)
    # As many degree-2 columns as checks would close a cycle, which is a light codeword.
    degrees[np.flatnonzero(degrees == 2)[rows - 1 :]] = 3
    targets = node_degrees(node_shares(published.rows), rows).astype(float)
    edge_row, edge_column, edge_shift = _peg.grow(degrees, targets, lift, seed)
    by_row = np.argsort(edge_row, kind="stable")
    row_end = np.cumsum(np.bincount(edge_row)).astype(np.uint32)
    edges = edge_column[by_row], edge_shift[by_row]
    return with_puncturing(
        Code(f"plain-{rate:.2f}", lift, columns, *edges, row_end, threshold=published.threshold)
    )

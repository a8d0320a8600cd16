"""Makes a code of a user's parity-check matrix, whatever file it came from."""

import numpy as np
from numpy.typing import NDArray

from common.codes.code import Code
from common.codes.puncturing import with_puncturing
from common.errors import InputError
from common.keys.entropy import qber_for_entropy

Numbers = NDArray[np.int64]

MAX_COLUMNS, MAX_ONES = 2**20, 2**23
_MAX_NEIGHBOURS = 2**28  # pairs of edges in one row, which choosing the puncturing walks through
# A file states no threshold, so the code is taken to work this far from Shannon's limit.
_ASSUMED_EFFICIENCY = 1.15


def check_size(rows: int, columns: int, ones: int = 0) -> None:
    if not 0 < rows < columns:
        raise InputError(f"{columns:,} columns must outnumber {rows:,} rows; is it transposed?")
    if columns > MAX_COLUMNS or ones > MAX_ONES:
        raise InputError(f"it is past the limit of {MAX_COLUMNS:,} columns and {MAX_ONES:,} ones")


def code_from_edges(
    shape: tuple[int, int],
    row: Numbers,
    column: Numbers,
    shift: Numbers | None = None,
    lift: int = 1,
) -> Code:
    """Take edges in any order. `shape` counts block rows and block columns."""
    rows, columns = shape
    check_size(rows * lift, columns * lift, len(row) * lift)
    for noun, indices, count in (("row", row, rows), ("column", column, columns)):
        if len(indices) and not 0 <= indices.min() <= indices.max() < count:
            raise InputError(f"an entry lies outside its {count:,} {noun}s")
        if not (weights := np.bincount(indices, minlength=count)).all():
            raise InputError(f"{noun} {weights.argmin() + 1} of the matrix holds no 1")
    order = np.lexsort((column, row))
    if not np.diff(row[order] * columns + column[order]).all():
        raise InputError("it lists an entry twice")
    weights = np.bincount(row)
    if weights @ weights > _MAX_NEIGHBOURS:
        raise InputError("it is too dense for an LDPC code; is it a generator matrix?")

    shifts = np.zeros(len(row), np.uint8) if shift is None else shift[order].astype(np.uint8)
    edges = column[order].astype(np.uint32), shifts, np.cumsum(weights).astype(np.uint32)
    # The handshake compares names, so the same matrix has the same name in every format.
    name = f"{'alist' if lift == 1 else 'qc'}-{columns * lift}-{rows * lift}"
    threshold = qber_for_entropy(rows / columns / _ASSUMED_EFFICIENCY)
    return with_puncturing(Code(name, lift, columns, *edges, threshold=threshold))

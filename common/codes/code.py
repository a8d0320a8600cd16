"""Quasi-cyclic parity-check codes, plain or nested."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from common.codes._word import row_starts
from common.keys.arrays import BitArray, Indices

LIFTS = (1, 16, 32, 64)


@dataclass(frozen=True, eq=False)
class Code:
    """A list of circulant edges, cut into block rows of `lift` checks.

    Check j of a row sees bit (j + shift) mod lift of each of its edges' columns. Rows are listed
    in the order of disclosure. Each runs from the nearest earlier cut to its own end, so a row
    that ends inside an earlier one splits it in two: that is how codes nest. An ordinary matrix
    has ascending ends, and a lift of 1 if it has no structure.
    """

    name: str
    lift: int
    columns: int
    edge_column: Indices
    edge_shift: BitArray
    row_end: Indices
    # Positions that may be punctured, best first. Their columns are linearly independent,
    # so p punctured bits hide exactly p bits of the syndrome.
    puncture_order: Indices = field(default_factory=lambda: np.empty(0, np.uint32))
    untainted: int = 0  # p_R: how many of those share no check
    threshold: float = 0.0  # t_R: the QBER up to which the code can work
    design_rows: int = 0  # of a nested code: where all its rows are equally heavy

    def __post_init__(self) -> None:
        # The native code trusts these.
        edges = len(self.edge_column)
        if self.lift not in LIFTS:
            raise ValueError(f"the circulant size is {self.lift}, not one of {LIFTS}")
        if not edges or len(self.edge_shift) != edges or not len(self.row_end):
            raise ValueError("the code has no edges or no rows")
        if self.edge_column.max() >= self.columns or self.edge_shift.max() >= self.lift:
            raise ValueError("an edge lies outside the matrix")
        if self.row_end.min() < 1 or self.row_end.max() != edges:
            raise ValueError("the rows do not cover the edges")
        if len(set(self.row_end.tolist())) != self.rows:
            raise ValueError("a row is empty")
        if self.puncture_order.max(initial=0) >= self.length:
            raise ValueError("a punctured position lies outside the frame")

    @cached_property
    def length(self) -> int:
        return self.columns * self.lift

    @cached_property
    def rows(self) -> int:
        return len(self.row_end)

    @property
    def checks(self) -> int:
        return self.rows * self.lift

    @property
    def rate(self) -> float:
        return 1 - self.checks / self.length

    @cached_property
    def row_start(self) -> Indices:
        return row_starts(self.row_end)

    @cached_property
    def has_degree_two(self) -> NDArray[np.bool_]:
        degrees = np.bincount(self.edge_column, minlength=self.columns)
        return np.repeat(degrees == 2, self.lift)

    @cached_property
    def fingerprint(self) -> bytes:
        """A digest of everything that the two sides must share."""
        sizes = np.array([self.lift, self.columns, len(self.edge_column), self.rows])
        parts = (sizes, self.edge_column, self.edge_shift, self.row_end, self.puncture_order)
        return hashlib.sha256(b"".join(part.astype("<u4").tobytes() for part in parts)).digest()

    def entries(self) -> tuple[Indices, Indices]:
        """List the check and the position of every 1 in the matrix, with all rows disclosed."""
        edge_row = np.searchsorted(np.sort(self.row_end), np.arange(len(self.edge_column)), "right")
        lanes = np.arange(self.lift)
        checks = edge_row[:, None] * self.lift + lanes
        shifted = (lanes + self.edge_shift[:, None]) % self.lift
        positions = self.edge_column[:, None] * self.lift + shifted
        return checks.ravel().astype(np.uint32), positions.ravel().astype(np.uint32)

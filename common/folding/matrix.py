"""How a block lies for folding: 256 rows, with one word of each stretch in each.

Word i belongs to stretch i mod `stretches`. That stays true when whole rows are XORed together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from common.keys.arrays import Words

TOP_LEVEL = 8  # level j holds parities of 2^j bits
ROWS = 1 << TOP_LEVEL
STRETCH_BITS = 64 * ROWS

Flags = NDArray[np.bool_]  # one for each stretch
Counts = NDArray[np.int64]


@dataclass(frozen=True)
class MatrixShape:
    block_bits: int

    @cached_property
    def stretches(self) -> int:
        return -(-self.block_bits // STRETCH_BITS)

    @cached_property
    def words(self) -> int:
        return ROWS * self.stretches

    @cached_property
    def lanes(self) -> Words:
        """Mark the bits of each stretch's words that hold key. The last may be short."""
        lanes = np.full(self.stretches, 2**64 - 1, np.uint64)
        lanes[-1] >>= -self.block_bits % STRETCH_BITS // ROWS
        return lanes

    @cached_property
    def bits(self) -> Counts:
        """Count each stretch's bits, with the few zeros that fill up the last."""
        return ROWS * np.bitwise_count(self.lanes).astype(np.int64)


def pack_flags(flags: Flags) -> bytes:
    return np.packbits(flags, bitorder="little").tobytes() if flags.any() else b""

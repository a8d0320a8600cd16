"""A string of key bits that never shows its contents."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from common.keys.arrays import BitArray

Range = tuple[int, int]


@dataclass(frozen=True)
class Bits:
    """Bits packed most significant first, with zeros after the last."""

    data: bytes = field(repr=False)
    length: int

    @classmethod
    def from_array(cls, bits: BitArray) -> Self:
        return cls(np.packbits(bits).tobytes(), len(bits))

    @classmethod
    def from_packed(cls, data: bytes, length: int) -> Self:
        """Take the first `length` bits of `data`."""
        whole, spare = divmod(length, 8)
        tail = bytes([data[whole] & 0xFF00 >> spare]) if spare else b""
        return cls(data[:whole] + tail, length)

    @classmethod
    def join(cls, parts: Sequence["Bits"]) -> Self:
        if all(part.length % 8 == 0 for part in parts[:-1]):
            return cls(b"".join(part.data for part in parts), sum(part.length for part in parts))
        return cls.from_array(np.concatenate([part.to_array() for part in parts]))

    def to_array(self, start: int = 0, end: int | None = None) -> BitArray:
        end = self.length if end is None else end
        packed = np.frombuffer(self.data, np.uint8)[start // 8 : (end + 7) // 8]
        return np.unpackbits(packed)[start % 8 : start % 8 + end - start]

    def slice(self, start: int, end: int) -> "Bits":
        if start % 8:
            return Bits.from_array(self.to_array(start, end))
        return Bits.from_packed(self.data[start // 8 : (end + 7) // 8], end - start)

    def without(self, ranges: Sequence[Range]) -> "Bits":
        """Leave out the given ascending, disjoint ranges."""
        if not ranges:
            return self
        starts = [0, *(end for _, end in ranges)]
        ends = [*(start for start, _ in ranges), self.length]
        return Bits.join([self.slice(*kept) for kept in zip(starts, ends, strict=True)])


def merge_ranges(ranges: Sequence[Range]) -> list[Range]:
    """Join ascending ranges that touch."""
    merged: list[Range] = []
    for start, end in ranges:
        if merged and merged[-1][1] == start:
            start = merged.pop()[0]
        merged.append((start, end))
    return merged

"""How a block is cut into frames."""

from collections.abc import Iterable
from typing import NamedTuple

from common.keys.bits import Range, merge_ranges


class Shape(NamedTuple):
    block_bits: int
    frame_bits: int

    @property
    def frames(self) -> int:
        return -(-self.block_bits // self.frame_bits) if self.frame_bits else 0

    def span(self, index: int) -> Range:
        start = index * self.frame_bits
        return start, min(start + self.frame_bits, self.block_bits)

    def payload(self, index: int) -> int:
        return min(self.frame_bits, self.block_bits - index * self.frame_bits)

    def ranges(self, frames: Iterable[int]) -> list[Range]:
        return merge_ranges([self.span(index) for index in frames])

    def others(self, frames: Iterable[int]) -> list[int]:
        return sorted(set(range(self.frames)).difference(frames))

"""Sorts bits into a few classes of like error rate. Each class is reconciled as its own block."""

import math
import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from common.keys.arrays import BitArray, Floats
from common.keys.bits import Bits
from common.keys.entropy import shannon_bits
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.verification import BLOCK_TAG_BITS

MOST_CLASSES = 6
NOISIEST_DECODED = 0.11  # the engine might drop a class above this, so it is sent as it is

_LOWEST_RATE = 0.001
_BINS_AN_OCTAVE = 4


class Classes:
    """The class of each bit. Without labels, there is one class."""

    def __init__(self, labels: BitArray | None = None) -> None:
        self.labels = labels
        self._members: list[NDArray[np.intp]] = []
        if labels is not None:
            self._members = [np.flatnonzero(labels == i) for i in range(int(labels.max()) + 1)]

    @classmethod
    def from_message(cls, message: bytes, bits: int) -> Self:
        if not message:
            return cls()
        try:
            labels = np.frombuffer(zlib.decompressobj().decompress(message, bits + 1), np.uint8)
        except zlib.error:
            raise BlockFailedError(Failure.BAD_REQUEST, "Bob's classes are malformed") from None
        if len(labels) != bits:
            his = "more" if len(labels) > bits else f"{len(labels):,}"
            detail = f"Alice has {bits:,} bits and Bob has {his}"
            raise BlockFailedError(Failure.UNEQUAL_LENGTHS, detail)
        if labels.max() >= MOST_CLASSES or not np.bincount(labels).all():
            raise BlockFailedError(Failure.BAD_REQUEST, "Bob names too many classes, or one empty")
        return cls(labels)

    def message(self) -> bytes:
        if self.labels is None:
            return b""
        deflate = zlib.compressobj(strategy=zlib.Z_RLE)
        return deflate.compress(self.labels.tobytes()) + deflate.flush()

    def split(self, key: Bits) -> list[Bits]:
        if self.labels is None:
            return [key]
        bits = key.to_array()
        return [Bits.from_array(bits[members]) for members in self._members]

    def merge(self, parts: Sequence[BitArray]) -> BitArray:
        if self.labels is None:
            return parts[0]
        whole = np.empty(len(self.labels), np.uint8)
        for members, part in zip(self._members, parts, strict=True):
            whole[members] = part
        return whole


class _Group(NamedTuple):
    bins: list[int]
    bits: int
    errors: float

    def joined(self, other: "_Group") -> "_Group":
        return _Group(self.bins + other.bins, self.bits + other.bits, self.errors + other.errors)

    @property
    def leak(self) -> float:
        """Roughly what a block leaks: the minimum, and a part for its tag and its last steps."""
        if self.errors > NOISIEST_DECODED * self.bits:
            return self.bits + BLOCK_TAG_BITS
        minimum = shannon_bits(self.bits, round(self.errors))
        return minimum + 2 * BLOCK_TAG_BITS + 3 * math.sqrt(minimum)


def classes_of(rates: Floats) -> tuple[Classes, list[float]]:
    """Give the classes, and the mean rate of each. Neighbours merge while that lowers the leak."""
    rates = np.maximum(rates, _LOWEST_RATE)
    bins = (_BINS_AN_OCTAVE * np.log2(rates / _LOWEST_RATE)).astype(np.intp)
    sizes, errors = np.bincount(bins).tolist(), np.bincount(bins, rates).tolist()
    groups = [_Group([i], size, errors[i]) for i, size in enumerate(sizes) if size]
    while len(groups) > 1:
        costs = [a.joined(b).leak - a.leak - b.leak for a, b in pairwise(groups)]
        if min(costs) > 0 and len(groups) <= MOST_CLASSES:
            break
        i = costs.index(min(costs))
        groups[i : i + 2] = [groups[i].joined(groups[i + 1])]
    label_of_bin = np.zeros(len(sizes), np.uint8)
    for label, group in enumerate(groups):
        label_of_bin[group.bins] = label
    classes = Classes(label_of_bin[bins] if len(groups) > 1 else None)
    return classes, [group.errors / group.bits for group in groups]

"""Fingerprints by which the content of a pool file is known again, after its pads are erased.

Each half pad has one. A new file is searched at every byte offset, so any 31 bytes that it shares
with an earlier file, or holds twice, are found.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from common.errors import InputError
from common.keys.arrays import Words

_PIECE_BYTES = 16
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SLICE = 2**15  # fingerprints that are stored and searched together, which bounds the memory
_REASON = "and a pad must never be used again"


def fingerprints(data: bytes | bytearray, offset: int = 0, space: Words | None = None) -> Words:
    """Fold each 16 bytes from `offset` on into 8, and sort them."""
    pieces = (len(data) - offset) // _PIECE_BYTES
    words = np.frombuffer(data, "<u8", 2 * pieces, offset)
    prints: Words = np.multiply(words[::2], _MIXER, out=None if space is None else space[:pieces])
    prints ^= words[1::2]
    prints.sort()
    return prints


def fresh_fingerprints(data: bytes, earlier: Callable[[], Iterable[bytes]]) -> list[Words]:
    """Give a file's fingerprints in slices. Raise if it repeats itself, or any `earlier` slice."""
    own = fingerprints(data)
    space = np.empty_like(own)
    for offset in range(_PIECE_BYTES):
        prints = fingerprints(data, offset, space) if offset else own
        if _meet(own, prints) if offset else _has_twins(own):
            raise InputError(f"part of it appears twice, {_REASON}")
        if any(_meet(np.frombuffer(stored, np.uint64), prints) for stored in earlier()):
            raise InputError(f"it overlaps an earlier pool file, {_REASON}")
    return list(_slices(own))


def _slices(prints: Words) -> Iterator[Words]:
    return (prints[start : start + _SLICE] for start in range(0, len(prints), _SLICE))


def _has_twins(prints: Words) -> bool:
    return bool((prints[1:] == prints[:-1]).any())


def _meet(some: Words, others: Words) -> bool:
    """Say whether two sorted arrays share a value."""
    for sought in _slices(some):
        near = others[others.searchsorted(sought[0]) : others.searchsorted(sought[-1], "right")]
        few, many = sorted((sought, near), key=len)
        if (many.take(many.searchsorted(few), mode="clip") == few).any():
            return True
    return False

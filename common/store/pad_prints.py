"""Fingerprints by which the content of a pool file is known again, after its pads are erased.

Each half pad has one. A new file is searched at every byte offset, so any 31 bytes that it shares
with an earlier file, or holds twice, are found.
"""

from collections.abc import Callable, Iterable

import numpy as np

from common.keys.arrays import Words

_PIECE_BYTES = 16
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SEARCHED_AT_ONCE = 2**16  # bounds the memory of a search


def fingerprints(data: bytes | bytearray, offset: int = 0) -> Words:
    """Fold each 16 bytes from `offset` on into 8, and sort them."""
    pieces = (len(data) - offset) // _PIECE_BYTES
    words = np.frombuffer(data, "<u8", 2 * pieces, offset)
    prints: Words = words[::2] * _MIXER
    prints ^= words[1::2]
    prints.sort()
    return prints


def repeats_itself(data: bytes) -> bool:
    own = fingerprints(data)
    shifted = (fingerprints(data, offset) for offset in range(1, _PIECE_BYTES))
    return bool((own[1:] == own[:-1]).any()) or any(_meet(own, other) for other in shifted)


def overlaps(data: bytes, earlier: Callable[[], Iterable[bytes]]) -> bool:
    """`earlier` gives the stored fingerprints, one file's at a time."""
    for offset in range(_PIECE_BYTES):
        prints = fingerprints(data, offset)
        if any(_meet(np.frombuffer(stored, np.uint64), prints) for stored in earlier()):
            return True
    return False


def _meet(some: Words, others: Words) -> bool:
    few, many = sorted((some, others), key=len)
    for start in range(0, len(few), _SEARCHED_AT_ONCE):
        sought = few[start : start + _SEARCHED_AT_ONCE]
        if (many.take(many.searchsorted(sought), mode="clip") == sought).any():
            return True
    return False

"""Lets a decoder be tried on a known error pattern, with no protocol around it."""

import numpy as np

from common.codes._word import CodeWord, key_indices
from common.codes.layout import FrameLayout
from common.keys.arrays import BitArray, Indices
from qkd_bob.decoder import Evidence


class ErrorPattern:
    """Stands for an Alice whose key is the pattern, facing a Bob whose key is all zeros."""

    def __init__(self, layout: FrameLayout, errors: BitArray, noise: bytes = b"") -> None:
        self.evidence = Evidence(layout)
        self._word = CodeWord(layout, np.packbits(errors).tobytes(), 0, noise)
        self._layout, self._errors = layout, errors

    def disclose_rows(self, rows: int) -> None:
        parities = self._word.next_parities(rows)
        self.evidence.add_parities(rows, parities, bytes(len(parities)))

    def disclose_bits(self, positions: Indices) -> None:
        named = positions.astype("<u4").tobytes()
        bits = self._word.pick(named)
        self.evidence.add_bits(named, bits, bytes(len(bits)))

    def is_at(self, positions: Indices) -> bool:
        """Say whether these positions of the code word are exactly the errors in the key."""
        found = np.sort(key_indices(self._layout, positions))
        return np.array_equal(found, np.flatnonzero(self._errors))

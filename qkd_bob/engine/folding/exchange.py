"""Gathers Bob's next request, and turns Alice's answers into differences from his own.

Bob's key goes no further than this file. The rest of folding sees the error pattern alone, and so
all that it asks for is a function of that pattern.
"""

from collections.abc import Generator, Sequence
from typing import Literal, TypeVar

import numpy as np

from common.folding import _words
from common.folding._selection import Selection
from common.folding.design import Design
from common.folding.folded_key import FoldedKey
from common.folding.matrix import Flags, MatrixShape, pack_flags
from common.folding.questions import Cut, Questions, Refinement
from common.keys.arrays import Words
from common.keys.bits import Bits
from common.pb import fold_v1_pb2 as pb

T = TypeVar("T")
# A part of the scheme. Each time it yields, what it has asked for goes to Alice and is answered.
Rounds = Generator[None, None, T]

Mask = Words | Literal["rest"] | None
_SPARSE_ONES_A_WORD = 5  # with fewer, gaps are shorter than a bitmap


class Exchange:
    def __init__(self, key: Bits) -> None:
        self.shape = MatrixShape(key.length)
        self.dropped: Flags = np.zeros(self.shape.stretches, bool)
        self.request = pb.Fold()
        self._key = FoldedKey(key)
        self._selections: Sequence[Selection] = ()
        self._refinements: Sequence[Refinement] = ()
        self._parts: Sequence[bytes] = ()

    @property
    def has_questions(self) -> bool:
        return bool(self.request.selections or self.request.refinements)

    def ask(
        self,
        cuts: Sequence[Cut],
        mask: Mask = None,
        only: Flags | None = None,
        frames: int = 0,
        design: Design | None = None,
    ) -> int:
        """Add a selection of the kept stretches, or `only` these. Give its number.

        A sparse mask may end early.
        """
        left_out = pack_flags(self.dropped if only is None else ~only)
        message = self.request.selections.add(left_out=left_out)
        for depth, picks, seed in cuts:
            message.cuts.add(depth=depth, picks=picks, seed=seed)
        if isinstance(mask, str):
            message.rest = True
        elif mask is not None and _words.ones(mask) < _SPARSE_ONES_A_WORD * len(mask):
            message.gaps = _words.to_gaps(mask)
        elif mask is not None:
            message.bitmap = mask.tobytes()
        if design:
            message.encoding.frames = frames
            for field, value in zip(design._fields, design, strict=True):
                setattr(message.encoding.design, field, value)
        return len(self.request.selections) - 1

    def refine(self, frame: int, rows: int, positions: bytes) -> int:
        self.request.refinements.add(frame=frame, rows=rows, positions=positions)
        return len(self.request.refinements) - 1

    def receive(self, questions: Questions, parts: Sequence[bytes]) -> None:
        self._selections, self._refinements = questions.selections, questions.refinements
        self._parts, self.request = parts, pb.Fold()

    def selection(self, number: int) -> Selection:
        return self._selections[number]

    def difference(self, number: int) -> bytes:
        """Compare an encoded answer with Bob's key, as corrected so far."""
        selection = self._selections[number]
        self._key.close_frames()
        return _xor(self._parts[number], self._key.select(selection))

    def wrong_bits(self, number: int) -> Words:
        """Put the difference of a raw selection back under its mask."""
        return self._selections[number].put_back(self._parts[number], self._key.matrix)

    def refined_difference(self, number: int) -> tuple[bytes, bytes]:
        first = len(self._selections) + 2 * number
        parities, bits = self._key.refine(self._refinements[number])
        return _xor(self._parts[first], parities), _xor(self._parts[first + 1], bits)

    def correct(self, depth: int, seed: int, odd: Words, syndromes: Words) -> None:
        """Flip the bit that each odd group's Hamming syndrome names."""
        _words.flip_located(self._key.matrix, depth, seed, odd, syndromes)

    def corrected_key(self) -> Bits:
        return self._key.read_back()


def _xor(hers: bytes, his: bytes) -> bytes:
    return (int.from_bytes(hers) ^ int.from_bytes(his)).to_bytes(len(his))

"""One side's key, laid out for folding. Alice answers from hers; Bob compares with his."""

from functools import cached_property

import numpy as np

from common.codes.code import LIFTS, Code
from common.folding import _words
from common.folding._graph import parities
from common.folding._selection import Selection
from common.folding.questions import Encoding, Questions, Refinement
from common.keys.arrays import Words
from common.keys.bits import Bits

_LANES = {lift: np.array([2**lift - 1], np.uint64) for lift in LIFTS}


class FoldedKey:
    def __init__(self, key: Bits) -> None:
        self._original: Bits | None = key
        self._length = key.length
        self._frames: list[Words] = []

    @property
    def original(self) -> Bits:
        if self._original is None:
            raise RuntimeError("the key has been put away")
        return self._original

    @cached_property
    def matrix(self) -> Words:
        return _words.lay_out(self.original.data)

    def put_away(self) -> None:
        """Keep only the open frames. Changes to the matrix are lost, so this is not for Bob."""
        self._original = None
        self.__dict__.pop("matrix", None)

    def take_back(self, key: Bits) -> None:
        if key.length != self._length:
            raise ValueError("this is not the key that was put away")
        self._original = key

    def read_back(self) -> Bits:
        return Bits.from_packed(_words.read_back(self.matrix, -(-self._length // 8)), self._length)

    def answer(self, questions: Questions) -> list[bytes]:
        refined = [part for asked in questions.refinements for part in self.refine(asked)]
        if any(selection.encoding for selection in questions.selections):
            self.close_frames()
        return [*map(self.select, questions.selections), *refined]

    def close_frames(self) -> None:
        self._frames = []

    def select(self, selection: Selection) -> bytes:
        """Give the selected bits or, with an encoding, open their frames and give the parities."""
        bits = selection.take_from(self.matrix)
        if not selection.encoding:
            return bits
        code, frames = selection.encoding.code, _frames_of(bits, selection.encoding)
        self._frames += frames
        rows = [parities(code, frame, 0, code.design_rows) for frame in frames]
        return pack_columns(np.concatenate(rows), code)

    def refine(self, asked: Refinement) -> tuple[bytes, bytes]:
        code, frame = asked.code, self._frames[asked.frame]
        more = b""
        if asked.rows:
            more = pack_columns(parities(code, frame, asked.first_row, asked.rows), code)
        return more, _words.pick_bits(frame, code.lift, asked.positions)


def pack_columns(columns: Words, code: Code) -> bytes:
    return _words.extract(columns, _LANES[code.lift])


def unpack_columns(bits: bytes, code: Code, count: int) -> Words:
    """Give each `lift` bits a word of their own, and zeros once the bits run out."""
    return _words.deposit(bits, _LANES[code.lift], count)


def _frames_of(bits: bytes, encoding: Encoding) -> list[Words]:
    code, count, span = encoding
    if count == 1:
        return [unpack_columns(bits, code, code.columns)]
    frames = np.zeros((count, code.columns), np.uint64)
    frames[:, :span] = unpack_columns(bits, code, count * span).reshape(count, span)
    return list(frames)

"""Reads a `Fold` request: checks every size and range, and works out how long each answer is.

It never sees key, so both sides read a request alike. A fault raises ValueError.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from common.codes.code import Code
from common.folding._words import deposit, from_gaps, ones
from common.folding.design import Design, grown_code
from common.folding.matrix import TOP_LEVEL, MatrixShape, unpack_flags
from common.keys.arrays import Words
from common.pb import fold_v1_pb2 as pb

MOST_SELECTIONS = 32
MOST_CUTS = 3
MOST_FRAMES = 4096
MOST_DEPTH = 24
_ALL = np.uint64(2**64 - 1)


class Cut(NamedTuple):
    depth: int
    picks: Sequence[int] = (0,)
    seed: int = 0


class Encoding(NamedTuple):
    code: Code
    frames: int
    span: int  # the columns of each frame that hold selected bits


class Selection(NamedTuple):
    cuts: Sequence[Cut]
    mask: Words
    bits: int  # under the mask, for all picks
    copies: int  # of the mask: one for each of the last cut's picks
    aligned: bool  # each word depends on one stretch alone
    kept: Words | None  # the lanes that take part, if a vector mixes stretches and omits some
    encoding: Encoding | None

    @property
    def size(self) -> int:
        if not (encoding := self.encoding):
            return self.bits
        return encoding.frames * encoding.code.design_rows * encoding.code.lift

    def put_back(self, bits: bytes) -> Words:
        """Spread one bit for each selected out under the mask, with zeros elsewhere."""
        return deposit(bits, self.mask, self.copies * len(self.mask))


class OpenFrame(NamedTuple):
    code: Code
    rows: int  # that have been sent


class Refinement(NamedTuple):
    frame: int
    code: Code
    first_row: int
    rows: int
    positions: bytes


class Questions(NamedTuple):
    selections: list[Selection]
    refinements: list[Refinement]
    sizes: list[int]  # of the answer's parts, in bits
    frames: list[OpenFrame]  # that can be refined after this request


def read_questions(request: pb.Fold, shape: MatrixShape, frames: Sequence[OpenFrame]) -> Questions:
    _require(len(request.selections) <= MOST_SELECTIONS, "there are too many selections")
    selections, mask = [], None
    # No honest request comes near this, and it bounds the memory that one can take.
    room = 4 * shape.words + 2**16
    for message in request.selections:
        selection, mask = _read_selection(message, shape, mask)
        selections.append(selection)
        room -= selection.copies * len(selection.mask)
        if encoding := selection.encoding:
            room -= encoding.frames * encoding.code.columns
        _require(room >= 0, "the selections are too large for the block")
    sizes = [selection.size for selection in selections]

    frames = list(frames)
    _require(len(request.refinements) <= len(frames), "there are more refinements than frames")
    refinements = [_read_refinement(message, frames) for message in request.refinements]
    for refinement in refinements:
        sizes += refinement.rows * refinement.code.lift, len(refinement.positions) // 4
    _require(any(sizes), "the request asks for nothing")

    if encodings := [selection.encoding for selection in selections if selection.encoding]:
        frames = [OpenFrame(e.code, e.code.design_rows) for e in encodings for _ in range(e.frames)]
        _require(len(frames) <= MOST_FRAMES, "there are too many frames")
    return Questions(selections, refinements, sizes, frames)


def _read_selection(
    message: pb.Selection, shape: MatrixShape, previous: Words | None
) -> tuple[Selection, Words]:
    """Also give the mask as it was sent."""
    _require(len(message.cuts) <= MOST_CUTS, "there are too many cuts")
    cuts = [Cut(cut.depth, list(cut.picks), cut.seed) for cut in message.cuts]
    length, copies, level, aligned = shape.words, 1, 0, True
    for depth, picks, seed in cuts:
        _require(copies == 1, "only the last cut may have several picks")
        _require(depth <= MOST_DEPTH and 0 < len(picks) <= 2 * depth + 1, "a cut is too large")
        _require(not max(picks) >> depth, "a pick is outside its cut")
        length, copies, level = -(-length >> depth), len(picks), level + depth
        aligned &= not seed and level <= TOP_LEVEL

    mask = sent = _read_mask(message, length, previous)
    lanes, left_out = shape.lanes, message.left_out
    if left_out:
        _require(len(left_out) == -(-shape.stretches // 8), "the bitmap does not fit the stretches")
        lanes = lanes * ~unpack_flags(left_out, shape.stretches)
    if aligned:
        mask = (sent.reshape(-1, shape.stretches) & lanes).ravel()
    bits = copies * ones(mask)
    encoding = _read_encoding(message.encoding, bits) if message.HasField("encoding") else None
    kept = lanes if left_out and not aligned else None
    return Selection(cuts, mask, bits, copies, aligned, kept, encoding), sent


def _read_mask(message: pb.Selection, length: int, previous: Words | None) -> Words:
    match message.WhichOneof("mask"):
        case "bitmap":
            bitmap = message.bitmap
            _require(len(bitmap) == 8 * length, "the mask does not fit the vector")
            return np.frombuffer(bitmap, np.uint64)
        case "gaps":
            return from_gaps(message.gaps, length)
        case "rest":
            if previous is None or len(previous) != length:
                raise ValueError("no earlier mask fits the vector")
            return ~previous
    return np.full(length, _ALL)


def _read_encoding(message: pb.Encoding, bits: int) -> Encoding:
    frames, sent = message.frames, message.design
    _require(0 < frames <= MOST_FRAMES, "there are no frames, or too many")
    code = grown_code(Design(*(getattr(sent, name) for name in Design._fields)))
    span = -(-bits // (frames * code.lift))
    _require((frames - 1) * span * code.lift < bits, "a frame is empty")
    _require(span <= code.columns, "the bits overflow the frames")
    return Encoding(code, frames, span)


def _read_refinement(message: pb.Refinement, frames: list[OpenFrame]) -> Refinement:
    index, rows, positions = message.frame, message.rows, message.positions
    _require(index < len(frames), "the request names a frame that is not open")
    code, sent = frames[index]
    _require(sent + rows <= code.rows, "too many rows")
    _require(not len(positions) % 4, "the positions are ragged")
    highest = np.frombuffer(positions, "<u4").max(initial=0)
    _require(highest < code.length, "a position is outside the frame")
    frames[index] = OpenFrame(code, sent + rows)
    return Refinement(index, code, sent, rows, positions)


def _require(allowed: object, otherwise: str) -> None:
    if not allowed:
        raise ValueError(otherwise)

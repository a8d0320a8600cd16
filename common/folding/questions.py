"""Reads a `Fold` request: checks every size and range, and works out how long each answer is.

It never sees key, so both sides read a request alike. A fault raises ValueError.
"""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from common.codes._word import highest_position
from common.codes.code import Code
from common.folding._selection import Selection
from common.folding.design import Design, grown_code
from common.folding.matrix import MatrixShape
from common.pb import fold_v1_pb2 as pb

MOST_SELECTIONS = 32
MOST_FRAMES = 4096
_design_fields = attrgetter(*Design._fields)


class Cut(NamedTuple):
    depth: int
    picks: Sequence[int] = (0,)
    seed: int = 0


class Encoding(NamedTuple):
    code: Code
    frames: int
    span: int  # the columns of each frame that hold selected bits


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
    selections: list[Selection] = []
    # No honest request comes near this, and it bounds the memory that one can take.
    room = 4 * shape.words + 2**16
    for message in request.selections:
        selection = Selection(message, shape, selections[-1] if selections else None)
        selections.append(selection)
        room -= selection.copies * selection.length
        if message.HasField("encoding"):
            selection.encoding = encoding = _read_encoding(message.encoding, selection.bits)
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


def _read_encoding(message: pb.Encoding, bits: int) -> Encoding:
    frames = message.frames
    _require(0 < frames <= MOST_FRAMES, "there are no frames, or too many")
    code = grown_code(Design._make(_design_fields(message.design)))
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
    _require(highest_position(positions) < code.length, "a position is outside the frame")
    frames[index] = OpenFrame(code, sent + rows)
    return Refinement(index, code, sent, rows, positions)


def _require(allowed: object, otherwise: str) -> None:
    if not allowed:
        raise ValueError(otherwise)

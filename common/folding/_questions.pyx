"""Reads a `Fold` request: checks every size and range, and works out how long each answer is.

It never sees key, so both sides read a request alike. A fault raises ValueError.
"""

from functools import lru_cache

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from common.folding cimport _wire as wire
from common.folding._arena cimport Arena
from common.folding._encoder cimport Encoder
from common.folding._masks cimport Vector
from common.folding._selection cimport Selection, read_selection
from common.folding._wire cimport Field, Span
from common.folding._words cimport STRETCH_ROWS

from common.folding.design import KEPT_CODES, Design, grown_code

cdef extern from "circulant.h" nogil:
    uint32_t read_position(const uint8_t *positions, size_t index)

cdef enum:
    MOST_FRAMES = 4096
    SPARE_WORDS = 65536


cdef Vector vector_in(bytes data) noexcept:
    return Vector(<uint64_t *><char *>data, len(data) // 8)


@lru_cache(maxsize=KEPT_CODES)
def _encoder_for(*design):
    return Encoder(grown_code(Design(*design)))


@cython.final
cdef class Precedent:
    """What a block's requests so far have left for the next. It never changes once it is read.

    That is the open frames, each as its encoder and the rows sent; the mask that the next may
    descend from; and for each stretch, the parities and the bits that depended on it alone.
    """

    def __init__(self, size_t block_bits):
        cdef size_t whole = (block_bits - 1) // (64 * STRETCH_ROWS)
        last_lanes = (block_bits - 1) % (64 * STRETCH_ROWS) // STRETCH_ROWS + 1
        self.lanes = b"\xff" * (8 * whole) + (~<uint64_t>0 >> 64 - last_lanes).to_bytes(8, "little")
        self.parities = self.own_bits = bytes(len(self.lanes))
        self.frames, self.parent = [], b""

    def charged_to(self, size_t stretch):
        """Count the parities and the bits that reveal nothing of any other stretch."""
        if stretch >= vector_in(self.lanes).length:
            raise IndexError("there is no such stretch")
        return vector_in(self.parities).words[stretch], vector_in(self.own_bits).words[stretch]


cdef Precedent copy_of(Precedent original):
    cdef Precedent copy = Precedent.__new__(Precedent)
    copy.lanes, copy.parent, copy.frames = original.lanes, original.parent, original.frames
    copy.parities, copy.own_bits = original.parities, original.own_bits
    return copy


cdef bytes added(bytes counts, const int64_t *more):
    total = PyBytes_FromStringAndSize(NULL, len(counts))
    cdef Vector before = vector_in(counts), after = vector_in(total)
    cdef size_t i
    for i in range(after.length):
        after.words[i] = before.words[i] + more[i]
    return total


@cython.final
cdef class Questions:
    """`sizes` has the bits of each part of the answer; `syndrome` and `disclosed` add them up."""

    def __init__(self, bytes message not None, Precedent before not None):
        self.message, self.before, self.after = message, before, copy_of(before)
        self.arena, self.sizes = Arena(), []
        opened, refined = self.read_selections(), self.read_refinements()
        if not self.syndrome + self.disclosed:
            raise ValueError("the request asks for nothing")
        self.after.frames, self.new_frames = opened or refined, len(opened)

    def fit(self, list parts not None):
        """Say whether the parts of an answer have the right sizes."""
        return [len(part) for part in parts] == [(<size_t>size + 7) // 8 for size in self.sizes]

    cdef list read_selections(self):
        """Give the frames that they open."""
        cdef Span rest = Span(self.message, len(self.message))
        cdef Vector lanes = vector_in(self.before.lanes), parent = vector_in(self.before.parent)
        cdef Vector next_parent = Vector(NULL, 0)
        # No honest request comes near this, and it bounds the memory that one can take.
        cdef int64_t room = 4 * STRETCH_ROWS * lanes.length + SPARE_WORDS
        cdef Selection *selection
        cdef const Selection *previous = NULL
        cdef Field field, encoding
        cdef list opened = []
        while wire.read_field(&rest, &field):
            if field.number != wire.FOLD_SELECTIONS:
                continue
            if self.selection_count == MOST_SELECTIONS:
                raise ValueError("there are too many selections")
            selection = <Selection *>self.arena.take_zeros(sizeof(Selection))
            form = read_selection(selection, field.body, lanes, previous, parent, self.arena)
            previous = selection
            if form in (wire.SELECTION_BITMAP, wire.SELECTION_CHILDREN):
                next_parent = selection.sent_mask
            room -= selection.copies * selection.length
            encoding = wire.last_field(field.body, wire.SELECTION_ENCODING)
            if encoding.number:
                opened += self.read_encoding(selection, encoding.body)
                room -= selection.frames * selection.code.columns
            if room < 0 or len(opened) > MOST_FRAMES:
                raise ValueError("the selections are too large for the block")
            self.charge(selection)
            self.selections[self.selection_count] = selection
            self.selection_count += 1
        if self.selection_count:
            size = 8 * next_parent.length
            self.after.parent = PyBytes_FromStringAndSize(<char *>next_parent.words, size)
        return opened

    cdef list read_encoding(self, Selection *selection, Span message):
        cdef uint64_t frames = wire.last_field(message, wire.ENCODING_FRAMES).value
        if not 0 < frames <= MOST_FRAMES:
            raise ValueError("there are no frames, or too many")
        cdef Span design = wire.last_field(message, wire.ENCODING_DESIGN).body
        cdef Encoder encoder = _encoder_for(
            *[wire.last_field(design, 1 + i).value for i in range(<int>wire.DESIGN_FIELDS)]
        )
        cdef size_t lift = encoder.view.lift
        cdef size_t span = (selection.bits + frames * lift - 1) // (frames * lift)
        if (frames - 1) * span * lift >= selection.bits:
            raise ValueError("a frame is empty")
        if span > encoder.view.columns:
            raise ValueError("the bits overflow the frames")
        selection.code, selection.frames, selection.span = &encoder.view, frames, span
        selection.size = frames * encoder.view.design_rows * lift
        return [(encoder, encoder.view.design_rows)] * frames

    cdef int charge(self, const Selection *selection) except -1:
        self.sizes.append(selection.size)
        if not selection.cuts and not selection.code:
            self.disclosed += selection.size
            self.after.own_bits = added(self.after.own_bits, selection.bits_by_stretch)
            return 0
        self.syndrome += selection.size
        if selection.bits_by_stretch and not selection.code:
            self.after.parities = added(self.after.parities, selection.bits_by_stretch)
        return 0

    cdef list read_refinements(self):
        """Give the frames that were open, with their new counts of rows."""
        cdef Span rest = Span(self.message, len(self.message))
        cdef Field field
        cdef list frames = self.before.frames.copy()
        self.refinements = <Refinement *>self.arena.take(len(frames) * sizeof(Refinement))
        while wire.read_field(&rest, &field):
            if field.number == wire.FOLD_REFINEMENTS:
                self.read_refinement(field.body, frames)
        return frames

    cdef int read_refinement(self, Span message, list frames) except -1:
        cdef uint64_t index = wire.last_field(message, wire.REFINEMENT_FRAME).value
        cdef uint64_t rows = wire.last_field(message, wire.REFINEMENT_ROWS).value
        cdef Span positions = wire.last_field(message, wire.REFINEMENT_POSITIONS).body
        if self.refinement_count == <size_t>len(frames):
            raise ValueError("there are more refinements than frames")
        if index >= <size_t>len(frames):
            raise ValueError("the request names a frame that is not open")
        cdef Encoder encoder
        cdef size_t sent, named = positions.size // 4, i
        encoder, sent = frames[index]
        if rows > encoder.view.rows - sent:
            raise ValueError("too many rows")
        if positions.size % 4:
            raise ValueError("the positions are ragged")
        for i in range(named):
            if read_position(positions.data, i) >= encoder.view.columns * encoder.view.lift:
                raise ValueError("a position is outside the frame")
        frames[index] = encoder, sent + rows
        self.refinements[self.refinement_count] = Refinement(
            index, &encoder.view, sent, rows, positions
        )
        self.refinement_count += 1
        self.sizes += [rows * encoder.view.lift, named]
        self.syndrome += rows * encoder.view.lift
        self.disclosed += named
        return 0

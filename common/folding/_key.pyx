"""One side's key, laid out for folding. Alice answers from hers; Bob compares with his.

The matrix has 256 rows, with one word of each stretch in each. So word i belongs to stretch
i mod `stretches`, and that stays true when whole rows are XORed together.
"""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from common.folding._arena cimport Arena
from common.folding._encoder cimport CodeView, encode
from common.folding._questions cimport Questions, Refinement
from common.folding._selection cimport Selection, Step
from common.folding._wire cimport Span
from common.folding._words cimport STRETCH_ROWS, keep_lanes, kernel, pack, unpack

cdef extern from "circulant.h" nogil:
    uint32_t read_position(const uint8_t *positions, size_t index)


@cython.final
cdef class FoldedKey:
    """It must see the same requests as the `Questions` that it is given, in the same order."""

    def __init__(self, key):
        self.bits = key.length
        self.stretches = (self.bits + 64 * STRETCH_ROWS - 1) // (64 * STRETCH_ROWS)
        self.matrix_memory, self.fold_memory, self.frame_memory = Arena(), Arena(), Arena()
        self.take_back(key)

    @property
    def original(self):
        if self._original is None:
            raise RuntimeError("the key has been put away")
        return self._original

    def put_away(self):
        """Keep only the open frames. Changes to the matrix are lost, so this is not for Bob."""
        self._original = self._data = None
        self.data.data = self.laid_out = NULL
        self.matrix_memory.clear()

    def take_back(self, key):
        if key.length != self.bits:
            raise ValueError("this is not the key that was put away")
        self._original, self._data = key, key.data
        self.data = Span(self._data, len(self._data))

    def answer(self, Questions questions not None):
        cdef Arena arena = Arena()
        cdef const Selection *selection
        cdef Refinement *asked
        cdef list parts = [], refined = []
        for asked in questions.refinements[: questions.refinement_count]:
            refined.append(packed(self.more_parities(asked, arena), asked.rows, asked.code, arena))
            refined.append(as_bytes(self.named_bits(asked, arena), asked.positions.size // 4))
        if questions.new_frames:
            self.make_room_for_frames(questions.new_frames)
        for selection in questions.selections[: questions.selection_count]:
            if selection.code:
                rows = selection.frames * selection.code.design_rows
                parities = self.open_frames(selection, arena)
                parts.append(packed(parities, rows, selection.code, arena))
            else:
                parts.append(as_bytes(self.select(selection, arena), selection.bits))
        self.forget_fold()
        return parts + refined

    cdef uint64_t *matrix(self) except NULL nogil:
        if not self.laid_out:
            if not self.data.data:
                with gil:
                    raise RuntimeError("the key has been put away")
            self.laid_out = self.matrix_memory.words(STRETCH_ROWS * self.stretches)
            kernel.lay_out(self.data.data, self.data.size, self.laid_out, self.stretches)
        return self.laid_out

    cdef const uint64_t *fold(self, const Selection *selection) except NULL nogil:
        """Give the vector that the mask applies to. It lasts until the next is folded."""
        if self.folded and not selection.lanes:
            if not memcmp(self.folded_by, selection.steps, sizeof(self.folded_by)):
                return self.folded
        self.forget_fold()
        cdef const uint64_t *vector = self.matrix()
        cdef size_t words = STRETCH_ROWS * self.stretches, i
        cdef const Step *step
        cdef uint64_t *result
        if selection.lanes:
            result = self.fold_memory.words(words)
            keep_lanes(result, vector, words, selection.lanes, self.stretches)
            vector = result
        for i in range(selection.cuts):
            step = &selection.steps[i]
            result = self.fold_memory.words((step.count + 1) * step.cut.piece)
            kernel.fold(vector, step.cut, step.picks, step.count, result)
            vector = result
        if not selection.lanes:
            self.folded = vector
            memcpy(self.folded_by, selection.steps, sizeof(self.folded_by))
        return vector

    cdef void forget_fold(self) noexcept nogil:
        """Whoever changes the matrix must call this."""
        self.folded = NULL
        self.fold_memory.clear()

    cdef uint64_t *select(self, const Selection *selection, Arena arena) except NULL nogil:
        """Pack the selected bits, with zeros enough to fill their frames."""
        cdef size_t length = selection.mask.length, room = selection.bits
        if selection.code:
            room = selection.frames * selection.span * selection.code.lift
        cdef uint64_t *bits = arena.zeros(room // 64 + 1)
        cdef const uint64_t *vector = self.fold(selection)
        kernel.extract(vector, selection.copies * length, selection.mask.words, length, bits)
        return bits

    cdef int make_room_for_frames(self, size_t count) except -1 nogil:
        """Close those that are open."""
        self.frame_memory.clear()
        self.frames = <uint64_t **>self.frame_memory.take(count * sizeof(uint64_t *))
        self.frame_count = 0
        return 0

    cdef uint64_t *open_frames(self, const Selection *selection, Arena arena) except NULL nogil:
        """Give the design rows' parities, one word a row, frame after frame."""
        cdef const CodeView *code = selection.code
        cdef size_t span = selection.span, i
        cdef uint64_t *columns = arena.words(selection.frames * span)
        cdef uint64_t *parities = arena.words(selection.frames * code.design_rows)
        cdef uint64_t *frame
        unpack(columns, selection.frames * span, code.lift, self.select(selection, arena))
        for i in range(selection.frames):
            frame = self.frames[self.frame_count] = self.frame_memory.zeros(code.columns)
            self.frame_count += 1
            memcpy(frame, columns + i * span, 8 * span)
            encode(code, frame, 0, code.design_rows, parities + i * code.design_rows)
        return parities

    cdef uint64_t *more_parities(self, const Refinement *asked, Arena arena) except NULL nogil:
        cdef uint64_t *parities = arena.words(asked.rows)
        encode(asked.code, frame_for(self, asked), asked.first_row, asked.rows, parities)
        return parities

    cdef uint64_t *named_bits(self, const Refinement *asked, Arena arena) except NULL nogil:
        cdef const uint64_t *frame = frame_for(self, asked)
        cdef size_t count = asked.positions.size // 4, lift = asked.code.lift, at, i
        cdef uint64_t *bits = arena.zeros(count // 64 + 1)
        for i in range(count):
            at = read_position(asked.positions.data, i)
            bits[i // 64] |= (frame[at // lift] >> at % lift & 1) << i % 64
        return bits


cdef const uint64_t *frame_for(FoldedKey key, const Refinement *asked) except NULL nogil:
    if asked.frame >= key.frame_count:
        with gil:
            raise RuntimeError("the key has not opened that frame")
    return key.frames[asked.frame]


cdef bytes as_bytes(const uint64_t *bits, size_t count):
    return PyBytes_FromStringAndSize(<const char *>bits, (count + 7) // 8)


cdef bytes packed(const uint64_t *parities, size_t rows, const CodeView *code, Arena arena):
    cdef uint64_t *bits = arena.words(rows * code.lift // 64 + 1)
    pack(parities, rows, code.lift, bits)
    return as_bytes(bits, rows * code.lift)

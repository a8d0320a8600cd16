"""One selection of a `Fold` request: checked as it is read, and applied to a key in one call."""

import numpy as np

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from common.folding._words cimport Cut, cut_of, kernel

from common.folding.matrix import TOP_LEVEL

cdef enum:
    MOST_CUTS = 3
    MOST_DEPTH = 24

cdef object WORD = np.dtype(np.uint64), COUNT = np.dtype(np.int64)
cdef object empty = np.empty, zeros = np.zeros


ctypedef struct Step:
    Cut cut
    size_t count
    uint32_t picks[2 * MOST_DEPTH + 1]


# Scratch words live in bytes objects, which are much quicker to make than arrays.
cdef inline bytes room_for(size_t words):
    return PyBytes_FromStringAndSize(NULL, 8 * words)


cdef inline uint64_t *words_of(bytes room) noexcept:
    return <uint64_t *><char *>room


cdef bytes filled(size_t words, uint8_t byte):
    room = room_for(words)
    memset(words_of(room), byte, 8 * words)
    return room


cdef Py_ssize_t last_word(bytes gaps, size_t length) except -1:
    """Check a list of gaps, and give the word that its last bit is in."""
    cdef const uint8_t *source = gaps
    cdef uint64_t at = 0
    cdef size_t shift = 0, i
    for i in range(<size_t>len(gaps)):
        at += <uint64_t>(source[i] & 127) << shift
        if at >= 64 * length or shift > 28:
            raise ValueError("a gap leads outside the vector")
        at, shift = at + (source[i] < 128), (shift + 7) * (source[i] >> 7)
    if shift:
        raise ValueError("the last gap is cut short")
    return (at - 1) // 64 if at else 0


cdef void set_bits(bytes gaps, uint64_t *mask) noexcept:
    """The gaps must have passed `last_word`. Their lengths are random, so nothing branches."""
    cdef const uint8_t *source = gaps
    cdef uint64_t at = 0, is_whole
    cdef size_t shift = 0, i
    for i in range(<size_t>len(gaps)):
        at += <uint64_t>(source[i] & 127) << shift
        is_whole = source[i] < 128
        mask[at // 64] |= is_whole << at % 64
        at, shift = at + is_whole, (shift + 7) * (1 - is_whole)


cdef void keep_lanes(uint64_t *out, const uint64_t *vector, size_t length, const uint64_t *lanes,
                     size_t stretches) noexcept:
    cdef size_t row, i
    for row in range(length // stretches):
        for i in range(stretches):
            out[row * stretches + i] = vector[row * stretches + i] & lanes[i]


@cython.final
cdef class Selection:
    """A fault in the message raises ValueError."""

    cdef Step steps[MOST_CUTS]
    cdef size_t stretches, matrix_words
    cdef size_t extent  # of the mask: its later words are zeros, and are not stored
    cdef bytes mask, sent_mask, lanes
    cdef bint leaves_out
    cdef readonly size_t cuts, length, copies, bits
    cdef readonly object bits_by_stretch
    cdef public object encoding

    def __init__(self, message, shape, Selection previous):
        self.stretches, self.matrix_words = shape.stretches, shape.words
        cdef bint is_aligned = self.read_cuts(message.cuts)
        self.read_mask(message, previous)
        self.read_lanes(shape.lanes, message.left_out)
        if is_aligned:
            self.count_by_stretch()
        else:
            self.mask = self.sent_mask
            self.count()

    cdef bint read_cuts(self, cuts) except -1:
        """Say whether each word still depends on one stretch alone."""
        if len(cuts) > MOST_CUTS:
            raise ValueError("there are too many cuts")
        cdef size_t depth, count, level = 0, i
        cdef uint32_t seeds = 0
        cdef Step *step
        self.length, self.copies, self.cuts = self.matrix_words, 1, len(cuts)
        for step in self.steps[: self.cuts]:
            cut = cuts[step - self.steps]
            depth, picks = cut.depth, cut.picks
            count = len(picks)
            if self.copies > 1:
                raise ValueError("only the last cut may have several picks")
            if depth > MOST_DEPTH or not 0 < count <= 2 * depth + 1:
                raise ValueError("a cut is too large")
            step.cut, step.count = cut_of(self.length, depth, cut.seed), count
            for i in range(count):
                step.picks[i] = picks[i]
                if step.picks[i] >> depth:
                    raise ValueError("a pick is outside its cut")
            self.length, self.copies = step.cut.piece, count
            level, seeds = level + depth, seeds | step.cut.seed
        return not seeds and level <= <size_t>TOP_LEVEL

    cdef void read_mask(self, message, Selection previous) except *:
        cdef size_t i, last
        self.extent, kind = self.length, message.WhichOneof("mask")
        if kind == "bitmap":
            self.sent_mask = message.bitmap
            if <size_t>len(self.sent_mask) != 8 * self.length:
                raise ValueError("the mask does not fit the vector")
        elif kind == "gaps":
            gaps = message.gaps
            last = last_word(gaps, self.length)
            if self.copies == 1:  # a few bits of the key itself then cost a few rows
                self.extent = min(self.length, (last // self.stretches + 1) * self.stretches)
            self.sent_mask = filled(self.extent, 0)
            set_bits(gaps, words_of(self.sent_mask))
        else:
            self.sent_mask = filled(self.length, 0xFF)
            if kind == "rest":
                if previous is None or previous.length != self.length:
                    raise ValueError("no earlier mask fits the vector")
                for i in range(previous.extent):
                    words_of(self.sent_mask)[i] = ~words_of(previous.sent_mask)[i]

    cdef void read_lanes(self, all_lanes, bytes left_out) except *:
        cdef const uint8_t *flags = left_out
        cdef size_t i
        self.lanes, self.leaves_out = all_lanes.tobytes(), len(left_out)
        if self.leaves_out:
            if <size_t>len(left_out) != (self.stretches + 7) // 8:
                raise ValueError("the bitmap does not fit the stretches")
            for i in range(self.stretches):
                if flags[i // 8] >> i % 8 & 1:
                    words_of(self.lanes)[i] = 0

    cdef void count(self) except *:
        cdef int64_t total = 0
        kernel.count_ones(words_of(self.mask), self.extent, &total, 1)
        self.bits = self.copies * total

    cdef void count_by_stretch(self) except *:
        """Here the mask alone can leave stretches out."""
        self.mask, self.leaves_out = room_for(self.extent), False
        cdef uint64_t *mask = words_of(self.mask)
        cdef const uint64_t *sent = words_of(self.sent_mask)
        keep_lanes(mask, sent, self.extent, words_of(self.lanes), self.stretches)
        self.bits_by_stretch = zeros(self.stretches, COUNT)
        cdef int64_t[::1] counts = self.bits_by_stretch
        kernel.count_ones(mask, self.extent, &counts[0], self.stretches)
        cdef size_t i
        for i in range(self.stretches):
            counts[i] *= self.copies
            self.bits += counts[i]

    @property
    def size(self):
        if self.encoding is None:
            return self.bits
        code, frames, _ = self.encoding
        return frames * code.design_rows * code.lift

    cdef const uint64_t *fold(self, const uint64_t[::1] matrix, list rooms) except NULL:
        """Give the vector that the mask applies to. `rooms` keeps it alive."""
        if <size_t>matrix.shape[0] != self.matrix_words:
            raise ValueError("the key is not of the selection's block")
        cdef const uint64_t *vector = &matrix[0]
        cdef uint64_t *folded
        cdef Step *step
        if self.leaves_out:
            rooms.append(room_for(self.matrix_words))
            folded = words_of(rooms[0])
            keep_lanes(folded, vector, self.matrix_words, words_of(self.lanes), self.stretches)
            vector = folded
        for step in self.steps[: self.cuts]:
            room = room_for((step.count + 1) * step.cut.piece)
            rooms.append(room)
            kernel.fold(vector, step.cut, step.picks, step.count, words_of(room))
            vector = words_of(room)
        return vector

    def take_from(self, const uint64_t[::1] matrix not None):
        cdef list rooms = []
        cdef const uint64_t *vector = self.fold(matrix, rooms)
        packed = room_for(self.bits // 64 + 1)
        kernel.extract(
            vector, self.copies * self.extent, words_of(self.mask), self.extent, words_of(packed)
        )
        return packed[: (self.bits + 7) // 8]

    def put_back(self, bytes bits not None, const uint64_t[::1] matrix=None):
        cdef size_t words = self.bits // 64 + 1, used = self.copies * self.extent, copy, i
        packed, result = filled(words, 0), empty(self.copies * self.length, WORD)
        memcpy(words_of(packed), <char *>bits, min(<size_t>len(bits), 8 * words))
        cdef uint64_t[::1] spread = result
        cdef uint64_t *out = &spread[0]
        cdef const uint64_t *mask = words_of(self.mask)
        kernel.deposit(out, used, mask, self.extent, words_of(packed))
        memset(out + used, 0, 8 * (spread.shape[0] - used))
        if matrix is None:
            return result
        cdef list rooms = []
        cdef const uint64_t *own = self.fold(matrix, rooms)
        cdef size_t extent = self.extent
        for copy in range(self.copies):
            for i in range(extent):
                out[copy * extent + i] ^= own[copy * extent + i] & mask[i]
        return result

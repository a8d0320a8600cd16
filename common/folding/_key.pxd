cimport cython
from libc.stdint cimport uint8_t, uint64_t

from common.folding._arena cimport Arena
from common.folding._questions cimport Questions, Refinement
from common.folding._selection cimport MOST_CUTS, Selection, Step
from common.folding._wire cimport Span


@cython.final
cdef class FoldedKey:
    cdef object _original
    cdef bytes _data
    cdef Span data
    cdef size_t bits, stretches, frame_count
    cdef Arena matrix_memory, fold_memory, frame_memory
    cdef uint64_t *laid_out
    cdef uint64_t **frames
    cdef const uint64_t *folded
    cdef Step folded_by[MOST_CUTS]

    cdef uint64_t *matrix(self) except NULL nogil
    cdef const uint64_t *fold(self, const Selection *selection) except NULL nogil
    cdef void forget_fold(self) noexcept nogil
    cdef uint64_t *select(self, const Selection *selection, Arena arena) except NULL nogil
    cdef int make_room_for_frames(self, size_t count) except -1 nogil
    cdef uint64_t *open_frames(self, const Selection *selection, Arena arena) except NULL nogil
    cdef uint64_t *more_parities(self, const Refinement *asked, Arena arena) except NULL nogil
    cdef uint64_t *named_bits(self, const Refinement *asked, Arena arena) except NULL nogil

cimport cython
from libc.stdint cimport uint64_t

from common.folding._arena cimport Arena
from common.folding._encoder cimport CodeView
from common.folding._masks cimport Vector
from common.folding._selection cimport Selection
from common.folding._wire cimport Span

cdef enum:
    MOST_SELECTIONS = 32

ctypedef struct Refinement:
    size_t frame
    const CodeView *code
    size_t first_row, rows
    Span positions


@cython.final
cdef class Precedent:
    cdef bytes lanes, parent, parities, own_bits
    cdef list frames


@cython.final
cdef class Questions:
    cdef readonly Precedent after
    cdef readonly list sizes
    cdef readonly size_t syndrome, disclosed
    cdef Selection *selections[MOST_SELECTIONS]
    cdef Refinement *refinements
    cdef size_t selection_count, refinement_count, new_frames
    cdef Precedent before
    cdef bytes message
    cdef Arena arena

    cdef list read_selections(self)
    cdef list read_encoding(self, Selection *selection, Span message)
    cdef int charge(self, const Selection *selection) except -1
    cdef list read_refinements(self)
    cdef int read_refinement(self, Span message, list frames) except -1


cdef Vector vector_in(bytes data) noexcept

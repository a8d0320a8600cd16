from libc.stdint cimport uint64_t

from common.folding._arena cimport Arena
from common.folding._wire cimport Span, Writer

ctypedef struct Vector:
    uint64_t *words
    size_t length

cdef uint64_t *padded(Span bits, size_t count, Arena arena) except NULL nogil
cdef int read_gaps(Span gaps, Vector mask) except -1 nogil
cdef int read_children(Span message, Vector parent, Vector mask, Arena arena) except -1
cdef int write_mask(Writer *out, Vector mask, Vector parent, Arena arena) except -1 nogil

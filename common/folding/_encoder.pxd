cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t

ctypedef struct CodeView:
    unsigned lift, columns, edges, design_rows, rows
    const uint32_t *edge_column
    const uint8_t *edge_shift
    const uint32_t *row_start
    const uint32_t *row_end


@cython.final
cdef class Encoder:
    cdef object code
    cdef CodeView view


cdef void encode(
    const CodeView *code, const uint64_t *columns, size_t first, size_t rows, uint64_t *parities
) noexcept nogil

"""Computes the parities of a code word that has one word for each column."""

import numpy as np

cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t

cdef extern from "circulant.h" nogil:
    uint64_t circulant_rotate(uint64_t word, unsigned shift, unsigned lift)


@cython.final
cdef class Encoder:
    """Keeps a code alive for those who read it without the GIL."""

    def __init__(self, code):
        cdef const uint32_t[::1] column = code.edge_column, starts = code.row_start
        cdef const uint32_t[::1] ends = code.row_end
        cdef const uint8_t[::1] shift = code.edge_shift
        self.code = code
        self.view = CodeView(
            code.lift, code.columns, len(column), code.design_rows, code.rows,
            &column[0], &shift[0], &starts[0], &ends[0],
        )


cdef void encode(
    const CodeView *code, const uint64_t *columns, size_t first, size_t rows, uint64_t *parities
) noexcept nogil:
    cdef size_t row, edge
    cdef uint64_t word
    for row in range(rows):
        word = 0
        for edge in range(code.row_start[first + row], code.row_end[first + row]):
            word ^= circulant_rotate(
                columns[code.edge_column[edge]], code.edge_shift[edge], code.lift
            )
        parities[row] = word


def parities(code, const uint64_t[::1] columns not None, size_t first, size_t rows):
    """Give one word for each of `rows` block rows from the `first`."""
    if columns.shape[0] != code.columns or not rows or first + rows > code.rows:
        raise ValueError("the frame or the rows do not fit the code")
    cdef Encoder encoder = Encoder(code)
    result = np.empty(rows, np.uint64)
    cdef uint64_t[::1] words = result
    encode(&encoder.view, &columns[0], first, rows, &words[0])
    return result

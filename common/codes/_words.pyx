"""Bit-level work on frames. Callers keep indices in range: see `Code` and `FrameLayout`."""

import numpy as np

from libc.stdint cimport uint8_t, uint32_t, uint64_t

cdef extern from "circulant.h" nogil:
    uint64_t circulant_rotate(uint64_t word, unsigned shift, unsigned lift)


def gather(const uint8_t[::1] source, const uint32_t[::1] table, unsigned lift):
    """Return words of `lift` bits in which position i is `source[table[i]]`, a 0 or a 1."""
    result = np.empty(table.shape[0] // lift, np.uint64)
    cdef uint64_t[::1] words = result
    cdef const uint32_t *index = &table[0]
    cdef const uint8_t *bit = &source[0]
    cdef Py_ssize_t column
    cdef unsigned lane
    cdef uint64_t word
    with nogil:
        for column in range(words.shape[0]):
            word = 0
            if lift == 64:  # a constant bound lets the compiler unroll the common case
                for lane in range(0, 64, 4):
                    word |= <uint64_t>(
                        (bit[index[lane]] + 2 * bit[index[lane + 1]])
                        + 4 * (bit[index[lane + 2]] + 2 * bit[index[lane + 3]])
                    ) << lane
            else:
                for lane in range(lift):
                    word |= <uint64_t>bit[index[lane]] << lane
            words[column] = word
            index += lift
    return result


def parities(
    const uint64_t[::1] words,
    const uint32_t[::1] edge_column,
    const uint8_t[::1] edge_shift,
    const uint32_t[::1] row_start,
    const uint32_t[::1] row_end,
    unsigned lift,
):
    """Return one word for each row: the parity of its range of edges."""
    result = np.empty(row_end.shape[0], np.uint64)
    cdef uint64_t[::1] rows = result
    cdef Py_ssize_t row, edge
    cdef uint64_t parity
    for row in range(rows.shape[0]):
        parity = 0
        for edge in range(row_start[row], row_end[row]):
            parity ^= circulant_rotate(words[edge_column[edge]], edge_shift[edge], lift)
        rows[row] = parity
    return result


def pick(const uint64_t[::1] words, const uint32_t[::1] positions, unsigned lift):
    """Return the bits at `positions`, packed most significant first."""
    result = bytearray((positions.shape[0] + 7) // 8)
    cdef uint8_t *packed = result
    cdef Py_ssize_t i
    for i in range(positions.shape[0]):
        packed[i >> 3] |= (words[positions[i] // lift] >> positions[i] % lift & 1) << (7 - (i & 7))
    return bytes(result)


def flip(uint8_t[::1] packed, const uint32_t[::1] positions, Py_ssize_t offset):
    """Invert the bits at `offset + positions`, counted most significant first."""
    cdef Py_ssize_t i, bit
    for i in range(positions.shape[0]):
        bit = offset + positions[i]
        packed[bit >> 3] ^= 0x80 >> (bit & 7)

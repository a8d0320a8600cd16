"""Bit-level work on frames. Positions travel as little-endian 32-bit numbers in bytes."""

import numpy as np

cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

cdef extern from "circulant.h" nogil:
    uint64_t circulant_rotate(uint64_t word, unsigned shift, unsigned lift)
    uint32_t read_position(const uint8_t *positions, size_t index)

cdef enum:
    RUN = 4
RUN_BITS = RUN

cdef uint8_t BITS_OF[256][8]
for _byte in range(256):
    for _bit in range(8):
        BITS_OF[_byte][_bit] = _byte >> (7 - _bit) & 1


cdef void unpack(uint8_t *bits, bytes packed, size_t start, size_t count) except *:
    """Write one byte for each bit. Up to seven more may be written on either side."""
    if start + count > 8 * <size_t>len(packed):
        raise ValueError("the bits do not fill the frame")
    cdef const uint8_t *source = packed
    cdef size_t i
    for i in range((start % 8 + count + 7) // 8):
        memcpy(bits - start % 8 + 8 * i, BITS_OF[source[start // 8 + i]], 8)


cdef inline uint64_t gather(const uint8_t *bit, const uint32_t *index, unsigned lift) noexcept nogil:
    cdef uint64_t word = 0
    cdef unsigned lane
    if lift == 1:
        return bit[index[0]]
    for lane in range(0, lift, 4):
        word |= <uint64_t>(
            (bit[index[lane]] + 2 * bit[index[lane + 1]])
            + 4 * (bit[index[lane + 2]] + 2 * bit[index[lane + 3]])
        ) << lane
    return word


cdef inline uint64_t gather_runs(const uint8_t *bit, const uint32_t *start,
                                 unsigned lift) noexcept nogil:
    cdef uint64_t word = 0
    cdef unsigned i
    for i in range(lift // RUN):  # the product brings the low bits of four bytes to its top
        word = word >> RUN | <uint64_t>(read_position(bit + start[i], 0) * 0x10204080U >> 28) << 60
    return word >> 64 - lift


@cython.final
cdef class CodeWord:
    """One frame of one side's key, laid out for a code, with the parities of all its rows."""

    cdef unsigned lift, lift_order
    cdef Py_ssize_t rows_given
    cdef readonly object columns
    cdef uint64_t[::1] words, parities

    def __init__(self, layout, bytes key not None, size_t start, bytes noise not None,
                 size_t noise_start=0):
        """Take the layout's key bits from bit `start` on, and its punctured bits from `noise`."""
        code = layout.code
        cdef size_t payload = layout.payload, punctured = layout.punctured
        cdef bytearray room = bytearray(payload + 2 * punctured + 48)
        cdef uint8_t *bits = <uint8_t *>room + 8
        cdef uint8_t *spare = bits + payload + punctured + 24
        unpack(bits, key, start, payload)
        unpack(spare, noise, noise_start, punctured)
        memcpy(bits + payload, spare, punctured)
        bits[payload + punctured] = 0

        cdef const uint32_t[::1] sources = layout.sources, runs = layout.run_sources
        cdef const uint8_t[::1] is_in_runs = layout.is_in_runs
        cdef unsigned lift = code.lift
        cdef Py_ssize_t column
        self.lift, self.lift_order = lift, code.lift.bit_length() - 1
        self.words = self.columns = np.empty(code.columns, np.uint64)
        with nogil:
            for column in range(self.words.shape[0]):
                if is_in_runs[column]:
                    self.words[column] = gather_runs(bits, &runs[column * lift // RUN], lift)
                elif lift == 64:  # a constant lets the compiler unroll the common case
                    self.words[column] = gather(bits, &sources[column * 64], 64)
                else:
                    self.words[column] = gather(bits, &sources[column * lift], lift)
        self.encode(code.edge_column, code.edge_shift, code.row_start, code.row_end)

    cdef void encode(self, const uint32_t[::1] edge_column, const uint8_t[::1] edge_shift,
                     const uint32_t[::1] row_start, const uint32_t[::1] row_end) except *:
        cdef uint64_t[::1] running = np.empty(edge_column.shape[0] + 1, np.uint64)
        cdef const uint64_t *words = &self.words[0]
        cdef uint64_t parity = 0
        cdef unsigned lift = self.lift
        cdef Py_ssize_t i
        running[0] = 0
        for i in range(edge_column.shape[0]):
            parity ^= circulant_rotate(words[edge_column[i]], edge_shift[i], lift)
            running[i + 1] = parity
        self.parities = np.empty(row_end.shape[0], np.uint64)
        for i in range(row_end.shape[0]):
            self.parities[i] = running[row_start[i]] ^ running[row_end[i]]

    def next_parities(self, Py_ssize_t rows):
        """Give the next rows' checks: check i is bit i mod 8 of byte i // 8."""
        if not 0 <= rows <= self.parities.shape[0] - self.rows_given:
            raise ValueError("more rows than the code has")
        if not rows:
            return b""
        cdef bytearray result = bytearray((rows * self.lift + 7) // 8)
        cdef uint8_t *packed = result
        cdef size_t row, byte, width = self.lift // 8
        cdef uint64_t parity
        for row in range(<size_t>rows):
            parity = self.parities[self.rows_given + row]
            if not width:
                packed[row // 8] |= parity << row % 8
            for byte in range(width):
                packed[row * width + byte] = <uint8_t>(parity >> 8 * byte)
        self.rows_given += rows
        return bytes(result)

    def pick(self, bytes positions not None):
        """Give the bits at `positions`, packed most significant first."""
        cdef size_t count = len(positions) // 4, i
        if not count:
            return b""
        if highest_position(positions) >= self.words.shape[0] * self.lift:
            raise ValueError("a position is outside the frame")
        cdef bytearray result = bytearray((count + 7) // 8)
        cdef uint8_t *packed = result
        cdef const uint8_t *named = positions
        cdef uint32_t at, order = self.lift_order
        for i in range(count):
            at = read_position(named, i)
            packed[i // 8] |= (self.words[at >> order] >> (at & self.lift - 1) & 1) << (7 - i % 8)
        return bytes(result)


cpdef uint32_t highest_position(bytes positions):
    cdef const uint8_t *start = positions
    cdef uint32_t highest = 0
    cdef size_t i
    for i in range(<size_t>len(positions) // 4):
        highest = max(highest, read_position(start, i))
    return highest


def key_indices(layout, const uint32_t[::1] positions):
    """Give the index of the key bit at each position that holds one."""
    cdef const uint32_t[::1] sources = layout.sources
    result = np.empty(positions.shape[0], np.uint32)
    cdef uint32_t[::1] indices = result
    cdef Py_ssize_t i, count = 0, payload = layout.payload
    for i in range(positions.shape[0]):
        if positions[i] >= sources.shape[0]:
            raise ValueError("a position is outside the frame")
        indices[count] = sources[positions[i]]
        count += indices[count] < payload
    return result[:count]


def flip(uint8_t[::1] packed, const uint32_t[::1] indices, Py_ssize_t offset):
    """Invert the bits at `offset + indices`, counted most significant first."""
    cdef Py_ssize_t i, bit
    for i in range(indices.shape[0]):
        bit = offset + indices[i]
        if not 0 <= bit // 8 < packed.shape[0]:
            raise ValueError("an index is outside the key")
        packed[bit // 8] ^= 0x80 >> bit % 8


def row_starts(row_end):
    """Give each row's start: the nearest end before its own, among the rows listed earlier."""
    cdef Py_ssize_t rows = len(row_end), row, place
    # The cuts in a linked list, from which the rows are taken out again, last first.
    cdef const Py_ssize_t[::1] places = np.argsort(np.argsort(row_end))
    cdef const uint32_t[::1] cuts = np.sort(np.append(row_end, np.uint32(0)))
    cdef Py_ssize_t[::1] before = np.arange(-1, rows + 1), after = np.arange(1, rows + 3)
    result = np.empty(rows, np.uint32)
    cdef uint32_t[::1] starts = result
    for row in reversed(range(rows)):
        place = places[row] + 1
        starts[row] = cuts[before[place]]
        after[before[place]], before[after[place]] = after[place], before[place]
    return result

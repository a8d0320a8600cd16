"""Grows a quasi-cyclic code from its column degrees.

Both sides must grow the same code, so every step here is part of the wire protocol.
"""

import numpy as np

cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t

cdef extern from "circulant.h" nogil:
    uint64_t circulant_rotate(uint64_t word, unsigned shift, unsigned lift)

cdef extern from "words.h" nogil:
    uint64_t next_random(uint64_t *state)
    int __builtin_ctzll(unsigned long long)

cdef enum:
    MOST_DEGREE = 64
    LIGHT_DEGREE = 4  # a short cycle through such columns makes a light code word
    TRIES = 8


@cython.final
cdef class Growth:
    cdef unsigned lift, rows
    cdef uint64_t state
    cdef size_t edges, dealt
    cdef uint32_t[::1] edge_row, edge_column, deck, last_column
    cdef uint8_t[::1] edge_shift
    cdef uint64_t[:, ::1] differences  # of the shifts with which a column joins two rows

    def __init__(self, size_t edges, unsigned rows, unsigned lift):
        self.lift, self.rows, self.state = lift, rows, 1
        self.edge_row, self.edge_column = np.empty((2, edges), np.uint32)
        self.edge_shift = np.empty(edges, np.uint8)
        self.deck = np.arange(rows, dtype=np.uint32)
        self.last_column = np.full(rows, 0xFFFFFFFF, np.uint32)
        self.differences = np.zeros((rows, rows), np.uint64)

    cdef inline uint32_t below(self, uint64_t bound) noexcept nogil:
        return (next_random(&self.state) >> 32) * bound >> 32

    cdef uint64_t free_shifts(self, size_t first, uint32_t row) noexcept nogil:
        """Mark the shifts that close no cycle of four with the column's edges from `first` on."""
        cdef const uint64_t *differences = &self.differences[row, 0]
        cdef uint64_t taken = 0
        cdef size_t edge
        for edge in range(first, self.edges):
            taken |= circulant_rotate(
                differences[self.edge_row[edge]], -self.edge_shift[edge], self.lift
            )
        return ~taken & (~<uint64_t>0 >> 64 - self.lift)

    cdef void add_edge(self, size_t first, uint32_t column, uint32_t row) noexcept nogil:
        cdef unsigned wrap = self.lift - 1, shift = self.below(self.lift), other
        cdef uint64_t free = circulant_rotate(self.free_shifts(first, row), shift, self.lift)
        cdef uint64_t *differences = &self.differences[0, 0]
        cdef size_t edge, rows = self.rows, other_row
        if free:
            shift = shift + __builtin_ctzll(free) & wrap
        for edge in range(first, self.edges):
            other, other_row = self.edge_shift[edge], self.edge_row[edge]
            differences[row * rows + other_row] |= <uint64_t>1 << (shift - other & wrap)
            differences[other_row * rows + row] |= <uint64_t>1 << (other - shift & wrap)
        self.edge_row[self.edges], self.edge_column[self.edges] = row, column
        self.edge_shift[self.edges], self.last_column[row] = shift, column
        self.edges += 1

    cdef uint32_t deal_row(self, size_t first, uint32_t column, unsigned degree) noexcept nogil:
        """Draw rows like cards, so that all fill evenly. Put back one that suits badly."""
        cdef size_t place = 0, attempt
        cdef uint32_t row
        if self.dealt == self.rows:
            self.dealt = 0
        for attempt in range(TRIES):
            place = self.dealt + self.below(self.rows - self.dealt)
            row = self.deck[place]
            if self.last_column[row] != column:
                if degree > LIGHT_DEGREE or self.free_shifts(first, row):
                    break
        while self.last_column[self.deck[place]] == column:
            place = (place + 1) % self.rows
        row = self.deck[place]
        if place >= self.dealt:
            self.deck[place], self.deck[self.dealt] = self.deck[self.dealt], row
            self.dealt += 1
        return row

    cdef void add_columns(self, const uint8_t[::1] degrees, size_t twos,
                          uint32_t[::1] names) noexcept nogil:
        cdef size_t i, place, first
        cdef uint32_t row
        for i in range(<size_t>names.shape[0]):
            place = self.below(i + 1)
            names[i] = names[place]
            names[place] = i
        for i in range(<size_t>names.shape[0]):
            first = self.edges
            if i < twos:  # a broken staircase, which has no cycle
                row = i * (self.rows - 1) // twos
                self.add_edge(first, names[i], row)
                self.add_edge(first, names[i], row + 1)
            else:
                for _ in range(degrees[i]):
                    self.add_edge(first, names[i], self.deal_row(first, names[i], degrees[i]))


def grow(const uint8_t[::1] degrees not None, unsigned rows, unsigned lift):
    """Give the row, column and shift of each edge. The degrees ascend from 2."""
    counts = np.bincount(degrees, minlength=3)
    cdef size_t twos = counts[2]
    if counts[:2].any() or len(counts) - 1 > min(rows, MOST_DEGREE) or twos >= rows:
        raise ValueError("the degrees do not fit the rows")
    if (np.diff(np.asarray(degrees, int)) < 0).any():
        raise ValueError("the degrees do not ascend")
    cdef Growth growth = Growth(np.sum(degrees, dtype=int), rows, lift)
    cdef uint32_t[::1] names = np.zeros(len(degrees), np.uint32)
    with nogil:
        growth.add_columns(degrees, twos, names)
    return np.asarray(growth.edge_row), np.asarray(growth.edge_column), np.asarray(growth.edge_shift)


def sort_into_halves(const uint32_t[::1] edge_row not None, size_t rows):
    """Give the order of the edges, by row and then by half, and the size of each half.

    Edges come lightest column first, so every other one gives each half the same mix.
    """
    cdef size_t edges = edge_row.shape[0], edge, row, start = 0, size
    order, sizes = np.empty(edges, np.intp), np.zeros((rows, 2), np.intp)
    cdef Py_ssize_t[::1] sorted_edges = order
    cdef Py_ssize_t[:, ::1] halves = sizes
    cdef size_t[:, ::1] places = np.empty((rows, 3), np.uintp)  # in each half, and in the row
    for edge in range(edges):
        if edge_row[edge] >= rows:
            raise ValueError("an edge lies outside the rows")
        halves[edge_row[edge], 0] += 1
    for row in range(rows):
        size = halves[row, 0]
        halves[row, 0] = (start + size + 1) // 2 - (start + 1) // 2  # those at even places
        halves[row, 1] = size - halves[row, 0]
        places[row, 0], places[row, 1], places[row, 2] = start, start + halves[row, 0], start
        start += size
    for edge in range(edges):
        row = edge_row[edge]
        sorted_edges[places[row, places[row, 2] % 2]] = edge
        places[row, places[row, 2] % 2] += 1
        places[row, 2] += 1
    return order, sizes

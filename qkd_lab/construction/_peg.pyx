"""Progressive edge growth (Hu, Eleftheriou and Arnold) for quasi-cyclic codes.

The search runs on the lifted graph, with one bit for each copy of a base node.
"""

import numpy as np

cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t

cdef extern from "circulant.h" nogil:
    uint64_t circulant_rotate(uint64_t word, unsigned shift, unsigned lift)

cdef enum:
    LIGHT_DEGREE = 4


@cython.final
cdef class Growth:
    cdef unsigned lift
    cdef uint64_t every_copy, random_state
    cdef Py_ssize_t edges
    cdef uint32_t[::1] edge_row, edge_column, row_degree
    cdef uint8_t[::1] edge_shift, barred
    cdef uint64_t[::1] reached, reached_next, column_reached
    cdef const double[::1] row_target

    def __init__(self, Py_ssize_t edges, Py_ssize_t columns, row_target, lift, seed):
        self.lift, self.every_copy, self.random_state = lift, (1 << lift) - 1, seed
        self.row_target = row_target
        self.edge_row, self.edge_column = np.zeros((2, edges), np.uint32)
        self.edge_shift = np.zeros(edges, np.uint8)
        self.row_degree = np.zeros(len(row_target), np.uint32)
        self.barred = np.zeros(len(row_target), np.uint8)
        self.reached, self.reached_next = np.zeros((2, len(row_target)), np.uint64)
        self.column_reached = np.zeros(columns, np.uint64)

    cdef uint64_t random(self) noexcept nogil:
        """SplitMix64: the same stream on every platform and library version."""
        self.random_state += 0x9E3779B97F4A7C15ULL
        cdef uint64_t z = self.random_state
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9ULL
        z = (z ^ z >> 27) * 0x94D049BB133111EBULL
        return z ^ z >> 31

    cdef void search_from(self, uint32_t column) noexcept nogil:
        """Mark checks outwards from copy 0 of `column`, leaving only the farthest unmarked."""
        cdef Py_ssize_t edge, row
        cdef bint grew, some_left
        self.reached[:] = 0
        self.reached_next[:] = 0
        self.column_reached[:] = 0
        self.column_reached[column] = 1
        while True:
            for edge in range(self.edges):
                self.reached_next[self.edge_row[edge]] |= circulant_rotate(
                    self.column_reached[self.edge_column[edge]], self.edge_shift[edge], self.lift
                )
            grew = some_left = False
            for row in range(self.reached.shape[0]):
                grew |= self.reached_next[row] != self.reached[row]
                some_left |= not self.barred[row] and self.reached_next[row] != self.every_copy
            if not (grew and some_left):
                return
            for row in range(self.reached.shape[0]):
                self.reached[row] = self.reached_next[row]
            for edge in range(self.edges):
                self.column_reached[self.edge_column[edge]] |= circulant_rotate(
                    self.reached[self.edge_row[edge]], self.lift - self.edge_shift[edge], self.lift
                )

    cdef Py_ssize_t choose_row(self, bint avoid_base_cycle) noexcept nogil:
        """Pick, at random, one of the emptiest rows that still have an unmarked copy."""
        cdef Py_ssize_t row, chosen = -1
        cdef double cost, lowest = 1e9
        cdef unsigned ties = 0
        for row in range(self.reached.shape[0]):
            if self.barred[row] or self.reached[row] == self.every_copy:
                continue
            cost = self.row_degree[row] / self.row_target[row]
            cost += avoid_base_cycle and self.reached[row] != 0
            if cost < lowest:
                lowest, ties = cost, 0
            if cost == lowest:
                ties += 1
                if self.random() % ties == 0:
                    chosen = row
        return chosen

    cdef void add_column(self, uint32_t column, unsigned degree, bint paired) noexcept nogil:
        cdef Py_ssize_t row, rows = self.barred.shape[0]
        cdef unsigned copy
        self.barred[:] = 0
        for _ in range(degree):
            self.search_from(column)
            row = self.choose_row(degree == 2)
            copy = self.random() % self.lift
            while self.reached[row] >> copy & 1:
                copy = self.random() % self.lift
            self.edge_row[self.edges], self.edge_column[self.edges] = row, column
            self.edge_shift[self.edges] = (self.lift - copy) % self.lift
            self.edges += 1
            self.row_degree[row] += 1
            self.barred[row] = True
            if paired and degree <= LIGHT_DEGREE and 2 * degree <= rows and (row ^ 1) < rows:
                self.barred[row ^ 1] = True


def grow(const uint32_t[::1] column_degrees, row_target, unsigned lift, seed, bint paired=False):
    """Return the row, column and shift of each edge; rows fill in proportion to their target.

    With `paired`, no light column joins both of rows 2i and 2i + 1, so they can be merged.
    """
    if np.max(column_degrees) > len(row_target):
        raise ValueError(f"a column degree exceeds the number of block rows, {len(row_target)}")
    cdef Growth growth = Growth(
        np.sum(column_degrees), len(column_degrees), np.asarray(row_target, float), lift, seed
    )
    cdef uint32_t column
    for column in np.argsort(column_degrees, kind="stable"):
        with nogil:
            growth.add_column(column, column_degrees[column], paired)
    return np.array(growth.edge_row), np.array(growth.edge_column), np.array(growth.edge_shift)

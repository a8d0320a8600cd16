"""Memory that is taken piece by piece without the GIL, and given back all at once."""

cimport cython
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

cdef enum:
    HEADER = 16  # links a piece to the one before, and keeps malloc's alignment


@cython.final
cdef class Arena:
    def __dealloc__(self):
        self.clear()

    cdef void *take(self, size_t size) except NULL nogil:
        cdef void **piece = <void **>malloc(HEADER + size)
        if not piece:
            with gil:
                raise MemoryError
        piece[0], self.newest = self.newest, piece
        return <char *>piece + HEADER

    cdef void *take_zeros(self, size_t size) except NULL nogil:
        return memset(self.take(size), 0, size)

    cdef uint64_t *words(self, size_t count) except NULL nogil:
        return <uint64_t *>self.take(8 * count)

    cdef uint64_t *zeros(self, size_t count) except NULL nogil:
        return <uint64_t *>self.take_zeros(8 * count)

    cdef void clear(self) noexcept nogil:
        cdef void **piece
        while self.newest:
            piece, self.newest = self.newest, <void **>self.newest[0]
            free(piece)

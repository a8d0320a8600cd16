cimport cython
from libc.stdint cimport uint64_t


@cython.final
cdef class Arena:
    cdef void **newest

    cdef void *take(self, size_t size) except NULL nogil
    cdef void *take_zeros(self, size_t size) except NULL nogil
    cdef uint64_t *words(self, size_t count) except NULL nogil
    cdef uint64_t *zeros(self, size_t count) except NULL nogil
    cdef void clear(self) noexcept nogil

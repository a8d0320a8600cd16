# distutils: sources = common/protocol/polyhash.c
from libc.stdint cimport uint8_t, uint64_t

cdef extern from "polyhash.h" nogil:
    uint64_t c_polyhash "polyhash"(uint64_t key, const uint8_t *data, size_t size, int portable)


def polyhash(uint64_t key, bytes data not None, bint portable=False):
    """Hash `data`. Inputs of at most L words collide under at most L + 1 of the 2^64 keys."""
    cdef const uint8_t *start = data
    cdef size_t size = len(data)
    cdef uint64_t result
    with nogil:
        result = c_polyhash(key, start, size, portable)
    return result

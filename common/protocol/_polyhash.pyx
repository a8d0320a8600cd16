# distutils: sources = common/protocol/polyhash_portable.c common/protocol/polyhash_hardware.c
from libc.stdint cimport uint8_t, uint64_t

cdef extern from "polyhash.h" nogil:
    ctypedef uint64_t Polyhash(uint64_t key, const uint8_t *data, size_t size) noexcept
    uint64_t polyhash_portable(uint64_t key, const uint8_t *data, size_t size)
    Polyhash *fastest_polyhash()

cdef Polyhash *fastest = fastest_polyhash()

# Waiting to get the GIL back can take milliseconds, so only long work gives it up.
cdef size_t LONG_INPUT = 4096 if fastest == polyhash_portable else 1 << 19


def polyhash(uint64_t key, bytes data not None, bint portable=False):
    """Hash `data`. Inputs of at most L words collide under at most L + 1 of the 2^64 keys."""
    cdef const uint8_t *start = data
    cdef size_t size = len(data)
    cdef Polyhash *evaluate = polyhash_portable if portable else fastest
    cdef uint64_t result
    if size < LONG_INPUT:
        return evaluate(key, start, size)
    with nogil:
        result = evaluate(key, start, size)
    return result

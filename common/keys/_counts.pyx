"""Counts over a small sample of bytes, for the plausibility check."""

from libc.math cimport log2
from libc.stdint cimport uint8_t, uint16_t, uint64_t
from libc.string cimport memchr, memcmp, memcpy, memset

cdef extern from *:
    int __builtin_popcountll(unsigned long long word)

cdef enum:
    MOST_BYTES = 2048
    PRIORS = 3

# log2 of x * (x + 1) * ..., by the number of factors: x is a prior, or that of all 256 values.
cdef double value_rising[MOST_BYTES + 1][PRIORS]
cdef double total_rising[MOST_BYTES + 1][PRIORS]


cdef void _tabulate(int column, double prior) noexcept:
    cdef int count
    for count in range(MOST_BYTES):
        value_rising[count + 1][column] = value_rising[count][column] + log2(count + prior)
        total_rising[count + 1][column] = total_rising[count][column] + log2(count + 256 * prior)


_tabulate(0, 1.0 / 256)  # suits a few byte values,
_tabulate(1, 1.0 / 16)  # some dozens,
_tabulate(2, 1.0 / 2)  # and all


def learned_bits(bytes data not None, size_t places):
    """Give, for each prior, the length of a code that learns the frequencies of bytes.

    It learns them separately for each place in a number that is `places` bytes wide.
    """
    cdef const uint8_t *values = data
    cdef size_t size = len(data), place, index, seen
    cdef uint16_t counts[256]
    cdef double lengths[PRIORS]
    cdef int prior
    if size > MOST_BYTES:
        raise ValueError("the sample is too long")
    memset(lengths, 0, sizeof(lengths))
    for place in range(places):
        memset(counts, 0, sizeof(counts))
        index, seen = place, 0
        while index < size:
            counts[values[index]] += 1
            index, seen = index + places, seen + 1
        for prior in range(PRIORS):
            lengths[prior] += total_rising[seen][prior]
        for index in range(256):
            for prior in range(PRIORS):
                lengths[prior] -= value_rising[counts[index]][prior]
    return lengths


def count_ones(bytes data not None):
    cdef const uint8_t *values = data
    cdef size_t size = len(data), ones = 0, index
    cdef uint64_t word
    for index in range(size // 8):
        memcpy(&word, values + 8 * index, 8)
        ones += __builtin_popcountll(word)
    for index in range(size - size % 8, size):
        ones += __builtin_popcountll(values[index])
    return ones


def count_distinct(bytes data not None):
    cdef uint8_t seen[256]
    cdef uint8_t value
    cdef int distinct = 0
    memset(seen, 0, sizeof(seen))
    for value in data:
        distinct += not seen[value]
        seen[value] = True
    return distinct


def count_copies(bytes data not None, bytes probe not None):
    """Count as `data.count(probe)` does, but faster where the probe's first byte is rare."""
    cdef const char *place = data
    cdef const char *end = place + len(data)
    cdef const char *wanted = probe
    cdef Py_ssize_t size = len(probe), copies = 0
    if not size:
        raise ValueError("the probe is empty")
    while end - place >= size:
        place = <const char *>memchr(place, wanted[0], end - place - size + 1)
        if not place:
            break
        if memcmp(place, wanted, size):
            place += 1
        else:
            place, copies = place + size, copies + 1
    return copies

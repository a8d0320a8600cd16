# distutils: sources = common/folding/words_portable.c common/folding/words_avx2.c common/folding/shuffles.c
"""The operations on bit vectors, in the fastest kernel that this processor can run."""

import numpy as np

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

cdef enum:
    COMPARED_WORDS = 512

kernel = word_kernel(fastest_instruction_set())
STRETCH_BITS = 64 * STRETCH_ROWS


cdef size_t ones_in(const uint64_t *vector, size_t length) noexcept nogil:
    cdef int64_t total = 0
    kernel.count_ones(vector, length, &total, 1)
    return total


cdef void xor_into(uint64_t *vector, const uint64_t *other, size_t length) noexcept nogil:
    cdef size_t i
    for i in range(length):
        vector[i] ^= other[i]


cdef void keep_lanes(
    uint64_t *out, const uint64_t *vector, size_t length, const uint64_t *lanes, size_t stretches
) noexcept nogil:
    """Copy whole rows, with only the given bits of each stretch's words."""
    cdef size_t row, i
    for row in range(length // stretches):
        for i in range(stretches):
            out[row * stretches + i] = vector[row * stretches + i] & lanes[i]


cdef void pack(const uint64_t *words, size_t count, unsigned lift, uint64_t *bits) noexcept nogil:
    """Join the low `lift` bits of each word. `bits` has room for one word beyond them."""
    cdef uint64_t lanes = ~<uint64_t>0 >> 64 - lift
    if lift == 64:
        memcpy(bits, words, 8 * count)
    else:
        kernel.extract(words, count, &lanes, 1, bits)


cdef void unpack(uint64_t *words, size_t count, unsigned lift, const uint64_t *bits) noexcept nogil:
    cdef uint64_t lanes = ~<uint64_t>0 >> 64 - lift
    if lift == 64:
        memcpy(words, bits, 8 * count)
    else:
        kernel.deposit(words, count, &lanes, 1, bits)


def pack_columns(const uint64_t[::1] columns not None, code):
    cdef size_t count = columns.shape[0], lift = code.lift
    cdef uint64_t[::1] packed = np.empty(count * lift // 64 + 1, np.uint64)
    if count:
        pack(&columns[0], count, lift, &packed[0])
    return PyBytes_FromStringAndSize(<char *>&packed[0], (count * lift + 7) // 8)


def unpack_columns(bytes bits not None, code, size_t count):
    """Give each `lift` bits a word of their own, and zeros once the bits run out."""
    cdef size_t lift = code.lift, words = count * lift // 64 + 1
    cdef uint64_t[::1] packed = np.zeros(words, np.uint64)
    memcpy(&packed[0], <char *>bits, min(<size_t>len(bits), 8 * words))
    result = np.empty(count + 1, np.uint64)
    cdef uint64_t[::1] columns = result
    unpack(&columns[0], count, lift, &packed[0])
    return result[:count]


def distance(bytes first not None, bytes second not None):
    """Count the bits that differ."""
    if len(first) != len(second):
        raise ValueError("the two differ in length")
    cdef const uint8_t *a = first
    cdef const uint8_t *b = second
    cdef uint64_t[COMPARED_WORDS] words
    cdef size_t left = len(first), total = 0, size, i
    while left:
        size = min(left, sizeof(words))
        words[(size - 1) // 8] = 0
        for i in range(size):
            (<uint8_t *>words)[i] = a[i] ^ b[i]
        total += ones_in(words, (size + 7) // 8)
        a, b, left = a + size, b + size, left - size
    return total

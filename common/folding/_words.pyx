# distutils: sources = common/folding/words_portable.c common/folding/words_avx2.c common/folding/shuffles.c
"""Checks sizes for the operations on bit vectors, and runs the long ones without the GIL."""

import numpy as np

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int8_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

cdef extern from "circulant.h" nogil:
    uint32_t read_position(const uint8_t *positions, size_t index)

kernel = word_kernel(fastest_instruction_set())
cdef object WORD = np.dtype(np.uint64)
cdef object empty = np.empty, zeros = np.zeros


cdef size_t stretches_in(size_t size) except 0:
    if not size:
        raise ValueError("the key is empty")
    return (size + 8 * STRETCH_ROWS - 1) // (8 * STRETCH_ROWS)


cdef Cut cut_of(size_t length, unsigned depth, uint32_t seed) except *:
    if not length or depth > 31:
        raise ValueError("the vector is empty, or the cut too deep")
    return Cut(length, ((length - 1) >> depth) + 1, depth, seed)


cdef size_t ones_in(const uint64_t[::1] vector) noexcept:
    cdef int64_t total = 0
    if vector.shape[0]:
        kernel.count_ones(&vector[0], vector.shape[0], &total, 1)
    return total


cdef size_t bits_under(const uint64_t[::1] mask, size_t length) except? 0:
    if not length or not mask.shape[0] or length % mask.shape[0]:
        raise ValueError("the mask does not fit the vector")
    return ones_in(mask) * (length // mask.shape[0])


def lay_out(bytes key not None):
    cdef size_t size = len(key), stretches = stretches_in(size)
    cdef const uint8_t *source = key
    result = empty(STRETCH_ROWS * stretches, WORD)
    cdef uint64_t[::1] matrix = result
    with nogil:
        kernel.lay_out(source, size, &matrix[0], stretches)
    return result


def read_back(const uint64_t[::1] matrix not None, size_t size):
    cdef size_t stretches = stretches_in(size)
    if <size_t>matrix.shape[0] != STRETCH_ROWS * stretches:
        raise ValueError("the matrix does not hold a key of that size")
    cdef bytes key = PyBytes_FromStringAndSize(NULL, size)
    cdef uint8_t *target = key
    with nogil:
        kernel.read_back(target, size, &matrix[0], stretches)
    return key


def fold(const uint64_t[::1] vector not None, unsigned depth, picks, uint32_t seed):
    cdef Cut cut = cut_of(vector.shape[0], depth, seed)
    cdef uint32_t[64] chosen
    cdef size_t count = len(picks), i
    if not 0 < count <= 64:
        raise ValueError("a cut has 1 to 64 picks")
    for i in range(count):
        chosen[i] = picks[i]
    result = empty((count + 1) * cut.piece, WORD)
    cdef uint64_t[::1] folded = result
    kernel.fold(&vector[0], cut, chosen, count, &folded[0])
    return result[: count * cut.piece]


def flip_located(uint64_t[::1] vector not None, unsigned depth, uint32_t seed,
                 const uint64_t[::1] odd not None, const uint64_t[::1] planes not None):
    cdef Cut cut = cut_of(vector.shape[0], depth, seed)
    if <size_t>odd.shape[0] != cut.piece or <size_t>planes.shape[0] != depth * cut.piece:
        raise ValueError("the syndromes do not fit the cut")
    kernel.flip_located(&vector[0], cut, &odd[0], &planes[0] if depth else NULL)


def extract(const uint64_t[::1] vector not None, const uint64_t[::1] mask not None):
    cdef size_t bits = bits_under(mask, vector.shape[0])
    cdef uint64_t[::1] packed = empty(bits // 64 + 1, WORD)
    kernel.extract(&vector[0], vector.shape[0], &mask[0], mask.shape[0], &packed[0])
    return PyBytes_FromStringAndSize(<char *>&packed[0], (bits + 7) // 8)


def deposit(bytes bits not None, const uint64_t[::1] mask not None, size_t length):
    cdef size_t words = bits_under(mask, length) // 64 + 1
    cdef uint64_t[::1] packed = zeros(words, WORD)
    memcpy(&packed[0], <char *>bits, min(<size_t>len(bits), 8 * words))
    result = empty(length, WORD)
    cdef uint64_t[::1] vector = result
    kernel.deposit(&vector[0], length, &mask[0], mask.shape[0], &packed[0])
    return result


def ones(const uint64_t[::1] vector not None):
    return ones_in(vector)


def ones_by_stretch(const uint64_t[::1] vector not None, size_t stretches):
    result = zeros(stretches, np.int64)
    cdef int64_t[::1] counts = result
    if stretches and vector.shape[0]:
        kernel.count_ones(&vector[0], vector.shape[0], &counts[0], stretches)
    return result


def repeat_by_stretch(const uint64_t[::1] mask not None, const int8_t[::1] values not None):
    cdef size_t bits = bits_under(mask, mask.shape[0])
    if not values.shape[0]:
        raise ValueError("there are no values")
    result = empty(bits + 64, np.int8)
    cdef int8_t[::1] out = result
    kernel.repeat(&mask[0], mask.shape[0], &values[0], values.shape[0], &out[0])
    return result[:bits]


def pick_bits(const uint64_t[::1] columns not None, unsigned lift, bytes positions not None):
    cdef size_t count = len(positions) // 4, i
    cdef bytearray picked = bytearray((count + 7) // 8)
    cdef uint8_t *out = picked
    cdef uint32_t at
    for i in range(count):
        at = read_position(positions, i)
        if not lift or at // lift >= columns.shape[0]:
            raise ValueError("a position is outside the frame")
        out[i // 8] |= (columns[at // lift] >> at % lift & 1) << i % 8
    return bytes(picked)


def to_gaps(const uint64_t[::1] mask not None):
    # A gap takes one byte, and at most one more for each 128 bits that it skips.
    cdef bytearray gaps = bytearray(ones_in(mask) + mask.shape[0] // 2 + 1)
    cdef uint8_t *out = gaps
    cdef size_t size = 0, start = 0, i, at, gap
    cdef uint64_t word
    for i in range(<size_t>mask.shape[0]):
        word = mask[i]
        while word:
            at = 64 * i + __builtin_ctzll(word)
            gap, start, word = at - start, at + 1, word & (word - 1)
            while gap > 127:
                out[size], size, gap = gap & 127 | 128, size + 1, gap >> 7
            out[size], size = gap, size + 1
    return PyBytes_FromStringAndSize(<char *>out, size)

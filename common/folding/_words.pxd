from libc.stdint cimport int8_t, int64_t, uint8_t, uint32_t, uint64_t

cdef extern from "words.h" nogil:
    enum:
        TOP_LEVEL
        STRETCH_ROWS
    ctypedef struct Cut:
        size_t length, piece
        unsigned depth
        uint32_t seed
    ctypedef struct WordKernel:
        void lay_out(const uint8_t *key, size_t size, uint64_t *matrix, size_t stretches) nogil
        void read_back(uint8_t *key, size_t size, const uint64_t *matrix, size_t stretches) nogil
        void fold(const uint64_t *vector, Cut, const uint32_t *picks, size_t, uint64_t *out) nogil
        void flip_located(uint64_t *vector, Cut, const uint64_t *odd, const uint64_t *planes) nogil
        void extract(const uint64_t *, size_t, const uint64_t *mask, size_t, uint64_t *bits) nogil
        void deposit(uint64_t *, size_t, const uint64_t *mask, size_t, const uint64_t *bits) nogil
        void count_ones(const uint64_t *vector, size_t length, int64_t *counts, size_t period) nogil
        void repeat(const uint64_t *mask, size_t, const int8_t *values, size_t, int8_t *out) nogil
    const WordKernel *word_kernel(int instruction_set)
    int fastest_instruction_set()
    Cut cut_of(size_t length, unsigned depth, uint32_t seed)
    int __builtin_ctzll(unsigned long long)
    int __builtin_popcountll(unsigned long long)

cdef const WordKernel *kernel

cdef size_t ones_in(const uint64_t *vector, size_t length) noexcept nogil
cdef void xor_into(uint64_t *vector, const uint64_t *other, size_t length) noexcept nogil
cdef void keep_lanes(
    uint64_t *out, const uint64_t *vector, size_t length, const uint64_t *lanes, size_t stretches
) noexcept nogil
cdef void pack(const uint64_t *words, size_t count, unsigned lift, uint64_t *bits) noexcept nogil
cdef void unpack(uint64_t *words, size_t count, unsigned lift, const uint64_t *bits) noexcept nogil

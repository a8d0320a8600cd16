/* Operations on bit vectors. Bit i of a vector is bit i % 64 of its word i / 64. */
#ifndef QKD_WORDS_H
#define QKD_WORDS_H

#include <stddef.h>
#include <stdint.h>

#include "instruction_sets.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "words travel as they lie in memory, which must be little-endian"
#endif

enum {
    TOP_LEVEL = 8,                 /* level j holds parities of 2^j bits */
    STRETCH_ROWS = 1 << TOP_LEVEL, /* a whole stretch is one word in each row */
};

/* SplitMix64: the same stream on every platform. */
static inline uint64_t next_random(uint64_t *state)
{
    uint64_t z = *state += UINT64_C(0x9E3779B97F4A7C15);
    z = (z ^ z >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    z = (z ^ z >> 27) * UINT64_C(0x94D049BB133111EB);
    return z ^ z >> 31;
}

static inline uint64_t rotate_right(uint64_t word, unsigned by)
{
    return word >> (by & 63) | word << (-by & 63);
}

typedef struct {
    size_t length, piece; /* in words: the vector, and each of its 2^depth pieces */
    unsigned depth;
    uint32_t seed;
} Cut;

static inline Cut cut_of(size_t length, unsigned depth, uint32_t seed)
{
    return (Cut){length, ((length - 1) >> depth) + 1, depth, seed};
}

typedef struct {
    /* Shuffles each stretch of the key into its own column of the matrix, and back. */
    void (*lay_out)(const uint8_t *key, size_t bytes, uint64_t *matrix, size_t stretches);
    void (*read_back)(uint8_t *key, size_t bytes, const uint64_t *matrix, size_t stretches);

    /* Writes one piece for each pick: the XOR of those whose number has all the pick's bits.
     * There are up to 64 picks, and `folded` has room for one piece more. */
    void (*fold)(const uint64_t *vector, Cut cut, const uint32_t *picks, size_t count,
                 uint64_t *folded);

    /* For each bit of `odd`, flips that bit in one piece of the vector. Bit b of the piece's number
     * is in the b-th of the `planes`, which are as long as a piece. */
    void (*flip_located)(uint64_t *vector, Cut cut, const uint64_t *odd, const uint64_t *planes);

    /* Pack the bits under a mask, and unpack them. The mask repeats a whole number of times.
     * `packed` has room for one word beyond those bits. */
    void (*extract)(const uint64_t *vector, size_t length, const uint64_t *mask, size_t period,
                    uint64_t *packed);
    void (*deposit)(uint64_t *vector, size_t length, const uint64_t *mask, size_t period,
                    const uint64_t *packed);

    /* Adds the number of ones in word i to counts[i % period]. */
    void (*count_ones)(const uint64_t *vector, size_t length, int64_t *counts, size_t period);

    /* Writes values[i % period] once for each one in word i. `out` has room for 64 bytes more. */
    void (*repeat)(const uint64_t *mask, size_t length, const int8_t *values, size_t period,
                   int8_t *out);
} WordKernel;

/* The set must be one that can run here. All give the same bits. */
const WordKernel *word_kernel(InstructionSet set);

#endif

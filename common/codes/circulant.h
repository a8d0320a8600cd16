/* A column of a quasi-cyclic code is one word: bit j is position column * lift + j. */
#ifndef QKD_CIRCULANT_H
#define QKD_CIRCULANT_H

#include <stddef.h>
#include <stdint.h>

/* Bit j of the result is bit (j + shift) mod lift of the word; lift is a power of two. */
static inline uint64_t circulant_rotate(uint64_t word, unsigned shift, unsigned lift)
{
    shift &= lift - 1;
    if (lift == 64)
        return word >> shift | word << (-shift & 63);
    return (word >> shift | word << (lift - shift)) & ((UINT64_C(1) << lift) - 1);
}

/* Reads one of a list of little-endian 32-bit positions. */
static inline uint32_t read_position(const uint8_t *positions, size_t index)
{
    const uint8_t *at = positions + 4 * index;
    return at[0] | at[1] << 8 | at[2] << 16 | (uint32_t)at[3] << 24;
}

#endif

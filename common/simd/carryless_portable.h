/* The product of two polynomials over GF(2), of 64 terms each, for any processor.
 *
 * It has its own headers because a processor may have it without any of the vector sets, or the
 * reverse. None uses a branch or a table, so timing says nothing about the operands. */
#include <stdint.h>

#include "instruction_sets.h"

#define KERNEL
typedef uint64_t Product __attribute__((vector_size(16))); /* the low word, then the high */

/* Integer products of every fourth bit. At most 8 ones add up, so carries stay in the gaps. */
INLINE uint64_t multiply_halves(uint32_t a, uint32_t b)
{
    uint64_t product = 0;
    for (unsigned place = 0; place < 4; place++) {
        uint64_t sum = 0;
        for (unsigned i = 0; i < 4; i++)
            sum ^= (uint64_t)(a & 0x11111111u << i) * (b & 0x11111111u << (place - i) % 4);
        product |= sum & UINT64_C(0x1111111111111111) << place;
    }
    return product;
}

/* Karatsuba's three products. */
INLINE Product multiply_carryless(uint64_t a, uint64_t b)
{
    const uint64_t low = multiply_halves(a, b), high = multiply_halves(a >> 32, b >> 32);
    const uint64_t middle = multiply_halves(a ^ a >> 32, b ^ b >> 32) ^ low ^ high;
    return (Product){low ^ middle << 32, high ^ middle >> 32};
}

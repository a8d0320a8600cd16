/* The hash, over whichever carryless_*.h was included before this one. */
#include <string.h>

#include "polyhash.h"

enum { STRIDE = 16 }; /* words that share one reduction */

/* x^64 = x^4 + x^3 + x + 1. The few terms that this pushes past x^63 come round once more. */
INLINE uint64_t reduce(Product product)
{
    const uint64_t high = product[1] ^ product[1] >> 60 ^ product[1] >> 61 ^ product[1] >> 63;
    return product[0] ^ high ^ high << 1 ^ high << 3 ^ high << 4;
}

KERNEL static uint64_t multiply(uint64_t a, uint64_t b) { return reduce(multiply_carryless(a, b)); }

INLINE uint64_t read_word(const uint8_t *data, size_t size)
{
    uint64_t word = 0;
    memcpy(&word, data, size);
    return __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? __builtin_bswap64(word) : word;
}

/* STRIDE steps of Horner's rule at a time, as products that do not wait for each other. */
INLINE uint64_t take_strides(uint64_t hash, uint64_t key, const uint8_t *data, size_t strides)
{
    uint64_t powers[STRIDE]; /* falling, from key^STRIDE to key */
    powers[STRIDE - 1] = key;
    for (size_t i = STRIDE - 1; i > 0; i--)
        powers[i - 1] = multiply(powers[i], key);

    for (; strides; strides--, data += 8 * STRIDE) {
        Product sum = {0};
        for (size_t i = 1; i < STRIDE; i++)
            sum ^= multiply_carryless(read_word(data + 8 * i, 8), powers[i]);
        hash = reduce(sum ^ multiply_carryless(hash ^ read_word(data, 8), powers[0]));
    }
    return hash;
}

INLINE uint64_t evaluate(uint64_t key, const uint8_t *data, size_t size)
{
    /* The length leads, so that data and the same data with zeros appended differ. */
    uint64_t hash = multiply(size, key);
    const size_t strides = size / (8 * STRIDE);
    if (strides)
        hash = take_strides(hash, key, data, strides);
    size_t done = strides * 8 * STRIDE;
    for (; size - done >= 8; done += 8)
        hash = multiply(hash ^ read_word(data + done, 8), key);
    return done < size ? multiply(hash ^ read_word(data + done, size - done), key) : hash;
}

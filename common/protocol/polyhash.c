/* Both multipliers avoid branches and tables, so timing says nothing about key bits. */
#include "polyhash.h"

#include <string.h>

#define REDUCTION UINT64_C(0x1b)

static uint64_t multiply_portable(uint64_t a, uint64_t b)
{
    uint64_t product = 0;
    for (int bit = 0; bit < 64; bit++) {
        product ^= a & -(b >> bit & 1);
        a = a << 1 ^ (REDUCTION & -(a >> 63));
    }
    return product;
}

#ifdef __x86_64__
#include <immintrin.h>

__attribute__((target("pclmul"))) static uint64_t multiply_clmul(uint64_t a, uint64_t b)
{
    const __m128i reduction = _mm_cvtsi64_si128(REDUCTION);
    __m128i product = _mm_clmulepi64_si128(_mm_cvtsi64_si128(a), _mm_cvtsi64_si128(b), 0);
    __m128i folded = _mm_clmulepi64_si128(product, reduction, 1);
    __m128i refolded = _mm_clmulepi64_si128(folded, reduction, 1);
    return _mm_cvtsi128_si64(product ^ folded ^ refolded);
}
#endif

static inline uint64_t little_endian(const uint8_t *data, size_t size)
{
    uint64_t word = 0;
    memcpy(&word, data, size);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word;
}

uint64_t polyhash(uint64_t key, const uint8_t *data, size_t size, int portable)
{
    uint64_t (*multiply)(uint64_t, uint64_t) = multiply_portable;
#ifdef __x86_64__
    if (!portable && __builtin_cpu_supports("pclmul"))
        multiply = multiply_clmul;
#endif
    /* The length leads, so that data and the same data with zeros appended differ. */
    uint64_t hash = multiply(size, key);
    for (; size >= 8; data += 8, size -= 8)
        hash = multiply(hash ^ little_endian(data, 8), key);
    return size ? multiply(hash ^ little_endian(data, size), key) : hash;
}

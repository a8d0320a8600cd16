/* The operations of portable.h in AVX2. */
#include <immintrin.h>
#include <stdint.h>

#include "instruction_sets.h"

#define KERNEL __attribute__((target("avx2,bmi,bmi2,popcnt")))
enum { LANES = 32 };
typedef uint8_t Vector __attribute__((vector_size(LANES)));

#define BINARY(name, instruction) \
    INLINE Vector name(Vector a, Vector b) { return (Vector)instruction((__m256i)a, (__m256i)b); }

BINARY(lesser, _mm256_min_epu8)
BINARY(greater, _mm256_max_epu8)
BINARY(plus, _mm256_adds_epu8)
BINARY(minus, _mm256_subs_epu8)
BINARY(plus_signed, _mm256_adds_epi8)
BINARY(minus_signed, _mm256_subs_epi8)
BINARY(average, _mm256_avg_epu8)
BINARY(shuffle, _mm256_shuffle_epi8)

INLINE Vector splat(uint8_t value) { return (Vector)_mm256_set1_epi8(value); }
INLINE Vector magnitude(Vector x) { return (Vector)_mm256_abs_epi8((__m256i)x); }
INLINE uint64_t top_bits(Vector x) { return (uint32_t)_mm256_movemask_epi8((__m256i)x); }
INLINE uint64_t extract_bits(uint64_t word, uint64_t mask) { return _pext_u64(word, mask); }
INLINE uint64_t deposit_bits(uint64_t word, uint64_t mask) { return _pdep_u64(word, mask); }

INLINE Vector negate_where_negative(Vector x, Vector sign)
{
    /* A sign of 0 would clear x. */
    return (Vector)_mm256_sign_epi8((__m256i)x, (__m256i)(sign | 1));
}

INLINE Vector look_up_gap(const uint8_t table[16], Vector low, Vector high)
{
    /* The average is 0x70 plus the index. Past the table its top bit makes the shuffle give 0. */
    const __m256i copies = _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)table));
    return shuffle((Vector)copies, average(high, splat(0xe0) - low));
}

INLINE Vector spread_bits(uint64_t bits)
{
    const uint64_t each_byte = 0x0101010101010101;
    const Vector byte = (Vector)_mm256_setr_epi64x(0, each_byte, 2 * each_byte, 3 * each_byte);
    const Vector own = (Vector)_mm256_set1_epi64x(0x8040201008040201);
    return (Vector)((shuffle((Vector)_mm256_set1_epi32(bits), byte) & own) == own);
}

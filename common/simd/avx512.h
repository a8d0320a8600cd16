/* The operations of portable.h in AVX-512. */
#include <immintrin.h>
#include <stdint.h>

#include "instruction_sets.h"

#define KERNEL __attribute__((target("avx512bw,bmi,bmi2,popcnt")))
enum { LANES = 64 };
typedef uint8_t Vector __attribute__((vector_size(LANES)));

#define BINARY(name, instruction) \
    INLINE Vector name(Vector a, Vector b) { return (Vector)instruction((__m512i)a, (__m512i)b); }

BINARY(lesser, _mm512_min_epu8)
BINARY(greater, _mm512_max_epu8)
BINARY(plus, _mm512_adds_epu8)
BINARY(minus, _mm512_subs_epu8)
BINARY(plus_signed, _mm512_adds_epi8)
BINARY(minus_signed, _mm512_subs_epi8)
BINARY(average, _mm512_avg_epu8)
BINARY(shuffle, _mm512_shuffle_epi8)

INLINE Vector splat(uint8_t value) { return (Vector)_mm512_set1_epi8(value); }
INLINE Vector magnitude(Vector x) { return (Vector)_mm512_abs_epi8((__m512i)x); }
INLINE Vector spread_bits(uint64_t bits) { return (Vector)_mm512_movm_epi8(bits); }
INLINE uint64_t top_bits(Vector x) { return _mm512_movepi8_mask((__m512i)x); }

INLINE Vector negate_where_negative(Vector x, Vector sign)
{
    /* Unlike top_bits, a test runs on the port that the saturating operations leave free. */
    const __mmask64 negative = _mm512_test_epi8_mask((__m512i)sign, (__m512i)splat(0x80));
    return (Vector)_mm512_mask_sub_epi8((__m512i)x, negative, _mm512_setzero_si512(), (__m512i)x);
}

INLINE Vector look_up_gap(const uint8_t table[16], Vector low, Vector high)
{
    /* The average is 0x70 plus the index. Past the table its top bit makes the shuffle give 0. */
    const __m512i copies = _mm512_broadcast_i32x4(_mm_loadu_si128((const void *)table));
    return shuffle((Vector)copies, average(high, splat(0xe0) - low));
}

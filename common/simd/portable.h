/* Operations on a vector of bytes, for any processor. The other sets' headers match these,
 * as far as the bodies that are compiled for them need.
 *
 * A Vector is the compiler's own vector type, so + - & | ^ ~ work on it lane by lane. */
#include <stdint.h>

#include "instruction_sets.h"

#define KERNEL
#define LOOK_UP_IS_SLOW
enum { LANES = 16 };
typedef uint8_t Vector __attribute__((vector_size(LANES)));
typedef int8_t SignedVector __attribute__((vector_size(LANES)));
typedef uint64_t VectorWords __attribute__((vector_size(LANES)));

#include "bits_portable.h"

/* Compilers turn each of these loops into one instruction where there is one. */
#define LANE_BY_LANE(value) \
    Vector result; \
    _Pragma("GCC unroll 1") for (int i = 0; i < LANES; i++) result[i] = (value); \
    return result

INLINE Vector splat(uint8_t value) { return (Vector){0} + value; }
INLINE Vector lesser(Vector a, Vector b) { LANE_BY_LANE(a[i] < b[i] ? a[i] : b[i]); }
INLINE Vector greater(Vector a, Vector b) { LANE_BY_LANE(a[i] > b[i] ? a[i] : b[i]); }
INLINE Vector average(Vector a, Vector b) { LANE_BY_LANE((a[i] + b[i] + 1) / 2); }
INLINE Vector sign_mask(Vector x) { return (Vector)((SignedVector)x < 0); }

/* Of a signed byte: -128 gives 128. */
INLINE Vector magnitude(Vector x) { return lesser(x, -x); }

INLINE Vector negate_where_negative(Vector x, Vector sign)
{
    return (x ^ sign_mask(sign)) - sign_mask(sign);
}

/* table[(high - low + 1) / 2], or 0 past its end, for low <= high and low <= 0xe0. The table is a
 * constant that ends in 0, so this compiles to one comparison for each change in it. */
INLINE Vector look_up_gap(const uint8_t table[16], Vector low, Vector high)
{
    const SignedVector centred = (SignedVector)(high - (low ^ 0x80));
    Vector sum = splat(0);
#pragma GCC unroll 15
    for (int i = 0; i < 15; i++) {
        const Vector before = (Vector)(centred < (int8_t)(2 * i + 1 - 128));
        const uint8_t fall = table[i] - table[i + 1];
        sum = fall == 1 ? sum - before : sum + (before & fall);
    }
    return sum;
}

/* Lane j is 0xff if bit j is set, and 0 if not. */
INLINE Vector spread_bits(uint64_t bits)
{
    const uint64_t each_byte = 0x0101010101010101;
    const Vector bytes = (Vector)(VectorWords){(uint8_t)bits * each_byte,
                                               (uint8_t)(bits >> 8) * each_byte};
    const Vector own = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
    return (Vector)((bytes & own) == own);
}

#ifdef __SSE2__
/* Every x86-64 processor has these five, but compilers do not find them in the C below. */
#include <emmintrin.h>

#define BINARY(name, instruction) \
    INLINE Vector name(Vector a, Vector b) { return (Vector)instruction((__m128i)a, (__m128i)b); }

BINARY(plus, _mm_adds_epu8)
BINARY(minus, _mm_subs_epu8)
BINARY(plus_signed, _mm_adds_epi8)
BINARY(minus_signed, _mm_subs_epi8)
INLINE uint64_t top_bits(Vector x) { return (uint16_t)_mm_movemask_epi8((__m128i)x); }
#else
/* Sums and differences that saturate, unsigned and signed. */
INLINE Vector plus(Vector a, Vector b) { return a + lesser(b, ~a); }
INLINE Vector minus(Vector a, Vector b) { return greater(a, b) - b; }

INLINE Vector saturate(Vector wrapped, Vector overflowed, Vector toward)
{
    return wrapped ^ (sign_mask(overflowed) & (wrapped ^ sign_mask(toward) ^ INT8_MAX));
}

INLINE Vector plus_signed(Vector a, Vector b)
{
    return saturate(a + b, ~(a ^ b) & (a ^ (a + b)), a);
}

INLINE Vector minus_signed(Vector a, Vector b)
{
    return saturate(a - b, (a ^ b) & (a ^ (a - b)), a);
}

/* Bit j is the top bit of lane j. */
INLINE uint64_t top_bits(Vector x)
{
    const Vector own = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
    const VectorWords bits = (VectorWords)(sign_mask(x) & own);
    const uint64_t each_byte = 0x0101010101010101; /* a product's top byte is the sum of all */
    return bits[0] * each_byte >> 56 | bits[1] * each_byte >> 56 << 8;
}
#endif

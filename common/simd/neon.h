/* The operations of portable.h in 64-bit ARM's NEON. */
#include <arm_neon.h>
#include <stdint.h>

#include "instruction_sets.h"

#define KERNEL
enum { LANES = 16 };
typedef uint8_t Vector __attribute__((vector_size(LANES)));

#define BINARY(name, instruction, type) \
    INLINE Vector name(Vector a, Vector b) { return (Vector)instruction((type)a, (type)b); }

BINARY(lesser, vminq_u8, uint8x16_t)
BINARY(greater, vmaxq_u8, uint8x16_t)
BINARY(plus, vqaddq_u8, uint8x16_t)
BINARY(minus, vqsubq_u8, uint8x16_t)
BINARY(plus_signed, vqaddq_s8, int8x16_t)
BINARY(minus_signed, vqsubq_s8, int8x16_t)

static const Vector BIT_OF_LANE = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};

INLINE Vector splat(uint8_t value) { return (Vector)vdupq_n_u8(value); }
INLINE Vector magnitude(Vector x) { return (Vector)vabsq_s8((int8x16_t)x); }

INLINE Vector negate_where_negative(Vector x, Vector sign)
{
    return x * ((Vector)vcltzq_s8((int8x16_t)sign) | 1);
}

INLINE Vector look_up_gap(const uint8_t table[16], Vector low, Vector high)
{
    return (Vector)vqtbl1q_u8(vld1q_u8(table), vrshrq_n_u8((uint8x16_t)(high - low), 1));
}

INLINE Vector spread_bits(uint64_t bits)
{
    const uint8x16_t bytes = vcombine_u8(vdup_n_u8(bits), vdup_n_u8(bits >> 8));
    return (Vector)vtstq_u8(bytes, (uint8x16_t)BIT_OF_LANE);
}

INLINE uint64_t top_bits(Vector x)
{
    const uint8x16_t bits = vandq_u8(vcltzq_s8((int8x16_t)x), (uint8x16_t)BIT_OF_LANE);
    return vaddv_u8(vget_low_u8(bits)) | vaddv_u8(vget_high_u8(bits)) << 8;
}

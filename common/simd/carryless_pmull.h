/* The product of carryless_portable.h in ARM's PMULL, part of the optional crypto extension. */
#include <arm_neon.h>
#include <stdint.h>

#include "instruction_sets.h"

#ifdef __clang__
#define KERNEL __attribute__((target("aes")))
#else
#define KERNEL __attribute__((target("+crypto")))
#endif
typedef uint64_t Product __attribute__((vector_size(16)));

INLINE Product multiply_carryless(uint64_t a, uint64_t b)
{
    return (Product)vreinterpretq_u64_p128(vmull_p64(a, b));
}

/* The product of carryless_portable.h in x86's PCLMULQDQ. */
#include <stdint.h>
#include <wmmintrin.h>

#include "instruction_sets.h"

#define KERNEL __attribute__((target("pclmul")))
typedef uint64_t Product __attribute__((vector_size(16)));

INLINE Product multiply_carryless(uint64_t a, uint64_t b)
{
    return (Product)_mm_clmulepi64_si128(_mm_cvtsi64_si128(a), _mm_cvtsi64_si128(b), 0);
}

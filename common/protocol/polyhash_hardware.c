/* The hash with the processor's own carry-less product, where this architecture has one. */
#include "instruction_sets.h"
#include "polyhash.h"

#if defined(BUILDS_AVX)
#include "carryless_pclmul.h"
#define HAS_PRODUCT __builtin_cpu_supports("pclmul")
#elif defined(BUILDS_NEON) && defined(__linux__)
#include <sys/auxv.h>

#include "carryless_pmull.h"
#define HAS_PRODUCT (getauxval(AT_HWCAP) & HWCAP_PMULL)
#endif

#ifdef HAS_PRODUCT
#include "polyhash_body.h"

KERNEL static uint64_t polyhash_hardware(uint64_t key, const uint8_t *data, size_t size)
{
    return evaluate(key, data, size);
}

Polyhash *fastest_polyhash(void) { return HAS_PRODUCT ? polyhash_hardware : polyhash_portable; }
#else
Polyhash *fastest_polyhash(void) { return polyhash_portable; }
#endif

/* NEON is part of every 64-bit ARM, so there the compiler already uses it for this kernel. */
#include "portable.h"
#include "words_body.h"

extern const WordKernel AVX2_WORDS;
const WordKernel PORTABLE_WORDS = WORD_KERNEL;

const WordKernel *word_kernel(InstructionSet set)
{
#ifdef BUILDS_AVX
    /* Before Zen 3, AMD's PEXT and PDEP take up to hundreds of cycles. */
    const int moves_slowly = __builtin_cpu_is("amdfam15h") || __builtin_cpu_is("amdfam17h");
    if (set != PORTABLE && !moves_slowly)
        return &AVX2_WORDS;
#endif
    return &PORTABLE_WORDS;
}

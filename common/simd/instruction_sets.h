/* The instruction sets that kernels are compiled for, and which of them this processor has.
 *
 * An algorithm is written once, in a `*_body.h`, over the operations that portable.h defines. A
 * small C file for each set includes that set's header and then the body. Only functions marked
 * KERNEL or INLINE use the set, so the build needs no flags and its result runs anywhere. */
#ifndef QKD_INSTRUCTION_SETS_H
#define QKD_INSTRUCTION_SETS_H

#if defined(__x86_64__)
#define BUILDS_AVX 1
#elif defined(__aarch64__) && !defined(__AARCH64EB__)
#define BUILDS_NEON 1
#endif

/* Fastest first. */
typedef enum { AVX512, AVX2, NEON, PORTABLE, INSTRUCTION_SETS } InstructionSet;

static inline const char *instruction_set_name(InstructionSet set)
{
    return (const char *[]){"avx512", "avx2", "neon", "portable"}[set];
}

static inline int can_run(InstructionSet set)
{
    switch (set) {
#ifdef BUILDS_AVX
    case AVX512:
        return __builtin_cpu_supports("avx512bw") && can_run(AVX2);
    case AVX2:
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
#endif
#ifdef BUILDS_NEON
    case NEON:
#endif
    case PORTABLE:
        return 1;
    default:
        return 0;
    }
}

static inline InstructionSet fastest_instruction_set(void)
{
    InstructionSet set = 0;
    while (!can_run(set))
        set++;
    return set;
}

#define INLINE static inline __attribute__((always_inline)) KERNEL

#endif

#include "instruction_sets.h"

#ifdef BUILDS_AVX
#include "avx512.h"
#include "kernel_body.h"

const Kernel AVX512_KERNEL = {sweep, decide, count_unsatisfied, mark_weaker};
#endif

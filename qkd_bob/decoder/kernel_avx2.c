#include "instruction_sets.h"

#ifdef BUILDS_AVX
#include "avx2.h"
#include "kernel_body.h"

const Kernel AVX2_KERNEL = {sweep, decide, count_unsatisfied, mark_weaker};
#endif

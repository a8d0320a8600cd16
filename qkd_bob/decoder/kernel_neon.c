#include "instruction_sets.h"

#ifdef BUILDS_NEON
#include "neon.h"
#include "kernel_body.h"

const Kernel NEON_KERNEL = {sweep, decide, count_unsatisfied, mark_weaker};
#endif

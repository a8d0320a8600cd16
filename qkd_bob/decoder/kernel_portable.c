#include "portable.h"
#include "kernel_body.h"

const Kernel PORTABLE_KERNEL = {sweep, decide, count_unsatisfied, mark_weaker};

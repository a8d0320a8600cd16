#include "instruction_sets.h"

#ifdef BUILDS_AVX
#include "avx2.h"
#include "words_body.h"

const WordKernel AVX2_WORDS = WORD_KERNEL;
#endif

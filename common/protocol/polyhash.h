/* Polynomial evaluation in GF(2^64) = GF(2)[x] / (x^64 + x^4 + x^3 + x + 1). */
#ifndef QKD_POLYHASH_H
#define QKD_POLYHASH_H

#include <stddef.h>
#include <stdint.h>

typedef uint64_t Polyhash(uint64_t key, const uint8_t *data, size_t size);

Polyhash polyhash_portable;
Polyhash *fastest_polyhash(void); /* gives the same values */

#endif

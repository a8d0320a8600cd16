#include "carryless_portable.h"
#include "polyhash_body.h"

uint64_t polyhash_portable(uint64_t key, const uint8_t *data, size_t size)
{
    return evaluate(key, data, size);
}

/* The public shuffle of a stretch, after which no pattern in the errors lines up with a fold.
 *
 * Words are permuted and rotated, transposed in four tiles, and permuted and rotated again.
 * A short stretch fills only the low lanes of its words. */
#ifndef QKD_SHUFFLES_H
#define QKD_SHUFFLES_H

#include "words.h"

enum { STRETCH_BYTES = 8 * STRETCH_ROWS, TILES = STRETCH_ROWS / 64 };

typedef struct {
    unsigned lanes;
    uint8_t source[STRETCH_ROWS], source_turn[STRETCH_ROWS];
    uint8_t row[STRETCH_ROWS], row_turn[STRETCH_ROWS];
} Shuffle;

/* Gives the shuffle of a stretch that holds `bytes`: one that is kept, or `spare`, freshly drawn. */
const Shuffle *shuffle_of(size_t stretch, size_t bytes, Shuffle *spare);

#endif

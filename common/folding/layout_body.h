/* The public shuffle of a stretch, after which no pattern in the errors lines up with a fold.
 *
 * Words are permuted and rotated, transposed in four tiles, and permuted and rotated again.
 * A short stretch fills only the low lanes of its words. */
#include <string.h>

#include "words.h"

enum { STRETCH_BYTES = 8 * STRETCH_ROWS, TILES = STRETCH_ROWS / 64 };

typedef struct {
    unsigned lanes;
    uint8_t source[STRETCH_ROWS], source_turn[STRETCH_ROWS];
    uint8_t row[STRETCH_ROWS], row_turn[STRETCH_ROWS];
} Shuffle;

INLINE void insert_at_random(uint8_t *order, unsigned item, uint16_t draw)
{
    const unsigned place = draw * (item + 1) >> 16;
    order[item] = order[place];
    order[place] = item;
}

KERNEL static void draw_shuffle(Shuffle *shuffle, uint64_t stretch, size_t bytes)
{
    uint64_t state = stretch << 32;
    const unsigned lanes = shuffle->lanes = (8 * bytes + STRETCH_ROWS - 1) / STRETCH_ROWS;
    shuffle->source[0] = shuffle->row[0] = 0;
    for (unsigned i = 0; i < STRETCH_ROWS; i++) {
        const uint64_t draw = next_random(&state);
        if (i < TILES * lanes)
            insert_at_random(shuffle->source, i, draw);
        insert_at_random(shuffle->row, i, draw >> 16);
        shuffle->source_turn[i] = draw >> 32 & 63;
        shuffle->row_turn[i] = (draw >> 48) * lanes >> 16;
    }
}

INLINE void swap_corners(uint64_t *tiles, unsigned side, uint64_t low)
{
    for (unsigned start = 0; start < STRETCH_ROWS; start += 2 * side)
        for (unsigned i = start; i < start + side; i++) {
            const uint64_t change = (tiles[i] >> side ^ tiles[i + side]) & low;
            tiles[i] ^= change << side;
            tiles[i + side] ^= change;
        }
}

KERNEL static void transpose(uint64_t *tiles)
{
    swap_corners(tiles, 32, UINT64_C(0x00000000FFFFFFFF));
    swap_corners(tiles, 16, UINT64_C(0x0000FFFF0000FFFF));
    swap_corners(tiles, 8, UINT64_C(0x00FF00FF00FF00FF));
    swap_corners(tiles, 4, UINT64_C(0x0F0F0F0F0F0F0F0F));
    swap_corners(tiles, 2, UINT64_C(0x3333333333333333));
    swap_corners(tiles, 1, UINT64_C(0x5555555555555555));
}

INLINE uint64_t rotate_lanes(uint64_t word, unsigned by, unsigned lanes)
{
    if (lanes == 64)
        return rotate_right(word, by);
    return (word >> by | word << (lanes - by)) & ((UINT64_C(1) << lanes) - 1);
}

INLINE size_t bytes_in(size_t stretch, size_t bytes)
{
    const size_t left = bytes - stretch * STRETCH_BYTES;
    return left < STRETCH_BYTES ? left : STRETCH_BYTES;
}

KERNEL static void lay_out(const uint8_t *key, size_t bytes, uint64_t *matrix, size_t stretches)
{
    for (size_t stretch = 0; stretch < stretches; stretch++) {
        uint64_t words[STRETCH_ROWS] = {0}, tiles[STRETCH_ROWS] = {0};
        Shuffle shuffle;
        draw_shuffle(&shuffle, stretch, bytes_in(stretch, bytes));
        memcpy(words, key + stretch * STRETCH_BYTES, bytes_in(stretch, bytes));
        for (unsigned tile = 0, i = 0; tile < TILES; tile++)
            for (unsigned lane = 0; lane < shuffle.lanes; lane++, i++)
                tiles[64 * tile + lane] =
                    rotate_right(words[shuffle.source[i]], shuffle.source_turn[i]);
        transpose(tiles);
        for (unsigned i = 0; i < STRETCH_ROWS; i++)
            matrix[shuffle.row[i] * stretches + stretch] =
                rotate_lanes(tiles[i], shuffle.row_turn[i], shuffle.lanes);
    }
}

KERNEL static void read_back(uint8_t *key, size_t bytes, const uint64_t *matrix, size_t stretches)
{
    for (size_t stretch = 0; stretch < stretches; stretch++) {
        uint64_t words[STRETCH_ROWS], tiles[STRETCH_ROWS];
        Shuffle shuffle;
        draw_shuffle(&shuffle, stretch, bytes_in(stretch, bytes));
        const uint64_t used = UINT64_MAX >> (64 - shuffle.lanes);
        for (unsigned i = 0; i < STRETCH_ROWS; i++)
            tiles[i] = rotate_lanes(matrix[shuffle.row[i] * stretches + stretch] & used,
                                    shuffle.lanes - shuffle.row_turn[i], shuffle.lanes);
        transpose(tiles);
        for (unsigned tile = 0, i = 0; tile < TILES; tile++)
            for (unsigned lane = 0; lane < shuffle.lanes; lane++, i++)
                words[shuffle.source[i]] =
                    rotate_right(tiles[64 * tile + lane], -shuffle.source_turn[i]);
        memcpy(key + stretch * STRETCH_BYTES, words, bytes_in(stretch, bytes));
    }
}

/* Applies and undoes the shuffles. Part of words_body.h. */
#include <string.h>

#include "shuffles.h"

/* The tiles lie side by side, so that each step of their transposition works on whole vectors. */
typedef uint64_t Tiles[64][TILES];

INLINE void swap_corners(Tiles tiles, unsigned side, uint64_t low)
{
    typedef uint64_t Line __attribute__((vector_size(8 * TILES), aligned(8)));
    Line *lines = (Line *)tiles;
#pragma GCC unroll 2
    for (unsigned pair = 0; pair < 32; pair++) {
        const unsigned i = pair + (pair & -side);
        const Line change = (lines[i] >> side ^ lines[i + side]) & low;
        lines[i] ^= change << side;
        lines[i + side] ^= change;
    }
}

KERNEL static void transpose(Tiles tiles)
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

INLINE void shuffle_stretch(const Shuffle *shuffle, unsigned lanes, const uint64_t *words,
                            uint64_t *column, size_t stretches)
{
    Tiles tiles;
    memset(tiles + lanes, 0, (64 - lanes) * sizeof *tiles);
    for (unsigned tile = 0, i = 0; tile < TILES; tile++)
        for (unsigned lane = 0; lane < lanes; lane++, i++)
            tiles[lane][tile] = rotate_right(words[shuffle->source[i]], shuffle->source_turn[i]);
    transpose(tiles);
    for (unsigned tile = 0, i = 0; tile < TILES; tile++)
        for (unsigned line = 0; line < 64; line++, i++)
            column[shuffle->row[i] * stretches] =
                rotate_lanes(tiles[line][tile], shuffle->row_turn[i], lanes);
}

INLINE void restore_stretch(const Shuffle *shuffle, unsigned lanes, uint64_t *words,
                            const uint64_t *column, size_t stretches)
{
    Tiles tiles;
    const uint64_t used = UINT64_MAX >> (64 - lanes);
    for (unsigned tile = 0, i = 0; tile < TILES; tile++)
        for (unsigned line = 0; line < 64; line++, i++)
            tiles[line][tile] = rotate_lanes(column[shuffle->row[i] * stretches] & used,
                                             lanes - shuffle->row_turn[i], lanes);
    transpose(tiles);
    for (unsigned tile = 0, i = 0; tile < TILES; tile++)
        for (unsigned lane = 0; lane < lanes; lane++, i++)
            words[shuffle->source[i]] = rotate_right(tiles[lane][tile], -shuffle->source_turn[i]);
}

KERNEL static void lay_out(const uint8_t *key, size_t bytes, uint64_t *matrix, size_t stretches)
{
    for (size_t stretch = 0; stretch < stretches; stretch++) {
        const size_t size = bytes_in(stretch, bytes);
        Shuffle spare;
        const Shuffle *shuffle = shuffle_of(stretch, size, &spare);
        uint64_t words[STRETCH_ROWS];
        memcpy(words, key + stretch * STRETCH_BYTES, size);
        memset((uint8_t *)words + size, 0, STRETCH_BYTES - size);
        if (shuffle->lanes == 64) /* a constant makes the rotations single instructions */
            shuffle_stretch(shuffle, 64, words, matrix + stretch, stretches);
        else
            shuffle_stretch(shuffle, shuffle->lanes, words, matrix + stretch, stretches);
    }
}

KERNEL static void read_back(uint8_t *key, size_t bytes, const uint64_t *matrix, size_t stretches)
{
    for (size_t stretch = 0; stretch < stretches; stretch++) {
        const size_t size = bytes_in(stretch, bytes);
        Shuffle spare;
        const Shuffle *shuffle = shuffle_of(stretch, size, &spare);
        uint64_t words[STRETCH_ROWS];
        if (shuffle->lanes == 64)
            restore_stretch(shuffle, 64, words, matrix + stretch, stretches);
        else
            restore_stretch(shuffle, shuffle->lanes, words, matrix + stretch, stretches);
        memcpy(key + stretch * STRETCH_BYTES, words, size);
    }
}

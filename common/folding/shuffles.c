#include "shuffles.h"

static inline void insert_at_random(uint8_t *order, unsigned item, uint16_t draw)
{
    const unsigned place = draw * (item + 1) >> 16;
    order[item] = order[place];
    order[place] = item;
}

static void draw_shuffle(Shuffle *shuffle, uint64_t stretch, size_t bytes)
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

/* Drawing a shuffle takes longer than applying it, and every block uses the same ones. */
enum { KEPT_SHUFFLES = 128 };
static Shuffle kept[KEPT_SHUFFLES];

__attribute__((constructor)) static void draw_kept_shuffles(void)
{
    for (size_t stretch = 0; stretch < KEPT_SHUFFLES; stretch++)
        draw_shuffle(&kept[stretch], stretch, STRETCH_BYTES);
}

const Shuffle *shuffle_of(size_t stretch, size_t bytes, Shuffle *spare)
{
    if (stretch < KEPT_SHUFFLES && bytes == STRETCH_BYTES)
        return &kept[stretch];
    draw_shuffle(spare, stretch, bytes);
    return spare;
}

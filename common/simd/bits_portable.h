/* Moving the bits under a mask to the bottom of a word, and back, without x86's PEXT and PDEP.
 *
 * A bit moves down by the number of zeros below it in the mask. Each round moves the bits that
 * have one binary digit of that number set (Warren, Hacker's Delight, chapter 7). Only the mask
 * decides branches, so timing says nothing about the word. */

enum { MOVE_ROUNDS = 6 };

INLINE void plan_moves(uint64_t mask, uint64_t movers[MOVE_ROUNDS])
{
    uint64_t zeros = ~mask << 1;
    for (unsigned round = 0; round < MOVE_ROUNDS; round++) {
        uint64_t odd_below = zeros;
        for (unsigned reach = 1; reach < 64; reach *= 2)
            odd_below ^= odd_below << reach;
        movers[round] = mask & odd_below;
        mask = (mask ^ movers[round]) | movers[round] >> (1 << round);
        zeros &= ~odd_below;
    }
}

INLINE int is_at_bottom(uint64_t mask) { return !(mask & (mask + 1)); }

INLINE uint64_t extract_bits(uint64_t word, uint64_t mask)
{
    word &= mask;
    if (is_at_bottom(mask))
        return word;
    uint64_t movers[MOVE_ROUNDS];
    plan_moves(mask, movers);
    for (unsigned round = 0; round < MOVE_ROUNDS; round++)
        word = (word & ~movers[round]) | (word & movers[round]) >> (1 << round);
    return word;
}

INLINE uint64_t deposit_bits(uint64_t word, uint64_t mask)
{
    if (is_at_bottom(mask))
        return word & mask;
    uint64_t movers[MOVE_ROUNDS];
    plan_moves(mask, movers);
    for (unsigned round = MOVE_ROUNDS; round--;)
        word ^= (word ^ word << (1 << round)) & movers[round];
    return word & mask;
}

/* The operations of words.h, over whichever instruction set's header was included before this. */
#include <string.h>

#include "layout_body.h"
#include "words.h"

enum {
    SHORT_PIECE = 16, /* in words; two loops of random length would mostly be mispredicted */
    FEW_PICKS = 4,    /* are quicker folded one by one */
    SHALLOW_CUT = 3,  /* has so few pieces that a pass over each beats a search for the bits */
};

/* Word i of a rotated piece is its word (i + words) mod length, turned right by `lanes`. */
typedef struct {
    size_t words;
    unsigned lanes;
} Rotation;

INLINE Rotation rotation_of(Cut cut, uint32_t piece)
{
    uint64_t state = (uint64_t)cut.seed << 32 | piece;
    const uint64_t draw = cut.seed ? next_random(&state) : 0;
    return (Rotation){(draw >> 32) * cut.piece >> 32, draw & 63};
}

INLINE size_t least(size_t a, size_t b) { return a < b ? a : b; }

INLINE void add_turned(uint64_t *restrict sum, const uint64_t *restrict words, size_t count,
                       unsigned lanes)
{
    if (!lanes)
        for (size_t i = 0; i < count; i++)
            sum[i] ^= words[i];
    else
        for (size_t i = 0; i < count; i++)
            sum[i] ^= words[i] >> lanes | words[i] << (64 - lanes);
}

INLINE void add_piece(uint64_t *restrict sum, const uint64_t *vector, Cut cut, size_t piece)
{
    const uint64_t *words = vector + piece * cut.piece;
    const size_t count = least(cut.piece, cut.length - piece * cut.piece);
    const Rotation by = rotation_of(cut, piece);
    if (cut.piece <= SHORT_PIECE && count == cut.piece) {
        /* Until `from` passes the end, the difference wraps round and is the greater. */
        for (size_t i = 0, from = by.words; i < count; i++, from++)
            sum[i] ^= rotate_right(words[least(from, from - count)], by.lanes);
        return;
    }
    const size_t wrapped = least(by.words, count);
    add_turned(sum, words + wrapped, count - wrapped, by.lanes);
    add_turned(sum + cut.piece - by.words, words, wrapped, by.lanes);
}

/* A run of picked pieces is the difference of two running sums, so each piece is read once. */
INLINE void fold_by_runs(const uint64_t *vector, Cut cut, const uint32_t *picks, size_t count,
                         uint64_t *folded)
{
    uint64_t *running = folded + count * cut.piece;
    memset(running, 0, cut.piece * sizeof *running);
    /* A piece's number differs from the next in its low bits, and other picks cannot notice. */
    uint64_t noticing[33] = {0}, all = UINT64_MAX >> (64 - count);
    for (size_t i = 0; i < count; i++)
        for (unsigned bits = 1; bits <= cut.depth; bits++)
            noticing[bits] |= (uint64_t)(picks[i] % (UINT64_C(1) << bits) != 0) << i;
    const size_t last = (cut.length - 1) / cut.piece;
    for (size_t piece = 0; piece <= last; piece++) {
        add_piece(running, vector, cut, piece);
        uint64_t left = piece < last ? noticing[__builtin_ctzll(~piece) + 1] : all;
        for (; left; left &= left - 1) {
            const size_t i = __builtin_ctzll(left);
            const int is_picked = !(picks[i] & ~piece);
            const int next_is_picked = piece < last && !(picks[i] & ~(piece + 1));
            if (is_picked != next_is_picked)
                add_turned(folded + i * cut.piece, running, cut.piece, 0);
        }
    }
}

KERNEL static void fold(const uint64_t *vector, Cut cut, const uint32_t *picks, size_t count,
                        uint64_t *folded)
{
    memset(folded, 0, count * cut.piece * sizeof *folded);
    if (count > FEW_PICKS) {
        fold_by_runs(vector, cut, picks, count, folded);
        return;
    }
    for (size_t i = 0; i < count; i++, folded += cut.piece)
        for (size_t piece = picks[i]; piece * cut.piece < cut.length;
             piece = (piece + 1) | picks[i])
            add_piece(folded, vector, cut, piece);
}

INLINE void flip_by_pieces(uint64_t *restrict vector, Cut cut, const uint64_t *odd,
                           const uint64_t *planes, unsigned depth)
{
    for (size_t piece = 0, start = 0; start < cut.length; piece++, start += cut.piece)
        for (size_t i = 0, end = least(cut.piece, cut.length - start); i < end; i++) {
            uint64_t here = odd[i];
            for (unsigned bit = 0; bit < depth; bit++)
                here &= planes[bit * cut.piece + i] ^ ((piece >> bit & 1) - 1);
            vector[start + i] ^= here;
        }
}

KERNEL static void flip_located(uint64_t *vector, Cut cut, const uint64_t *odd,
                                const uint64_t *planes)
{
    if (!cut.seed && cut.depth && cut.depth <= SHALLOW_CUT) { /* a constant depth is vectorised */
        cut.depth == 1   ? flip_by_pieces(vector, cut, odd, planes, 1)
        : cut.depth == 2 ? flip_by_pieces(vector, cut, odd, planes, 2)
                         : flip_by_pieces(vector, cut, odd, planes, 3);
        return;
    }
    for (size_t i = 0; i < cut.piece; i++)
        for (uint64_t left = odd[i]; left;) {
            const unsigned lane = __builtin_ctzll(left);
            uint64_t alike = left;
            uint32_t piece = 0;
            for (unsigned bit = 0; bit < cut.depth; bit++) {
                const uint64_t plane = planes[bit * cut.piece + i], value = plane >> lane & 1;
                piece |= value << bit;
                alike &= plane ^ (value - 1);
            }
            left ^= alike;
            const Rotation by = rotation_of(cut, piece);
            const size_t turned = i + by.words - (i + by.words < cut.piece ? 0 : cut.piece);
            if (piece * cut.piece + turned < cut.length)
                vector[piece * cut.piece + turned] ^= rotate_right(alike, -by.lanes);
        }
}

KERNEL static void extract(const uint64_t *vector, size_t length, const uint64_t *mask,
                           size_t period, uint64_t *packed)
{
    uint64_t open = 0;
    unsigned filled = 0;
    for (const uint64_t *end = vector + length; vector < end; vector += period)
        for (size_t i = 0; i < period; i++) {
            const uint64_t bits = extract_bits(vector[i], mask[i]);
            const unsigned total = filled + __builtin_popcountll(mask[i]);
            const uint64_t full_words = total / 64, spilled = bits >> 1 >> (63 - filled);
            *packed = open |= bits << filled;
            open = (open & (full_words - 1)) | spilled;
            packed += full_words;
            filled = total % 64;
        }
    *packed = open;
}

KERNEL static void deposit(uint64_t *vector, size_t length, const uint64_t *mask, size_t period,
                           const uint64_t *packed)
{
    size_t at = 0;
    for (const uint64_t *end = vector + length; vector < end; vector += period)
        for (size_t i = 0; i < period; i++) {
            const size_t next = at + __builtin_popcountll(mask[i]);
            const uint64_t low = packed[at / 64] >> at % 64;
            vector[i] = deposit_bits(low | packed[next / 64] << 1 << (63 - at % 64), mask[i]);
            at = next;
        }
}

KERNEL static void count_ones(const uint64_t *vector, size_t length, int64_t *counts, size_t period)
{
    if (period == 1) {
        int64_t total = 0;
        for (size_t i = 0; i < length; i++)
            total += __builtin_popcountll(vector[i]);
        *counts += total;
        return;
    }
    for (size_t start = 0; start < length; start += period)
        for (size_t i = 0, end = least(period, length - start); i < end; i++)
            counts[i] += __builtin_popcountll(vector[start + i]);
}

KERNEL static void repeat(const uint64_t *mask, size_t length, const int8_t *values, size_t period,
                          int8_t *out)
{
    for (size_t i = 0, v = 0; i < length; i++, v = v + 1 == period ? 0 : v + 1) {
        memset(out, values[v], 64);
        out += __builtin_popcountll(mask[i]);
    }
}

#define WORD_KERNEL {lay_out, read_back, fold, flip_located, extract, deposit, count_ones, repeat}

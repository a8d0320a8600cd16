/* What a check sends back to its bits, for a vector of checks at once.
 *
 * A message's sign makes the check's parity come out right. The rules differ in its magnitude,
 * which belief propagation defines as the fold of all the other incoming magnitudes. */
#include "decode.h"

/* A light row can afford that fold for each of its edges. Other rows follow one of these. */
typedef enum {
    CORRECTED, /* folds all but the smallest once, and derives every message from that */
    SCALED,    /* Min-Sum, scaled by 1 - 2^-scale_shift */
} Rule;

enum {
    HEAVIEST_EXACT_ROW = 7,
    FOLD_BIAS = 8, /* lets a long fold run below zero */
};

/* LLR_UNIT * log(1 + exp(-x / LLR_UNIT)), indexed by (x + 1) / 2. */
static const uint8_t CORRECTION[16] = {6, 5, 4, 3, 3, 2, 2, 1, 1, 1, 1, 1, 1};

/* A long fold gives y = -log(sum of exp(-|x|)), which is the true message only while it is large.
 * This is the true one, 2 atanh(exp(-2 exp(-y))), indexed by y + FOLD_BIAS. Without it, heavy
 * checks would send nothing at all, and decoding would never start. */
static const uint8_t FAINT_MESSAGE[16] = {0, 0, 0, 0, 1, 1, 1, 2, 2, 3, 3, 4, 5, 6, 7, 0};

/* The fold of all edges counts each one's own doubt against it. This gives that back, indexed by
 * half of how far the edge lies above the smallest. It saves a sixth of the iterations. */
static const uint8_t OWN_SHARE[16] = {MESSAGE_LIMIT, 2, 2, 2, 1, 1, 1, 1};
static const uint8_t NO_SHARE[16] = {MESSAGE_LIMIT};

/* Of the gap between two magnitudes. */
INLINE Vector correction(Vector low, Vector high)
{
#ifdef LOOK_UP_IS_SLOW
    /* The same table, which falls by one a step, then by a half, and last after a long level. */
    const Vector index = average(high - low, splat(0));
    const Vector fall = lesser(lesser(index, average(index, splat(2))), splat(5));
    return splat(5) - fall - sign_mask(index - splat(13));
#else
    return look_up_gap(CORRECTION, low, high);
#endif
}

/* The magnitude that a check sends on, given two that it receives. */
INLINE Vector fold(Vector a, Vector b)
{
    const Vector low = lesser(a, b);
    return minus(low, correction(low, greater(a, b)));
}

/* Adds the term that matters only when both are small. */
INLINE Vector fold_exactly(Vector a, Vector b)
{
    const Vector low = lesser(a, b), raised = low + correction(splat(0), plus(a, b));
    return minus(raised, correction(low, greater(a, b)));
}

/* Turns each of a light row's incoming messages, `stride` vectors apart, into the reply to it. */
INLINE void reply_exactly(Vector *edges, size_t stride, size_t degree, Vector signs)
{
    Vector earlier[HEAVIEST_EXACT_ROW];
    earlier[1] = magnitude(edges[0]);
    for (size_t i = 2; i < degree; i++)
        earlier[i] = fold_exactly(earlier[i - 1], magnitude(edges[(i - 1) * stride]));

#define REPLY(i, size) \
    edges[(i) * stride] = \
        negate_where_negative(lesser(size, splat(MESSAGE_LIMIT)), signs ^ edges[(i) * stride])
    Vector later = magnitude(edges[(degree - 1) * stride]);
    REPLY(degree - 1, earlier[degree - 1]);
    for (size_t i = degree - 2; i > 0; i--) {
        const Vector others = fold_exactly(earlier[i], later);
        later = fold_exactly(later, magnitude(edges[i * stride]));
        REPLY(i, others);
    }
    REPLY(0, later);
#undef REPLY
}

/* All that the other two rules keep of a row. */
typedef struct {
    Vector signs;    /* the top bit is set where the check is unsatisfied */
    Vector smallest; /* of the magnitudes */
    Vector rest;     /* the fold of the others, which is the reply to the smallest */
    Vector all;      /* the fold of all, once the row is finished */
} Summary;

INLINE Summary start_summary(Vector syndrome)
{
    return (Summary){syndrome, splat(UINT8_MAX), splat(UINT8_MAX), splat(0)};
}

/* Takes in one message, and returns the magnitude that did not become the smallest. */
INLINE Vector take_in(Summary *row, Vector incoming)
{
    const Vector size = magnitude(incoming), other = greater(size, row->smallest);
    row->signs ^= incoming;
    row->smallest = lesser(size, row->smallest);
    return other;
}

/* Magnitudes meet in pairs first: beside a long fold, small terms would round away. */
INLINE void take_in_pair(Summary *row, Vector first, Vector second, Rule rule)
{
    const Vector a = take_in(row, first), b = take_in(row, second);
    row->rest = rule == SCALED ? lesser(row->rest, lesser(a, b))
                               : fold(row->rest, fold(a, b) + splat(FOLD_BIAS));
}

INLINE Vector scale(Vector x, unsigned shift)
{
    typedef uint16_t Pairs __attribute__((vector_size(LANES))); /* x86 cannot shift single bytes */
    return x - ((Vector)((Pairs)x >> shift) & splat(UINT8_MAX >> shift));
}

INLINE Vector unbias(Vector rest)
{
    const Vector faint = look_up_gap(FAINT_MESSAGE, splat(0), plus(rest, rest));
    return greater(minus(rest, splat(FOLD_BIAS)), faint);
}

INLINE void finish_summary(Summary *row, Rule rule, unsigned scale_shift)
{
    const Vector rest = rule == SCALED ? scale(row->rest, scale_shift) : unbias(row->rest);
    const Vector all = rule == SCALED ? scale(row->smallest, scale_shift)
                                      : fold_exactly(row->smallest, rest);
    row->rest = lesser(rest, splat(MESSAGE_LIMIT));
    row->all = lesser(all, splat(MESSAGE_LIMIT));
}

INLINE Vector reply(const Summary *row, Vector incoming, Rule rule)
{
    const uint8_t *shares = rule == SCALED ? NO_SHARE : OWN_SHARE;
    const Vector raised = row->all + look_up_gap(shares, row->smallest, magnitude(incoming));
    return negate_where_negative(lesser(raised, row->rest), row->signs ^ incoming);
}

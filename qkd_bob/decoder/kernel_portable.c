/* The kernel in plain C. It defines what every other kernel must compute. */
#include <string.h>

#include "circulant.h"
#include "decode.h"

#define EACH_LANE(lane) for (size_t lane = 0; lane < lift; lane++)

/* Byte-wide, branch-free helpers, so that a compiler can vectorise the loops over lanes. */
static inline uint8_t lesser(uint8_t a, uint8_t b) { return a < b ? a : b; }
static inline uint8_t greater(uint8_t a, uint8_t b) { return a > b ? a : b; }
static inline uint8_t plus(uint8_t a, uint8_t b) { return a + lesser(b, ~a); }
static inline uint8_t minus(uint8_t a, uint8_t b) { return greater(a, b) - b; }
static inline uint8_t magnitude(int8_t value) { return lesser(value, -value); }

static inline int8_t saturate(int16_t value)
{
    value = value > INT8_MAX ? INT8_MAX : value;
    return value < INT8_MIN ? INT8_MIN : value;
}

/* CORRECTION[(x + 1) / 2], as the sum of its steps. */
static inline uint8_t correction(uint8_t x)
{
    uint8_t sum = 0;
#pragma GCC unroll 15
    for (uint8_t i = 0; i < 15; i++)
        sum += x <= 2 * i ? CORRECTION[i] - CORRECTION[i + 1] : 0;
    return sum;
}

/* The magnitude that a check sends on, given two that it receives. */
static inline uint8_t fold(uint8_t a, uint8_t b)
{
    return minus(lesser(a, b), correction(greater(a, b) - lesser(a, b)));
}

/* Adds the term that matters only when both are small. */
static inline uint8_t fold_exactly(uint8_t a, uint8_t b)
{
    const uint8_t raised = lesser(a, b) + correction(plus(a, b));
    return minus(raised, correction(greater(a, b) - lesser(a, b)));
}

static inline void add_pair(uint8_t *restrict rest, const uint8_t *a, const uint8_t *b, size_t lift,
                            unsigned scale_shift)
{
    if (scale_shift)
        EACH_LANE(lane) rest[lane] = lesser(rest[lane], lesser(a[lane], b[lane]));
    else
        EACH_LANE(lane) rest[lane] = fold(rest[lane], plus(fold(a[lane], b[lane]), FOLD_BIAS));
}

static inline uint8_t unbias(uint8_t rest)
{
    return greater(minus(rest, FOLD_BIAS), FAINT_MESSAGE[lesser(rest, 15)]);
}

static inline void store_beliefs(int8_t *column, const int8_t *beliefs, size_t lift)
{
    memcpy(column, beliefs, lift);
    memcpy(column + lift, beliefs, lift);
}

static inline unsigned update_row(const State state, size_t start, size_t degree, uint64_t syndrome,
                                  unsigned scale_shift, const size_t lift)
{
    uint8_t smallest[MAX_LIFT], rest[MAX_LIFT], pair[2][MAX_LIFT], to_others[MAX_LIFT];
    int8_t signs[MAX_LIFT], updated[MAX_LIFT];

    EACH_LANE(lane) {
        smallest[lane] = rest[lane] = UINT8_MAX;
        signs[lane] = -(syndrome >> lane & 1);
    }
    /* Magnitudes meet in pairs first: beside a long fold, small terms would round away. */
    for (size_t i = 0; i < degree; i++) {
        const int8_t *restrict beliefs = state.beliefs + state.routes[start + i].before_row;
        const int8_t *restrict messages = state.messages + (start + i) * lift;
        int8_t *restrict incoming = state.incoming + i * lift;
        const size_t second = (degree - i) % 2;
        EACH_LANE(lane) {
            incoming[lane] = saturate(beliefs[lane] - messages[lane]);
            signs[lane] ^= incoming[lane];
            pair[second][lane] = greater(magnitude(incoming[lane]), smallest[lane]);
            smallest[lane] = lesser(magnitude(incoming[lane]), smallest[lane]);
        }
        if (second && i)
            add_pair(rest, pair[0], pair[1], lift, scale_shift);
    }
    EACH_LANE(lane) {
        const uint8_t others = scale_shift ? rest[lane] - (rest[lane] >> scale_shift)
                                           : unbias(rest[lane]);
        const uint8_t all = scale_shift ? smallest[lane] - (smallest[lane] >> scale_shift)
                                        : fold_exactly(smallest[lane], others);
        to_others[lane] = lesser(all, MESSAGE_LIMIT);
        rest[lane] = lesser(others, MESSAGE_LIMIT);
    }
    for (size_t i = 0; i < degree; i++) {
        const size_t offset = state.routes[start + i].before_edge;
        const int8_t *restrict before = state.beliefs + offset;
        const int8_t *restrict incoming = state.incoming + i * lift;
        int8_t *restrict messages = state.messages + (start + i) * lift;
        EACH_LANE(lane) {
            const int8_t own = rest[lane], shared = to_others[lane];
            const int8_t size = magnitude(incoming[lane]) == smallest[lane] ? own : shared;
            const int8_t out = (int8_t)(signs[lane] ^ incoming[lane]) < 0 ? -size : size;
            updated[lane] = saturate(before[lane] + (int8_t)(out - messages[lane]));
            messages[lane] += updated[lane] - before[lane];
        }
        store_beliefs(state.beliefs + (offset & -column_stride(lift)), updated, lift);
    }
    unsigned unsatisfied = 0;
    EACH_LANE(lane) unsatisfied += signs[lane] < 0;
    return unsatisfied;
}

__attribute__((flatten))
static unsigned sweep(const Graph *graph, State *state, unsigned scale_shift)
{
    unsigned unsatisfied = 0;
    for (size_t row = 0, start = 0; row < graph->rows; start = graph->row_end[row++]) {
        const size_t degree = graph->row_end[row] - start, lift = graph->lift;
        const uint64_t syndrome = graph->syndrome[row];
        unsatisfied += lift == MAX_LIFT /* a constant lets the compiler unroll the common case */
                           ? update_row(*state, start, degree, syndrome, scale_shift, MAX_LIFT)
                           : update_row(*state, start, degree, syndrome, scale_shift, lift);
    }
    return unsatisfied;
}

static void decide(const Graph *graph, State *state)
{
    const size_t lift = graph->lift;
    for (size_t i = 0; i < graph->columns; i++) {
        const unsigned rotation = state->rotation[i];
        const uint64_t errors = circulant_rotate(graph->known_errors[i], rotation, lift);
        int8_t *column = state->beliefs + i * column_stride(lift);
        for (uint64_t left = circulant_rotate(graph->known[i], rotation, lift); left; left &= left - 1) {
            const unsigned lane = __builtin_ctzll(left);
            column[lane] = column[lane + lift] = errors >> lane & 1 ? -CERTAIN : CERTAIN;
        }
        uint64_t word = 0;
        EACH_LANE(lane) word |= (uint64_t)(column[lane] < 0) << lane;
        state->errors[i] = circulant_rotate(word, -rotation, lift);
    }
}

static size_t mark_weaker(const Graph *graph, const State *state, uint8_t bound, uint64_t *weak)
{
    const size_t lift = graph->lift;
    size_t count = 0;
    for (size_t i = 0; i < graph->columns; i++) {
        const int8_t *column = state->beliefs + i * column_stride(lift);
        uint64_t word = 0;
        EACH_LANE(lane) word |= (uint64_t)(magnitude(column[lane]) < bound) << lane;
        weak[i] = word;
        count += __builtin_popcountll(word);
    }
    return count;
}

const Kernel PORTABLE_KERNEL = {sweep, decide, mark_weaker};

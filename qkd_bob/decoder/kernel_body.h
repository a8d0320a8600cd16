/* The decoder's loops, over whichever instruction set's header was included before this one.
 *
 * An edge is `lift` lanes, in one or more vectors. A lift under LANES repeats across its vector. */
#include <string.h>

#include "check_rules.h"
#include "circulant.h"
#include "decode.h"

enum { MAX_VECTORS = MAX_LIFT / LANES };

/* Passed down as constants, so that each function is compiled once for each size. */
typedef struct {
    unsigned lift, vectors;
} Size;

#define FOR_ITS_LIFT(function, ...) \
    (graph->lift == 64 || LANES == 64 ? function(*graph, __VA_ARGS__, (Size){64, MAX_VECTORS}) \
     : graph->lift == 32 && LANES < 32 ? function(*graph, __VA_ARGS__, (Size){32, 32 / LANES}) \
                                       : function(*graph, __VA_ARGS__, (Size){graph->lift, 1}))

#define EACH_VECTOR(v) _Pragma("GCC unroll 4") for (unsigned v = 0; v < size.vectors; v++)
#define ONE_VECTOR_AT_A_TIME(v) _Pragma("GCC unroll 1") for (unsigned v = 0; v < size.vectors; v++)

/* Gives vector v of a mask whose lane j is bit j mod lift of the word. */
INLINE Vector spread(uint64_t word, unsigned v, Size size)
{
    for (unsigned period = size.lift; period < LANES; period *= 2)
        word |= word << period;
    return spread_bits(word >> v * LANES);
}

/* The reverse: vector v's part of a word. */
INLINE uint64_t collect(Vector lanes, unsigned v, Size size)
{
    return top_bits(lanes) << v * LANES & UINT64_MAX >> (64 - size.lift);
}

INLINE Vector load_beliefs(const int8_t *start, unsigned v)
{
    Vector beliefs;
    memcpy(&beliefs, start + v * LANES, LANES);
    return beliefs;
}

INLINE void store_beliefs(int8_t *column, Vector beliefs, unsigned v, Size size)
{
    ((Vector *)column)[v] = ((Vector *)column)[size.vectors + v] = beliefs;
}

typedef struct {
    int8_t *beliefs;
    const Route *routes;
    Vector *messages, *incoming;
    size_t degree;
} Row;

INLINE Vector receive(Row row, size_t edge, unsigned v, Size size)
{
    const Vector beliefs = load_beliefs(row.beliefs + row.routes[edge].before_row, v);
    const size_t at = edge * size.vectors + v;
    return row.incoming[at] = minus_signed(beliefs, row.messages[at]);
}

INLINE void send(Row row, size_t edge, const Vector replies[], Size size)
{
    const size_t offset = row.routes[edge].before_edge;
    int8_t *column = row.beliefs + (offset & -column_stride(size.vectors * LANES));
    Vector *messages = row.messages + edge * size.vectors, before[MAX_VECTORS];
    EACH_VECTOR(v) before[v] = load_beliefs(row.beliefs + offset, v);
    EACH_VECTOR(v) {
        const Vector old = messages[v], after = plus_signed(before[v], replies[v] - old);
        messages[v] = old + (after - before[v]);
        store_beliefs(column, after, v, size);
    }
}

/* Both updates return the checks that the incoming signs leave unsatisfied. */
INLINE uint64_t update_light_row(Row row, uint64_t syndrome, Size size)
{
    uint64_t unsatisfied = 0;
    ONE_VECTOR_AT_A_TIME(v) {
        Vector signs = spread(syndrome, v, size);
        for (size_t i = 0; i < row.degree; i++)
            signs ^= receive(row, i, v, size);
        reply_exactly(row.incoming + v, size.vectors, row.degree, signs);
        unsatisfied |= collect(signs, v, size);
    }
    for (size_t i = 0; i < row.degree; i++)
        send(row, i, row.incoming + i * size.vectors, size);
    return unsatisfied;
}

INLINE uint64_t update_row(Row row, uint64_t syndrome, Rule rule, unsigned scale_shift, Size size)
{
    Summary summaries[MAX_VECTORS];
    uint64_t unsatisfied = 0;
    ONE_VECTOR_AT_A_TIME(v) {
        Summary summary = start_summary(spread(syndrome, v, size));
        if (row.degree % 2)
            take_in(&summary, receive(row, 0, v, size));
        for (size_t i = row.degree % 2; i < row.degree; i += 2)
            take_in_pair(&summary, receive(row, i, v, size), receive(row, i + 1, v, size), rule);
        finish_summary(&summary, rule, scale_shift);
        unsatisfied |= collect(summary.signs, v, size);
        summaries[v] = summary;
    }
    for (size_t i = 0; i < row.degree; i++) {
        Vector replies[MAX_VECTORS];
        EACH_VECTOR(v) replies[v] = reply(&summaries[v], row.incoming[i * size.vectors + v], rule);
        send(row, i, replies, size);
    }
    return unsatisfied;
}

/* Structures come by value, because vector stores may alias anything behind a pointer. */
INLINE unsigned sweep_at(Graph graph, State state, unsigned scale_shift, Size size)
{
    unsigned count = 0;
    for (size_t i = 0, start = 0; i < graph.rows; start = graph.row_end[i++]) {
        const Row row = {state.beliefs, state.routes + start,
                         (Vector *)state.messages + start * size.vectors, (Vector *)state.incoming,
                         graph.row_end[i] - start};
        const int is_light = row.degree > 1 && row.degree <= HEAVIEST_EXACT_ROW;
        count += __builtin_popcountll(
            scale_shift ? update_row(row, graph.syndrome[i], SCALED, scale_shift, size)
            : is_light  ? update_light_row(row, graph.syndrome[i], size)
                        : update_row(row, graph.syndrome[i], CORRECTED, 0, size));
    }
    return count;
}

INLINE void decide_at(Graph graph, State state, Size size)
{
    for (size_t i = 0; i < graph.columns; i++) {
        int8_t *column = state.beliefs + i * column_stride(size.vectors * LANES);
        const unsigned rotation = state.rotation[i];
        const uint64_t known = circulant_rotate(graph.known[i], rotation, size.lift);
        const uint64_t errors = circulant_rotate(graph.known_errors[i], rotation, size.lift);
        uint64_t word = 0;
        EACH_VECTOR(v) {
            Vector beliefs = ((Vector *)column)[v];
            if (known) {
                const Vector wrong = spread(errors, v, size);
                const Vector certain = negate_where_negative(splat(CERTAIN), wrong);
                beliefs ^= (beliefs ^ certain) & spread(known, v, size);
                store_beliefs(column, beliefs, v, size);
            }
            word |= collect(beliefs, v, size);
        }
        state.errors[i] = circulant_rotate(word, -rotation, size.lift);
    }
}

INLINE unsigned count_unsatisfied_at(Graph graph, const uint64_t *errors, unsigned enough,
                                     Size size)
{
    unsigned count = 0;
    for (size_t row = 0, edge = 0; row < graph.rows && count < enough; row++) {
        uint64_t parity = graph.syndrome[row];
        for (const size_t end = graph.row_end[row]; edge < end; edge++)
            parity ^= circulant_rotate(errors[graph.edge_column[edge]], graph.edge_shift[edge],
                                       size.lift);
        count += __builtin_popcountll(parity);
    }
    return count;
}

INLINE size_t mark_weaker_at(Graph graph, State state, uint8_t bound, uint64_t *weak, Size size)
{
    size_t count = 0;
    for (size_t i = 0; i < graph.columns; i++) {
        const int8_t *column = state.beliefs + i * column_stride(size.vectors * LANES);
        uint64_t word = 0;
        EACH_VECTOR(v) word |= collect(magnitude(load_beliefs(column, v)) - splat(bound), v, size);
        weak[i] = word;
        count += __builtin_popcountll(word);
    }
    return count;
}

KERNEL static unsigned sweep(const Graph *graph, State *state, unsigned scale_shift)
{
    return FOR_ITS_LIFT(sweep_at, *state, scale_shift);
}

KERNEL static void decide(const Graph *graph, State *state) { FOR_ITS_LIFT(decide_at, *state); }

KERNEL static unsigned count_unsatisfied(const Graph *graph, const State *state, unsigned enough)
{
    return FOR_ITS_LIFT(count_unsatisfied_at, state->errors, enough);
}

KERNEL static size_t mark_weaker(const Graph *graph, const State *state, uint8_t bound,
                                 uint64_t *weak)
{
    return FOR_ITS_LIFT(mark_weaker_at, *state, bound, weak);
}

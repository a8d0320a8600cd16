/* All of decoding that does not depend on the instruction set. */
#include "decode.h"

#include <math.h>
#include <string.h>

#include "circulant.h"

extern const Kernel AVX512_KERNEL, AVX2_KERNEL, NEON_KERNEL, PORTABLE_KERNEL;

const Kernel *decode_kernel(InstructionSet set, unsigned lift)
{
    switch (set) {
#ifdef BUILDS_AVX
    case AVX512:
        return lift == MAX_LIFT ? &AVX512_KERNEL : &AVX2_KERNEL;
    case AVX2:
        return &AVX2_KERNEL;
#endif
#ifdef BUILDS_NEON
    case NEON:
        return &NEON_KERNEL;
#endif
    default:
        return &PORTABLE_KERNEL;
    }
}

static size_t larger(size_t a, size_t b) { return a > b ? a : b; }

/* Later rows only split these, or the edges that no row covers yet. */
static size_t widest_row(const Graph *graph)
{
    size_t start = 0, widest = 0;
    for (size_t row = 0; row < graph->rows; start = graph->row_end[row++])
        widest = larger(widest, graph->row_end[row] - start);
    return larger(widest, graph->edges - start);
}

static void *carve(uintptr_t *cursor, size_t size)
{
    const uintptr_t start = (*cursor + 63) & ~(uintptr_t)63;
    *cursor = start + size;
    return (void *)start;
}

size_t decode_lay_out(const Graph *graph, State *state, void *memory)
{
    const size_t columns = graph->columns, edges = graph->edges, lift = graph->lift;
    uintptr_t cursor = (uintptr_t)memory;
    state->beliefs = carve(&cursor, columns * column_stride(lift));
    state->errors = carve(&cursor, columns * sizeof *state->errors);
    state->rotation = carve(&cursor, columns);
    state->last_edge = carve(&cursor, columns * sizeof *state->last_edge);
    state->routes = carve(&cursor, edges * sizeof *state->routes);
    state->messages = carve(&cursor, edges * edge_stride(lift));
    state->incoming =
        carve(&cursor, larger(widest_row(graph) * edge_stride(lift), columns * sizeof(uint64_t)));
    return cursor - (uintptr_t)memory;
}

static inline void copy_priors(const State *state, size_t columns, const int8_t *priors,
                               size_t lift)
{
    for (size_t column = 0; column < columns; column++, priors += lift) {
        int8_t twice[2 * MAX_LIFT], *beliefs = state->beliefs + column * column_stride(lift);
        memcpy(twice, priors, lift);
        memcpy(twice + lift, priors, lift);
        for (size_t lane = 0; lane < column_stride(lift); lane += lift)
            memcpy(beliefs + lane, twice + state->rotation[column], lift);
    }
}

void decode_reset(const Graph *graph, State *state, const uint64_t *punctured, int8_t belief,
                  const int8_t *priors)
{
    const size_t columns = graph->columns, lift = graph->lift, stride = column_stride(lift);
    const uint32_t *edge_column = graph->edge_column;
    const uint8_t *edge_shift = graph->edge_shift;
    uint8_t *restrict rotation = state->rotation;
    memset(state->messages, 0, graph->edges * edge_stride(lift));
    memset(rotation, 0, columns);
    for (size_t edge = 0, edges = graph->edges; edge < edges; edge++)
        rotation[edge_column[edge]] = edge_shift[edge];
    state->routed_rows = 0;

    if (!priors)
        memset(state->beliefs, belief, columns * stride);
    else if (lift == MAX_LIFT) /* a constant lets the compiler inline the copies */
        copy_priors(state, columns, priors, MAX_LIFT);
    else
        copy_priors(state, columns, priors, lift);

    for (size_t column = 0; punctured && column < columns; column++)
        for (uint64_t word = circulant_rotate(punctured[column], rotation[column], lift); word;
             word &= word - 1)
            for (size_t lane = __builtin_ctzll(word); lane < stride; lane += lift)
                state->beliefs[column * stride + lane] = 0;
}

/* Follows the rotations through one sweep, which brings them back to where they began. */
static void plan_routes(const Graph graph, const State state)
{
    const uint32_t stride = column_stride(graph.lift), lanes = graph.lift - 1;
    memset(state.last_edge, 0xff, graph.columns * sizeof *state.last_edge);
    for (uint32_t row = 0, start = 0; row < graph.rows; start = graph.row_end[row++]) {
        for (uint32_t edge = start, end = graph.row_end[row]; edge < end; edge++) {
            const uint32_t column = graph.edge_column[edge], last = state.last_edge[column];
            const uint32_t shift = graph.edge_shift[edge], turn = shift - state.rotation[column];
            /* A column's second edge in a row reads it before the first has turned it. */
            const uint32_t pending = last - start < end - start ? state.routes[last].before_row : 0;
            state.routes[edge] = (Route){column * stride + ((turn + pending) & lanes),
                                         column * stride + (turn & lanes)};
            state.rotation[column] = shift;
            state.last_edge[column] = edge;
        }
    }
}

Progress decode_run(const Graph *graph, State *state, const Kernel *kernel, double scale_step,
                    unsigned max_iterations, unsigned patience)
{
    if (state->routed_rows != graph->rows)
        plan_routes(*graph, *state);
    state->routed_rows = graph->rows;
    kernel->decide(graph, state);

    /* The sweep's own count is free and shows progress, but only the exact one shows success. */
    const unsigned near_the_end = 16 + graph->rows * graph->lift / 32;
    unsigned best = UINT32_MAX, stalled = 0;
    for (unsigned iteration = 1;; iteration++) {
        const unsigned scale_shift = scale_step ? fmin(ceil(iteration / scale_step), 7) : 0;
        const unsigned rough = kernel->sweep(graph, state, scale_shift);
        const int progressed = rough < best - best / 128; /* any smaller gain is noise */
        best = progressed ? rough : best;
        stalled = progressed ? 0 : stalled + 1;

        const int last = iteration >= max_iterations || stalled >= patience;
        if (last || rough < near_the_end) {
            kernel->decide(graph, state);
            const unsigned exact = kernel->count_unsatisfied(graph, state, last ? UINT32_MAX : 1);
            if (last || !exact)
                return (Progress){iteration, exact};
        }
    }
}

size_t decode_count_errors(const Graph *graph, const State *state)
{
    size_t count = 0;
    for (unsigned column = 0; column < graph->columns; column++)
        count += __builtin_popcountll(state->errors[column]);
    return count;
}

void decode_list_errors(const Graph *graph, const State *state, uint32_t *positions)
{
    for (unsigned column = 0; column < graph->columns; column++)
        for (uint64_t word = state->errors[column]; word; word &= word - 1)
            *positions++ = column * graph->lift + __builtin_ctzll(word);
}

/* Known bits are never chosen, because their beliefs are CERTAIN. */
size_t decode_least_reliable(const Graph *graph, const State *state, const Kernel *kernel,
                             uint32_t *positions, size_t wanted)
{
    uint64_t *weak = (uint64_t *)state->incoming; /* free between sweeps */
    size_t surely = 0, at_most = 0;
    uint8_t bound = 0;
    while (at_most < wanted && bound < CERTAIN) {
        surely = at_most;
        at_most = kernel->mark_weaker(graph, state, ++bound, weak);
    }
    /* All below the last bound are taken, and the ties at it evenly from the whole frame. */
    const size_t lift = graph->lift, ties = at_most - surely;
    const size_t wanted_ties = at_most < wanted ? ties : wanted - surely;
    size_t found = 0, credit = 0;
    for (size_t column = 0; column < graph->columns && at_most; column++) {
        for (uint64_t word = weak[column]; word; word &= word - 1) {
            const unsigned lane = __builtin_ctzll(word);
            const int belief = state->beliefs[column * column_stride(lift) + lane];
            if (belief == bound - 1 || belief == 1 - bound) {
                if ((credit += wanted_ties) < ties)
                    continue;
                credit -= ties;
            }
            positions[found++] = column * lift + ((lane + state->rotation[column]) & (lift - 1));
        }
    }
    return found;
}

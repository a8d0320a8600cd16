/* All of decoding that does not depend on the instruction set. */
#include "decode.h"

#include <math.h>
#include <string.h>

#include "circulant.h"

void decode_reset(const Graph *graph, State *state, const uint64_t *punctured, int8_t belief,
                  const int8_t *priors)
{
    const size_t columns = graph->columns, lift = graph->lift, stride = column_stride(lift);
    const uint32_t *edge_column = graph->edge_column;
    const uint8_t *edge_shift = graph->edge_shift;
    uint8_t *restrict rotation = state->rotation;
    memset(state->beliefs, belief, columns * stride);
    memset(state->messages, 0, graph->edges * edge_stride(lift));
    memset(rotation, 0, columns);
    for (size_t edge = 0, edges = graph->edges; edge < edges; edge++)
        rotation[edge_column[edge]] = edge_shift[edge];
    state->routed_rows = 0;

    for (size_t column = 0; priors && column < columns; column++)
        for (size_t lane = 0; lane < stride; lane++)
            state->beliefs[column * stride + lane] =
                priors[column * lift + ((lane + rotation[column]) & (lift - 1))];

    for (size_t column = 0; column < columns; column++)
        for (uint64_t word = circulant_rotate(punctured[column], rotation[column], lift); word;
             word &= word - 1)
            for (size_t lane = __builtin_ctzll(word); lane < stride; lane += lift)
                state->beliefs[column * stride + lane] = 0;
}

static inline uint32_t route(const Graph *graph, const State *state, size_t edge)
{
    const size_t column = graph->edge_column[edge];
    const unsigned offset = (graph->edge_shift[edge] - state->rotation[column]) & (graph->lift - 1);
    return column * column_stride(graph->lift) + offset;
}

/* Follows the rotations through one sweep, which brings them back to where they began. */
static void plan_routes(const Graph graph, const State state)
{
    for (size_t row = 0, start = 0; row < graph.rows; start = graph.row_end[row++]) {
        const size_t end = graph.row_end[row];
        for (size_t edge = start; edge < end; edge++)
            state.routes[edge].before_row = route(&graph, &state, edge);
        for (size_t edge = start; edge < end; edge++) {
            state.routes[edge].before_edge = route(&graph, &state, edge);
            state.rotation[graph.edge_column[edge]] = graph.edge_shift[edge];
        }
    }
}

static inline unsigned count_unsatisfied_at(const Graph *graph, const State *state, unsigned lift)
{
    unsigned count = 0;
    size_t edge = 0;
    for (unsigned row = 0; row < graph->rows; row++) {
        uint64_t parity = graph->syndrome[row];
        for (const size_t end = graph->row_end[row]; edge < end; edge++)
            parity ^= circulant_rotate(state->errors[graph->edge_column[edge]],
                                       graph->edge_shift[edge], lift);
        count += __builtin_popcountll(parity);
    }
    return count;
}

static unsigned count_unsatisfied(const Graph *graph, const State *state)
{
    return graph->lift == MAX_LIFT ? count_unsatisfied_at(graph, state, MAX_LIFT)
                                   : count_unsatisfied_at(graph, state, graph->lift);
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
            const Progress progress = {iteration, count_unsatisfied(graph, state)};
            if (last || !progress.unsatisfied)
                return progress;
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

/* All of decoding that does not depend on the instruction set. */
#include "decode.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "circulant.h"

static void set_belief(const Graph *graph, State *state, size_t column, unsigned bit, int8_t belief)
{
    const size_t lift = graph->lift, stride = column_stride(lift);
    for (size_t lane = (bit - state->rotation[column]) & (lift - 1); lane < stride; lane += lift)
        state->beliefs[column * stride + lane] = belief;
}

void decode_reset(const Graph *graph, State *state, const uint64_t *punctured,
                  const uint64_t *shortened, int8_t belief)
{
    const size_t columns = graph->columns;
    memset(state->beliefs, belief, columns * column_stride(graph->lift));
    memset(state->messages, 0, graph->edges * edge_stride(graph->lift));
    memset(state->errors, 0, columns * sizeof *state->errors);
    memset(state->rotation, 0, columns);
    for (size_t edge = 0; edge < graph->edges; edge++)
        state->rotation[graph->edge_column[edge]] = graph->edge_shift[edge];
    state->routed_rows = 0;
    memcpy(state->known, shortened, columns * sizeof *state->known);
    for (size_t column = 0; column < columns; column++) {
        for (uint64_t word = punctured[column]; word; word &= word - 1)
            set_belief(graph, state, column, __builtin_ctzll(word), 0);
        for (uint64_t word = shortened[column]; word; word &= word - 1)
            set_belief(graph, state, column, __builtin_ctzll(word), CERTAIN);
    }
}

void decode_pin(const Graph *graph, State *state, uint32_t position, int is_error)
{
    const unsigned column = position / graph->lift, bit = position % graph->lift;
    const uint64_t mask = UINT64_C(1) << bit;
    set_belief(graph, state, column, bit, is_error ? -CERTAIN : CERTAIN);
    state->known[column] |= mask;
    state->errors[column] = (state->errors[column] & ~mask) | (is_error ? mask : 0);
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
#pragma GCC unroll 4
        for (size_t end = graph->row_end[row]; edge < end; edge++)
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

Progress decode_run(const Graph *graph, State *state, Sweep sweep, double scale_step,
                    unsigned max_iterations, unsigned patience)
{
    if (state->routed_rows != graph->rows)
        plan_routes(*graph, *state);
    state->routed_rows = graph->rows;

    Progress progress = {0, count_unsatisfied(graph, state)};
    unsigned best = UINT32_MAX, stalled = 0;
    while (progress.unsatisfied && progress.iterations < max_iterations && stalled < patience) {
        progress.iterations++;
        sweep(graph, state, scale_step ? fmin(ceil(progress.iterations / scale_step), 7) : 0);
        progress.unsatisfied = count_unsatisfied(graph, state);
        /* A gain of under 1/64 is noise, not progress. */
        if (progress.unsatisfied < best - best / 64) {
            best = progress.unsatisfied;
            stalled = 0;
        } else {
            stalled++;
        }
    }
    return progress;
}

size_t decode_errors(const Graph *graph, const State *state, uint32_t *positions)
{
    size_t found = 0;
    for (unsigned column = 0; column < graph->columns; column++)
        for (uint64_t word = state->errors[column]; word; word &= word - 1)
            positions[found++] = column * graph->lift + __builtin_ctzll(word);
    return found;
}

/* Lists the unknown positions whose belief is weaker than `bound`, with their strengths. */
static size_t list_weaker(const Graph *graph, const State *state, uint8_t bound,
                          uint32_t *positions, uint8_t *strengths)
{
    const unsigned lift = graph->lift;
    size_t found = 0;
    for (unsigned column = 0; column < graph->columns; column++) {
        const int8_t *beliefs = state->beliefs + column * column_stride(lift);
        uint8_t strength[MAX_LIFT], weakest = UINT8_MAX;
        for (unsigned lane = 0; lane < MAX_LIFT; lane++) { /* every stride is at least this */
            strength[lane] = beliefs[lane] < 0 ? -beliefs[lane] : beliefs[lane];
            weakest = strength[lane] < weakest ? strength[lane] : weakest;
        }
        for (unsigned lane = 0; weakest < bound && lane < lift; lane++) {
            if (strength[lane] >= bound)
                continue;
            const unsigned bit = (lane + state->rotation[column]) & (lift - 1);
            positions[found] = column * lift + bit;
            strengths[found] = strength[lane];
            found += !(state->known[column] >> bit & 1);
        }
    }
    return found;
}

size_t decode_least_reliable(const Graph *graph, const State *state, uint32_t *positions,
                             size_t wanted)
{
    uint8_t *strengths = (uint8_t *)state->incoming; /* free between sweeps */
    unsigned bound = 3;
    size_t candidates;
    while ((candidates = list_weaker(graph, state, bound, positions, strengths)) < wanted
           && bound <= CERTAIN)
        bound *= 4;
    if (candidates <= wanted)
        return candidates;

    size_t histogram[CERTAIN + 2] = {0};
    for (size_t i = 0; i < candidates; i++)
        histogram[strengths[i]]++;
    size_t cut = 0, ties = wanted, found = 0, credit = 0;
    while (histogram[cut] < ties)
        ties -= histogram[cut++];
    /* Ties are taken evenly from the whole frame. */
    for (size_t i = 0; i < candidates; i++) {
        if (strengths[i] == cut && (credit += ties) >= histogram[cut])
            credit -= histogram[cut];
        else if (strengths[i] >= cut)
            continue;
        positions[found++] = positions[i];
    }
    return found;
}

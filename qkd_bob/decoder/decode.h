/* Layered decoding of an error pattern from its syndrome, in 8-bit fixed point.
 *
 * Beliefs saturate often. A message therefore records only the part of itself that the belief
 * took in, so a belief is always its prior plus its messages, and never drifts. */
#ifndef QKD_DECODE_H
#define QKD_DECODE_H

#include <stddef.h>
#include <stdint.h>

#include "instruction_sets.h"

enum {
    LLR_UNIT = 8,       /* fixed-point steps in a log-likelihood ratio of 1 */
    MESSAGE_LIMIT = 63, /* so that the difference of two messages fits a byte */
    CERTAIN = INT8_MAX,
    MAX_LIFT = 64,
    LEAST_STRIDE = 32,  /* the widest vector that serves a smaller lift */
};

/* A row is a range of edges. Splitting one moves no edge, so messages survive it. */
typedef struct {
    unsigned lift, columns, edges, rows;
    const uint32_t *edge_column;
    const uint8_t *edge_shift;
    uint32_t *row_end; /* ascending */
    uint64_t *syndrome;
    uint64_t *known, *known_errors; /* for each column: its shortened and disclosed bits */
} Graph;

/* Adds a row that ends at the given edge. One that ends inside a known row splits it. */
static inline void graph_add_row(Graph *graph, uint32_t end, uint64_t syndrome)
{
    size_t place = graph->rows++;
    for (; place && graph->row_end[place - 1] > end; place--) {
        graph->row_end[place] = graph->row_end[place - 1];
        graph->syndrome[place] = graph->syndrome[place - 1];
    }
    graph->row_end[place] = end;
    graph->syndrome[place] = syndrome;
    if (place + 1 < graph->rows)
        graph->syndrome[place + 1] ^= syndrome;
}

static inline void graph_learn(Graph *graph, uint32_t position, int wrong)
{
    const uint32_t column = position / graph->lift, lane = position % graph->lift;
    graph->known[column] |= UINT64_C(1) << lane;
    graph->known_errors[column] |= (uint64_t)wrong << lane;
}

/* Marks all positions from `payload` on as known to be right. */
static inline void graph_shorten(Graph *graph, size_t payload)
{
    const uint64_t lanes = UINT64_MAX >> (64 - graph->lift);
    unsigned first = payload % graph->lift;
    for (size_t column = payload / graph->lift; column < graph->columns; column++, first = 0)
        graph->known[column] |= lanes & lanes << first;
}

/* A log-likelihood ratio, as the decoder's belief that a bit is right. */
static inline int8_t belief_of(double llr)
{
    const double steps = llr * LLR_UNIT + 0.5;
    return steps < 1 ? 1 : steps > MESSAGE_LIMIT ? MESSAGE_LIMIT : steps;
}

/* Each edge stores its column's beliefs in its own rotation, so every store is aligned, and
 * stores them twice over, so no load has to wrap around. A route gives the
 * offset in `beliefs` of the edge's lane 0. The two differ if a row holds a column twice. */
typedef struct {
    uint32_t before_row, before_edge;
} Route;

typedef struct {
    int8_t *beliefs;   /* column_stride(lift) for each column */
    int8_t *messages;  /* edge_stride(lift) for each edge, check to variable */
    int8_t *incoming;  /* likewise for the current row, variable to check */
    Route *routes;
    uint64_t *errors;  /* the hard decisions, one word for each column */
    uint8_t *rotation; /* of each column between sweeps: the shift of its last edge */
    uint32_t *last_edge; /* of each column, while routes are planned */
    unsigned routed_rows;
} State;

static inline size_t edge_stride(size_t lift) { return lift < LEAST_STRIDE ? LEAST_STRIDE : lift; }
static inline size_t column_stride(size_t lift) { return 2 * edge_stride(lift); }

typedef struct {
    /* Updates every row once, and counts the checks that their incoming signs leave unsatisfied.
     * A scale_shift of 0 selects belief propagation, and k > 0 Min-Sum scaled by 1 - 2^-k. */
    unsigned (*sweep)(const Graph *graph, State *state, unsigned scale_shift);
    /* Makes the known bits' beliefs CERTAIN, and takes the hard decisions. */
    void (*decide)(const Graph *graph, State *state);
    /* Counts the checks that the hard decisions leave unsatisfied, or stops at `enough`. */
    unsigned (*count_unsatisfied)(const Graph *graph, const State *state, unsigned enough);
    /* Marks and counts the lanes of each column whose belief is weaker than the bound. */
    size_t (*mark_weaker)(const Graph *graph, const State *state, uint8_t bound, uint64_t *weak);
} Kernel;

/* The set must be one that can run here. All give the same bits. */
const Kernel *decode_kernel(InstructionSet set, unsigned lift);

typedef struct {
    unsigned iterations, unsatisfied;
} Progress;

/* Points the state into `memory`, which is aligned to 64 bytes, and returns the size it takes. */
size_t decode_lay_out(const Graph *graph, State *state, void *memory);
/* Gives each position its entry of `priors`, or `belief` if that is NULL. So may be
 * `punctured`. */
void decode_reset(const Graph *graph, State *state, const uint64_t *punctured, int8_t belief,
                  const int8_t *priors);
Progress decode_run(const Graph *graph, State *state, const Kernel *kernel, double scale_step,
                    unsigned max_iterations, unsigned patience);
size_t decode_count_errors(const Graph *graph, const State *state);
void decode_list_errors(const Graph *graph, const State *state, uint32_t *positions);
size_t decode_least_reliable(const Graph *graph, const State *state, const Kernel *kernel,
                             uint32_t *positions, size_t wanted);

#endif

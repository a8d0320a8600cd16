/* Runs each kernel that this processor has on the same random work, and prints a digest of all
 * that it gave. check-neon compares the digests. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "circulant.h"
#include "decode.h"
#include "polyhash.h"
#include "words.h"

static uint64_t dice, digest;

static uint64_t below(uint64_t bound) { return next_random(&dice) % bound; }

static uint64_t sparse_word(unsigned one_in)
{
    uint64_t word = 0;
    for (unsigned bit = 0; bit < 64; bit++)
        word = word << 1 | !below(one_in);
    return word;
}

/* FNV-1a */
static void absorb(const void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        digest = (digest ^ ((const uint8_t *)data)[i]) * UINT64_C(0x100000001B3);
}

static void report(const char *work, const char *kernel)
{
    printf("%s %s %016" PRIx64 "\n", work, kernel, digest);
    dice = digest = 0;
}

enum { COLUMNS = 120, EDGES = 600, NAMED = 12 };

/* Rows of 1 to `heaviest` random edges, so some hold a column twice. Says if it was solved. */
static int decode_frame(InstructionSet set, unsigned lift, unsigned heaviest, double scale_step)
{
    uint32_t edge_column[EDGES], row_end[EDGES], named[NAMED];
    uint8_t edge_shift[EDGES];
    uint64_t syndrome[EDGES] = {0}, errors[COLUMNS], punctured[COLUMNS];
    uint64_t known[COLUMNS] = {0}, known_errors[COLUMNS] = {0};
    int8_t priors[COLUMNS * MAX_LIFT];
    Graph graph = {lift,    COLUMNS,  EDGES, 0, edge_column, edge_shift,
                   row_end, syndrome, known, known_errors};

    const uint64_t lanes = UINT64_MAX >> (64 - lift);
    for (unsigned column = 0; column < COLUMNS; column++) {
        errors[column] = sparse_word(2 * heaviest) & lanes;
        punctured[column] = sparse_word(200) & lanes;
    }
    for (unsigned i = 0; i < COLUMNS * lift; i++)
        priors[i] = below(MESSAGE_LIMIT + 1);
    for (unsigned edge = 0; edge < EDGES; row_end[graph.rows++] = edge) {
        for (unsigned left = 1 + below(heaviest); left && edge < EDGES; left--, edge++) {
            edge_column[edge] = edge < 2 * COLUMNS ? edge % COLUMNS : below(COLUMNS);
            edge_shift[edge] = below(lift);
            syndrome[graph.rows] ^=
                circulant_rotate(errors[edge_column[edge]], edge_shift[edge], lift);
        }
    }

    const Kernel *kernel = decode_kernel(set, lift);
    State state;
    void *memory = aligned_alloc(64, (decode_lay_out(&graph, &state, NULL) + 63) & ~63);
    decode_lay_out(&graph, &state, memory);
    decode_reset(&graph, &state, punctured, 3 * LLR_UNIT, below(2) ? priors : NULL);
    Progress progress;
    for (unsigned round = 0; round < 5; round++) {
        progress = decode_run(&graph, &state, kernel, scale_step, 6, 3);
        absorb(&progress, sizeof progress);
        absorb(state.errors, sizeof errors);
        for (unsigned column = 0; column < COLUMNS; column++)
            absorb(state.beliefs + column * column_stride(lift), lift);
        const size_t count = decode_least_reliable(&graph, &state, kernel, named, NAMED);
        absorb(named, count * sizeof *named);
        for (size_t i = 0; i < count; i++) {
            const unsigned column = named[i] / lift;
            known[column] |= UINT64_C(1) << named[i] % lift;
            known_errors[column] = known[column] & errors[column];
        }
    }
    free(memory);
    return !progress.unsatisfied;
}

static void decode_frames(InstructionSet set)
{
    unsigned frames = 0, solved = 0;
    for (unsigned lift = 1; lift <= MAX_LIFT; lift *= lift == 1 ? 16 : 2)
        for (unsigned heaviest = 3; heaviest < 200; heaviest *= 2)
            for (unsigned scale_step = 0; scale_step < 2; scale_step++, frames++)
                solved += decode_frame(set, lift, heaviest, scale_step);
    if (!solved || solved == frames) {
        fprintf(stderr, "%u of %u frames were solved, but both ends must occur\n", solved, frames);
        exit(1);
    }
}

enum { STRETCHES = 3, WORDS = STRETCHES * STRETCH_ROWS, MOST_PICKS = 8 };

static void fold_key(const WordKernel *kernel)
{
    uint8_t key[8 * WORDS];
    uint64_t matrix[WORDS], mask[WORDS], out[WORDS], folded[(MOST_PICKS + 1) * WORDS];
    uint64_t planes[WORDS + 1] = {0}, packed[WORDS + 1] = {0};
    static int8_t repeated[64 * (WORDS + 1)];
    int64_t counts[STRETCHES] = {0};
    const size_t bytes = sizeof key - below(8 * STRETCH_ROWS);
    const size_t period = below(2) ? WORDS : STRETCHES;
    for (size_t i = 0; i < sizeof key; i++)
        key[i] = below(256);
    for (size_t i = 0; i < WORDS; i++) {
        mask[i] = sparse_word(1 + below(40)) ^ -below(2);
        planes[i] = next_random(&dice);
    }
    Cut cut = {.length = WORDS - below(5), .depth = below(9)};
    cut.piece = ((cut.length - 1) >> cut.depth) + 1;
    cut.seed = below(4);
    const size_t count = 1 + below(MOST_PICKS);
    uint32_t picks[MOST_PICKS];
    for (size_t i = 0; i < count; i++)
        picks[i] = below(1 << cut.depth);

    kernel->lay_out(key, bytes, matrix, STRETCHES);
    kernel->fold(matrix, cut, picks, count, folded);
    absorb(folded, count * cut.piece * sizeof *folded);
    kernel->extract(matrix, WORDS, mask, period, packed);
    absorb(packed, sizeof packed);
    kernel->deposit(out, WORDS, mask, period, planes);
    absorb(out, sizeof out);
    kernel->count_ones(matrix, WORDS, counts, STRETCHES);
    absorb(counts, sizeof counts);
    memset(repeated, 0, sizeof repeated);
    kernel->repeat(mask, WORDS, (const int8_t *)key, period, repeated);
    absorb(repeated, sizeof repeated);
    kernel->flip_located(matrix, cut, mask, planes);
    kernel->read_back(key, bytes, matrix, STRETCHES);
    absorb(key, bytes);
}

static void hash_every_size(Polyhash *hash)
{
    uint8_t data[700];
    for (size_t size = 0; size < sizeof data; size++) {
        const uint64_t value = hash(next_random(&dice), data, size);
        absorb(&value, sizeof value);
        data[size] = below(256);
    }
}

int main(void)
{
    for (InstructionSet set = 0; set < INSTRUCTION_SETS; set++) {
        if (!can_run(set))
            continue;
        decode_frames(set);
        report("decoder", instruction_set_name(set));
        for (unsigned key = 0; key < 40; key++)
            fold_key(word_kernel(set));
        report("folding", instruction_set_name(set));
    }
    hash_every_size(polyhash_portable);
    report("hash", "portable");
    if (fastest_polyhash() != polyhash_portable) {
        hash_every_size(fastest_polyhash());
        report("hash", "hardware");
    }
}

/* kernel_portable.c, 32 lanes at a time. A smaller lift repeats across the lanes. */
#include "decode.h"

#ifdef __x86_64__
#include <immintrin.h>

#include "circulant.h"

#define AVX2 __attribute__((target("avx2,popcnt")))
#define INLINE static inline __attribute__((always_inline)) AVX2
#define EACH_VECTOR(v) _Pragma("GCC unroll 2") for (unsigned v = 0; v < vectors; v++)

typedef __m256i Vector;
enum { MAX_VECTORS = MAX_LIFT / VECTOR_LANES };

INLINE Vector look_up(const uint8_t table[16], Vector index)
{
    return _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)table)),
                               index);
}

INLINE Vector correction(Vector x)
{
    /* The average is 0x70 + (x + 1) / 2. Past the table its top bit makes the shuffle give 0. */
    return look_up(CORRECTION, _mm256_avg_epu8(x, _mm256_set1_epi8((char)0xe0)));
}

INLINE Vector fold(Vector a, Vector b)
{
    const Vector lesser = _mm256_min_epu8(a, b);
    return _mm256_subs_epu8(lesser, correction(_mm256_sub_epi8(_mm256_max_epu8(a, b), lesser)));
}

INLINE Vector fold_exactly(Vector a, Vector b)
{
    const Vector lesser = _mm256_min_epu8(a, b);
    const Vector raised = _mm256_add_epi8(lesser, correction(_mm256_adds_epu8(a, b)));
    return _mm256_subs_epu8(raised, correction(_mm256_sub_epi8(_mm256_max_epu8(a, b), lesser)));
}

INLINE Vector scale(Vector x, unsigned shift)
{
    const Vector part = _mm256_srl_epi16(x, _mm_cvtsi32_si128(shift));
    return _mm256_sub_epi8(x, part & _mm256_set1_epi8(0xff >> shift));
}

/* Sets lane j to -1 if bit (32 v + j) mod lift of `word` is set, and to 0 if not. */
INLINE Vector spread(uint64_t word, unsigned v, unsigned lift)
{
    for (unsigned period = lift; period < VECTOR_LANES; period *= 2)
        word |= word << period;
    const Vector byte_of_lane = _mm256_setr_epi64x(0, 0x0101010101010101, 0x0202020202020202,
                                                   0x0303030303030303);
    const Vector bit_of_lane = _mm256_set1_epi64x(0x8040201008040201);
    const Vector bytes = _mm256_shuffle_epi8(_mm256_set1_epi32(word >> v * VECTOR_LANES),
                                             byte_of_lane);
    return _mm256_cmpeq_epi8(bytes & bit_of_lane, bit_of_lane);
}

INLINE uint64_t top_bits(Vector lanes, unsigned v, unsigned lift)
{
    const uint64_t bits = (uint64_t)(uint32_t)_mm256_movemask_epi8(lanes) << v * VECTOR_LANES;
    return bits & UINT64_MAX >> (64 - lift);
}

/* Flipping bit 5 of an offset moves half way round a column of 64. */
INLINE Vector load_beliefs(const int8_t *beliefs, size_t offset, unsigned v)
{
    return _mm256_loadu_si256((const void *)(beliefs + (offset ^ v * VECTOR_LANES)));
}

INLINE void store_beliefs(int8_t *column, Vector values, unsigned v, unsigned vectors)
{
    ((Vector *)column)[v] = values;
    if (v == 0)
        ((Vector *)column)[vectors] = values;
}

INLINE Vector add_pair(Vector rest, Vector a, Vector b, unsigned scale_shift)
{
    if (scale_shift)
        return _mm256_min_epu8(rest, _mm256_min_epu8(a, b));
    return fold(rest, _mm256_adds_epu8(fold(a, b), _mm256_set1_epi8(FOLD_BIAS)));
}

INLINE Vector unbias(Vector rest)
{
    return _mm256_max_epu8(_mm256_subs_epu8(rest, _mm256_set1_epi8(FOLD_BIAS)),
                           look_up(FAINT_MESSAGE, _mm256_min_epu8(rest, _mm256_set1_epi8(15))));
}

/* Takes in one edge, and returns the magnitude that did not become the smallest. */
INLINE Vector receive(Vector belief, Vector message, Vector *incoming, Vector *signs,
                      Vector *smallest)
{
    const Vector in = _mm256_subs_epi8(belief, message), size = _mm256_abs_epi8(in);
    const Vector other = _mm256_max_epu8(size, *smallest);
    *incoming = in;
    *signs ^= in;
    *smallest = _mm256_min_epu8(size, *smallest);
    return other;
}

/* State comes by value, because vector stores may alias anything behind a pointer. */
INLINE unsigned update_row(const State state, size_t start, size_t degree, uint64_t syndrome,
                           unsigned lift, unsigned scale_shift, const unsigned vectors)
{
    const Route *routes = state.routes + start;
    Vector *messages = (Vector *)state.messages + start * vectors;
    Vector *incoming = (Vector *)state.incoming;
    const Vector one = _mm256_set1_epi8(1);
    Vector smallest[MAX_VECTORS], rest[MAX_VECTORS], signs[MAX_VECTORS];

#define RECEIVE(i) \
    receive(load_beliefs(state.beliefs, routes[i].before_row, v), messages[(i) * vectors + v], \
            &incoming[(i) * vectors + v], &signs[v], &smallest[v])
    EACH_VECTOR(v) {
        smallest[v] = rest[v] = _mm256_set1_epi8(-1);
        signs[v] = spread(syndrome, v, lift);
        if (degree % 2)
            RECEIVE(0);
    }
    for (size_t i = degree % 2; i < degree; i += 2) {
        EACH_VECTOR(v) {
            const Vector first = RECEIVE(i), second = RECEIVE(i + 1);
            rest[v] = add_pair(rest[v], first, second, scale_shift);
        }
    }
#undef RECEIVE

    unsigned unsatisfied = 0;
    Vector to_others[MAX_VECTORS], swap[MAX_VECTORS]; /* to_others ^ swap goes to the smallest */
    EACH_VECTOR(v) {
        const Vector limit = _mm256_set1_epi8(MESSAGE_LIMIT), sign = signs[v] | one;
        const Vector others = scale_shift ? scale(rest[v], scale_shift) : unbias(rest[v]);
        const Vector all = scale_shift ? scale(smallest[v], scale_shift)
                                       : fold_exactly(smallest[v], others);
        unsatisfied += __builtin_popcountll(top_bits(signs[v], v, lift));
        to_others[v] = _mm256_sign_epi8(_mm256_min_epu8(all, limit), sign);
        swap[v] = to_others[v] ^ _mm256_sign_epi8(_mm256_min_epu8(others, limit), sign);
    }

    for (size_t i = 0; i < degree; i++) {
        const size_t offset = routes[i].before_edge;
        int8_t *column = state.beliefs + (offset & -column_stride(vectors * VECTOR_LANES));
        Vector before[MAX_VECTORS];
        EACH_VECTOR(v) before[v] = load_beliefs(state.beliefs, offset, v);
        EACH_VECTOR(v) {
            const Vector in = incoming[i * vectors + v];
            const Vector is_smallest = _mm256_cmpeq_epi8(_mm256_abs_epi8(in), smallest[v]);
            const Vector out = _mm256_sign_epi8(to_others[v] ^ (is_smallest & swap[v]), in | one);
            const Vector old = messages[i * vectors + v];
            const Vector belief = _mm256_adds_epi8(before[v], _mm256_sub_epi8(out, old));
            messages[i * vectors + v] = _mm256_add_epi8(old, _mm256_sub_epi8(belief, before[v]));
            store_beliefs(column, belief, v, vectors);
        }
    }
    return unsatisfied;
}

INLINE unsigned sweep_at(const Graph graph, const State state, unsigned scale_shift, unsigned lift,
                         const unsigned vectors)
{
    unsigned unsatisfied = 0;
    for (size_t row = 0, start = 0; row < graph.rows; start = graph.row_end[row++]) {
        const size_t degree = graph.row_end[row] - start;
        const uint64_t syndrome = graph.syndrome[row];
        unsatisfied += scale_shift /* two copies, each compiled for one rule */
                           ? update_row(state, start, degree, syndrome, lift, scale_shift, vectors)
                           : update_row(state, start, degree, syndrome, lift, 0, vectors);
    }
    return unsatisfied;
}

INLINE void decide_at(const Graph graph, const State state, unsigned lift, const unsigned vectors)
{
    int8_t *column = state.beliefs;
    for (size_t i = 0; i < graph.columns; i++, column += 2 * vectors * VECTOR_LANES) {
        const unsigned rotation = state.rotation[i];
        uint64_t word = 0;
        EACH_VECTOR(v) {
            Vector belief = ((Vector *)column)[v];
            if (graph.known[i]) {
                const uint64_t known = circulant_rotate(graph.known[i], rotation, lift);
                const uint64_t errors = circulant_rotate(graph.known_errors[i], rotation, lift);
                const Vector wrong = spread(errors, v, lift);
                const Vector certain = _mm256_sub_epi8(_mm256_set1_epi8(CERTAIN) ^ wrong, wrong);
                belief = _mm256_blendv_epi8(belief, certain, spread(known, v, lift));
                store_beliefs(column, belief, v, vectors);
            }
            word |= top_bits(belief, v, lift);
        }
        state.errors[i] = circulant_rotate(word, -rotation, lift);
    }
}

INLINE size_t mark_weaker_at(const Graph graph, const State state, uint8_t bound, uint64_t *weak,
                             unsigned lift, const unsigned vectors)
{
    const Vector *column = (const Vector *)state.beliefs;
    size_t count = 0;
    for (size_t i = 0; i < graph.columns; i++, column += 2 * vectors) {
        uint64_t word = 0;
        EACH_VECTOR(v) word |= top_bits(
            _mm256_sub_epi8(_mm256_abs_epi8(column[v]), _mm256_set1_epi8(bound)), v, lift);
        weak[i] = word;
        count += __builtin_popcountll(word);
    }
    return count;
}

#define FOR_ITS_LIFT(function, ...) \
    (graph->lift == MAX_LIFT ? function(*graph, __VA_ARGS__, MAX_LIFT, MAX_VECTORS) \
                             : function(*graph, __VA_ARGS__, graph->lift, 1))

AVX2 static unsigned sweep(const Graph *graph, State *state, unsigned scale_shift)
{
    return FOR_ITS_LIFT(sweep_at, *state, scale_shift);
}

AVX2 static void decide(const Graph *graph, State *state) { FOR_ITS_LIFT(decide_at, *state); }

AVX2 static size_t mark_weaker(const Graph *graph, const State *state, uint8_t bound, uint64_t *weak)
{
    return FOR_ITS_LIFT(mark_weaker_at, *state, bound, weak);
}

const Kernel *find_avx2_kernel(void)
{
    static const Kernel kernel = {sweep, decide, mark_weaker};
    return __builtin_cpu_supports("avx2") ? &kernel : NULL;
}
#else
const Kernel *find_avx2_kernel(void) { return NULL; }
#endif

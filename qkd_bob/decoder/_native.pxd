from libc.stdint cimport int8_t, uint8_t, uint32_t, uint64_t

cdef extern from "instruction_sets.h" nogil:
    ctypedef enum InstructionSet:
        INSTRUCTION_SETS
    const char *instruction_set_name(InstructionSet)
    bint can_run(InstructionSet)

cdef extern from "decode.h" nogil:
    enum:
        UNIT "LLR_UNIT"
        LIMIT "MESSAGE_LIMIT"
    ctypedef struct Graph:
        unsigned lift, columns, edges, rows
        const uint32_t *edge_column
        const uint8_t *edge_shift
        uint32_t *row_end
        uint64_t *syndrome
        uint64_t *known
        uint64_t *known_errors
    ctypedef struct State:
        uint64_t *errors
    ctypedef struct Progress:
        unsigned iterations, unsatisfied
    ctypedef struct Kernel:
        pass
    int8_t belief_of(double llr)
    void graph_add_row(Graph *, uint32_t end, uint64_t syndrome)
    void graph_learn(Graph *, uint32_t position, bint wrong)
    void graph_shorten(Graph *, size_t payload)

# The functions of decode.h, for other extensions.
cdef const Kernel *kernel_for(InstructionSet instruction_set, unsigned lift) noexcept nogil
cdef size_t lay_out(const Graph *graph, State *state, void *memory) noexcept nogil
cdef void reset(const Graph *graph, State *state, int8_t belief, const int8_t *each) noexcept nogil
cdef Progress run(
    const Graph *graph, State *state, const Kernel *kernel, unsigned iterations, unsigned patience
) noexcept nogil
cdef size_t least_reliable(
    const Graph *graph, const State *state, const Kernel *kernel, uint32_t *positions, size_t wanted
) noexcept nogil
cdef InstructionSet instruction_set_named(str kernel) except *

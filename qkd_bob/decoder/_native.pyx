# distutils: sources = qkd_bob/decoder/decode.c qkd_bob/decoder/kernel_avx512.c qkd_bob/decoder/kernel_avx2.c qkd_bob/decoder/kernel_neon.c qkd_bob/decoder/kernel_portable.c
"""Owns the decoder's memory, checks arguments, and iterates without the GIL."""

import mmap

import numpy as np

cimport cython
from libc.stdint cimport int8_t, uint8_t, uint32_t, uint64_t

cdef extern from "circulant.h" nogil:
    uint32_t read_position(const uint8_t *positions, size_t index)

cdef extern from "decode.h" nogil:
    const Kernel *decode_kernel(InstructionSet, unsigned lift)
    size_t decode_lay_out(const Graph *, State *, void *memory)
    void decode_reset(const Graph *, State *, const uint64_t *punctured, int8_t, const int8_t *)
    Progress decode_run(const Graph *, State *, const Kernel *, double, unsigned, unsigned)
    size_t decode_count_errors(const Graph *, const State *)
    void decode_list_errors(const Graph *, const State *, uint32_t *positions)
    size_t decode_least_reliable(const Graph *, const State *, const Kernel *, uint32_t *, size_t)

LLR_UNIT, MESSAGE_LIMIT = UNIT, LIMIT

cdef dict RUNNABLE = {
    instruction_set_name(<InstructionSet>index).decode(): index
    for index in range(<int>INSTRUCTION_SETS)
    if can_run(<InstructionSet>index)
}


def available_kernels():
    """Name the kernels that this processor can run, fastest first."""
    return tuple(RUNNABLE)


cdef InstructionSet instruction_set_named(str kernel) except *:
    if kernel not in RUNNABLE:
        raise ValueError(f"this processor cannot run the kernel {kernel!r}")
    return RUNNABLE[kernel]


cdef const Kernel *kernel_for(InstructionSet instruction_set, unsigned lift) noexcept nogil:
    return decode_kernel(instruction_set, lift)


cdef size_t lay_out(const Graph *graph, State *state, void *memory) noexcept nogil:
    return decode_lay_out(graph, state, memory)


cdef void reset(const Graph *graph, State *state, int8_t belief, const int8_t *each) noexcept nogil:
    decode_reset(graph, state, NULL, belief, each)


cdef Progress run(
    const Graph *graph, State *state, const Kernel *kernel, unsigned iterations, unsigned patience
) noexcept nogil:
    return decode_run(graph, state, kernel, 0, iterations, patience)


cdef size_t least_reliable(
    const Graph *graph, const State *state, const Kernel *kernel, uint32_t *positions, size_t wanted
) noexcept nogil:
    return decode_least_reliable(graph, state, kernel, positions, wanted)


@cython.final
cdef class Evidence:
    """All that is known of one frame's error pattern: parities, and single bits.

    It takes each disclosure together with Bob's own value, and keeps only their difference.
    """

    cdef Graph graph
    cdef object code, _ends, _words
    cdef const uint32_t[::1] disclosed_ends
    cdef const uint64_t[::1] punctured
    cdef uint64_t[:, ::1] known

    def __init__(self, layout):
        self.start(layout.code, layout.shortened_mask, layout.punctured_mask)

    @staticmethod
    def of_payload(code, Py_ssize_t payload):
        """Start on a word that fills the code's first `payload` positions. The rest are zeros."""
        if not 0 <= payload <= code.length:
            raise ValueError("the payload does not fit the code")
        cdef Evidence evidence = Evidence.__new__(Evidence)
        none = np.zeros(code.columns, np.uint64)
        evidence.start(code, none, none)
        graph_shorten(&evidence.graph, payload)
        return evidence

    cdef void start(self, code, shortened, punctured) except *:
        self.code = code  # keeps the edge arrays alive
        self.disclosed_ends, self.punctured = code.row_end, punctured
        self._ends, self._words = np.empty(code.rows, np.uint32), np.empty(code.rows, np.uint64)
        known = np.zeros((2, code.columns), np.uint64)
        known[0] = shortened
        self.known = known
        cdef const uint32_t[::1] edge_column = code.edge_column
        cdef const uint8_t[::1] edge_shift = code.edge_shift
        cdef uint32_t[::1] ends = self._ends
        cdef uint64_t[::1] words = self._words
        self.graph = Graph(
            code.lift, code.columns, len(edge_column), 0, &edge_column[0], &edge_shift[0],
            &ends[0], &words[0], &self.known[0, 0], &self.known[1, 0],
        )

    @property
    def rows(self):
        return self.graph.rows

    @property
    def syndrome(self):
        """One word for each row, in the order of the edges."""
        return self._words[: self.graph.rows]

    def add_parities(self, unsigned rows, bytes hers not None, bytes his not None):
        """Add the code's next rows. One that ends inside a known row splits it."""
        cdef Graph *graph = &self.graph
        if graph.rows + <Py_ssize_t>rows > self.disclosed_ends.shape[0]:
            raise ValueError("more rows than the code has")
        if not len(hers) == len(his) == (rows * graph.lift + 7) // 8:
            raise ValueError("the parities do not fill the rows")
        cdef const uint8_t *a = hers
        cdef const uint8_t *b = his
        cdef size_t row, check, lane
        cdef uint64_t word
        for row in range(rows):
            word = 0
            for lane in range(0, graph.lift, 8):
                check = row * graph.lift + lane
                word |= <uint64_t>((a[check // 8] ^ b[check // 8]) >> check % 8) << lane
            self.insert_row(word & 1 if graph.lift == 1 else word)

    def add_syndrome(self, const uint64_t[::1] words not None):
        """Add the code's next rows as differences: one word a row, whose bit j is check j."""
        if self.graph.rows + words.shape[0] > self.disclosed_ends.shape[0]:
            raise ValueError("more rows than the code has")
        cdef Py_ssize_t row
        for row in range(words.shape[0]):
            self.insert_row(words[row] & ~<uint64_t>0 >> 64 - self.graph.lift)

    cdef void insert_row(self, uint64_t word) noexcept:
        graph_add_row(&self.graph, self.disclosed_ends[self.graph.rows], word)

    def add_bits(self, bytes positions not None, bytes hers not None, bytes his not None):
        cdef size_t count = len(positions) // 4, i
        if not len(hers) == len(his) == <Py_ssize_t>(count + 7) // 8:
            raise ValueError("each position needs one bit")
        cdef const uint8_t *a = hers
        cdef const uint8_t *b = his
        for i in range(count):
            self.learn(read_position(positions, i), (a[i // 8] ^ b[i // 8]) >> (7 - i % 8) & 1)

    cdef int learn(self, uint32_t position, bint wrong) except -1:
        if position >= self.graph.columns * self.graph.lift:
            raise ValueError("a position is outside the frame")
        graph_learn(&self.graph, position, wrong)
        return 0


@cython.final
cdef class Decoder:
    """A workspace that decodes one frame at a time and is reused for the next."""

    cdef State state
    cdef InstructionSet instruction_set
    cdef const Kernel *kernel
    cdef Evidence evidence
    cdef uint8_t[::1] memory

    def __init__(self, str kernel):
        self.instruction_set = instruction_set_named(kernel)
        self.reserve(1)

    cdef void reserve(self, size_t size) except *:
        # Taking all the pages at once is much cheaper than a fault for each.
        flags = mmap.MAP_PRIVATE | getattr(mmap, "MAP_POPULATE", 0)
        self.memory = mmap.mmap(-1, size, flags=flags)

    cdef const Graph *graph(self) except NULL:
        if self.evidence is None:
            raise RuntimeError("the decoder has no frame: call reset first")
        return &self.evidence.graph

    def reset(self, Evidence evidence not None, llr):
        """Start on a frame, with `llr` as the belief that a key bit is right.

        An int8 array gives each position its own, from 0 to MESSAGE_LIMIT in steps of 1 / LLR_UNIT.
        """
        cdef const Graph *graph = &evidence.graph
        cdef const int8_t[::1] each
        cdef const int8_t *priors = NULL
        cdef int8_t belief = 0
        if isinstance(llr, np.ndarray):
            each = llr
            if each.shape[0] != graph.columns * graph.lift:
                raise ValueError("each position needs one prior")
            priors = &each[0]
        else:
            belief = belief_of(llr)
        cdef size_t size = decode_lay_out(graph, &self.state, &self.memory[0])
        if size > <size_t>self.memory.shape[0]:
            self.reserve(size + size // 16)
            decode_lay_out(graph, &self.state, &self.memory[0])
        self.evidence, self.kernel = evidence, decode_kernel(self.instruction_set, graph.lift)
        decode_reset(graph, &self.state, &evidence.punctured[0], belief, priors)

    def run(self, unsigned max_iterations, unsigned patience, double scale_step=0):
        """Iterate until solved or stalled; return the iterations and the unsatisfied checks.

        A `scale_step` selects variable-scaled Min-Sum in place of belief propagation.
        """
        cdef const Graph *graph = self.graph()
        cdef Progress progress
        if not graph.rows or graph.row_end[graph.rows - 1] != graph.edges:
            raise ValueError("the known rows do not cover the code yet")
        with nogil:
            progress = decode_run(
                graph, &self.state, self.kernel, scale_step, max_iterations, patience
            )
        return progress.iterations, progress.unsatisfied

    def errors(self):
        """Return the positions now believed wrong."""
        cdef size_t count = decode_count_errors(self.graph(), &self.state)
        result = np.empty(count + 1, np.uint32)
        cdef uint32_t[::1] positions = result
        decode_list_errors(self.graph(), &self.state, &positions[0])
        return result[:count]

    def least_reliable(self, size_t count):
        """Return up to `count` of the positions that the decoder is least sure of."""
        result = np.empty(count + 1, np.uint32)
        cdef uint32_t[::1] positions = result
        count = decode_least_reliable(self.graph(), &self.state, self.kernel, &positions[0], count)
        return result[:count]

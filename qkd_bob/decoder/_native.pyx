# distutils: sources = qkd_bob/decoder/decode.c qkd_bob/decoder/kernel_avx512.c qkd_bob/decoder/kernel_avx2.c qkd_bob/decoder/kernel_neon.c qkd_bob/decoder/kernel_portable.c
"""Owns the decoder's memory, checks arguments, and iterates without the GIL."""

import mmap

import numpy as np

cimport cython
from libc.stdint cimport int8_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

cdef extern from "circulant.h" nogil:
    uint32_t read_position(const uint8_t *positions, size_t index)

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
        cdef size_t lift = code.lift
        masks = np.zeros((2, code.columns), np.uint64)
        cdef uint64_t[::1] shortened = masks[0]
        cdef uint64_t lanes = ~<uint64_t>0 >> 64 - lift
        if payload < code.length:
            shortened[payload // lift :] = lanes
            shortened[payload // lift] &= lanes << payload % lift
        cdef Evidence evidence = Evidence.__new__(Evidence)
        evidence.start(code, masks[0], masks[1])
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
        cdef Graph *graph = &self.graph
        cdef uint32_t end = self.disclosed_ends[graph.rows]
        cdef size_t place = graph.rows
        while place and graph.row_end[place - 1] > end:
            graph.row_end[place] = graph.row_end[place - 1]
            graph.syndrome[place] = graph.syndrome[place - 1]
            place -= 1
        graph.row_end[place], graph.syndrome[place] = end, word
        if place < graph.rows:
            graph.syndrome[place + 1] ^= word
        graph.rows += 1

    def add_bits(self, bytes positions not None, bytes hers not None, bytes his not None):
        cdef size_t count = len(positions) // 4, i
        if not len(hers) == len(his) == <Py_ssize_t>(count + 7) // 8:
            raise ValueError("each position needs one bit")
        cdef const uint8_t *a = hers
        cdef const uint8_t *b = his
        for i in range(count):
            self.learn(read_position(positions, i), (a[i // 8] ^ b[i // 8]) >> (7 - i % 8) & 1)

    def add_errors(self, const uint32_t[::1] positions not None, const uint8_t[::1] wrong not None):
        """Add single bits as differences: whether each position is wrong."""
        if positions.shape[0] != wrong.shape[0]:
            raise ValueError("each position needs one bit")
        cdef Py_ssize_t i
        for i in range(positions.shape[0]):
            self.learn(positions[i], wrong[i] != 0)

    cdef int learn(self, uint32_t position, bint wrong) except -1:
        cdef uint32_t column = position // self.graph.lift, lane = position % self.graph.lift
        if column >= self.graph.columns:
            raise ValueError("a position is outside the frame")
        self.graph.known[column] |= <uint64_t>1 << lane
        self.graph.known_errors[column] |= <uint64_t>wrong << lane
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
        if kernel not in RUNNABLE:
            raise ValueError(f"this processor cannot run the kernel {kernel!r}")
        self.instruction_set = RUNNABLE[kernel]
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
            belief = <int8_t>min(max(<double>llr * UNIT + 0.5, 1), LIMIT)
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

    def error_words(self):
        """Return the same as one word for each column, whose bit j is lane j."""
        result = np.empty(self.graph().columns, np.uint64)
        cdef uint64_t[::1] words = result
        memcpy(&words[0], self.state.errors, words.shape[0] * sizeof(uint64_t))
        return result

    def least_reliable(self, size_t count):
        """Return up to `count` of the positions that the decoder is least sure of."""
        result = np.empty(count + 1, np.uint32)
        cdef uint32_t[::1] positions = result
        count = decode_least_reliable(self.graph(), &self.state, self.kernel, &positions[0], count)
        return result[:count]

# distutils: sources = qkd_bob/decoder/decode.c qkd_bob/decoder/kernel_avx2.c qkd_bob/decoder/kernel_portable.c
"""Owns the decoder's memory, checks arguments, and runs the C code without the GIL."""

import mmap

import numpy as np

cimport cython
from libc.stdint cimport int8_t, uint8_t, uint32_t, uint64_t, uintptr_t
from libc.string cimport memcpy

cdef extern from "circulant.h" nogil:
    uint32_t read_position(const uint8_t *positions, size_t index)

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
    ctypedef struct Route:
        pass
    ctypedef struct State:
        int8_t *beliefs
        int8_t *messages
        int8_t *incoming
        Route *routes
        uint64_t *errors
        uint8_t *rotation
    ctypedef struct Progress:
        unsigned iterations, unsatisfied
    ctypedef struct Kernel:
        pass
    const Kernel PORTABLE_KERNEL
    const Kernel *find_avx2_kernel()
    size_t edge_stride(size_t lift)
    size_t column_stride(size_t lift)
    void decode_reset(const Graph *, State *, const uint64_t *punctured, int8_t, const int8_t *)
    Progress decode_run(const Graph *, State *, const Kernel *, double, unsigned, unsigned)
    size_t decode_count_errors(const Graph *, const State *)
    void decode_list_errors(const Graph *, const State *, uint32_t *positions)
    size_t decode_least_reliable(const Graph *, const State *, const Kernel *, uint32_t *, size_t)

LLR_UNIT, MESSAGE_LIMIT = UNIT, LIMIT


def available_kernels():
    """Name the kernels that this processor can run, fastest first."""
    return ("portable",) if find_avx2_kernel() == NULL else ("avx2", "portable")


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


cdef inline uintptr_t carve(uintptr_t *cursor, size_t size) noexcept:
    cdef uintptr_t start = (cursor[0] + 63) & ~<uintptr_t>63
    cursor[0] = start + size
    return start


cdef size_t widest_row(const Graph *graph) noexcept:
    """Later rows only split these, or the edges that no row covers yet."""
    cdef size_t row, start = 0, widest = 0
    for row in range(graph.rows):
        widest, start = max(widest, graph.row_end[row] - start), graph.row_end[row]
    return max(widest, graph.edges - start)


@cython.final
cdef class Decoder:
    """A workspace that decodes one frame at a time and is reused for the next."""

    cdef State state
    cdef const Kernel *kernel
    cdef Evidence evidence
    cdef uint8_t[::1] memory

    def __init__(self, str kernel):
        if kernel not in available_kernels():
            raise ValueError(f"this processor cannot run the kernel {kernel!r}")
        self.kernel = find_avx2_kernel() if kernel == "avx2" else &PORTABLE_KERNEL
        self.reserve(1)

    cdef void reserve(self, size_t size) except *:
        # Taking all the pages at once is much cheaper than a fault for each.
        flags = mmap.MAP_PRIVATE | getattr(mmap, "MAP_POPULATE", 0)
        self.memory = mmap.mmap(-1, size, flags=flags)

    cdef size_t lay_out(self, const Graph *graph) noexcept:
        """Point the state into the memory, and return how much of it that takes."""
        cdef uintptr_t start = <uintptr_t>&self.memory[0], cursor = start
        cdef size_t columns = graph.columns, edges = graph.edges, lift = graph.lift
        self.state.beliefs = <int8_t *>carve(&cursor, columns * column_stride(lift))
        self.state.errors = <uint64_t *>carve(&cursor, columns * sizeof(uint64_t))
        self.state.rotation = <uint8_t *>carve(&cursor, columns)
        self.state.routes = <Route *>carve(&cursor, edges * sizeof(Route))
        self.state.messages = <int8_t *>carve(&cursor, edges * edge_stride(lift))
        cdef size_t scratch = max(widest_row(graph) * edge_stride(lift), columns * sizeof(uint64_t))
        self.state.incoming = <int8_t *>carve(&cursor, scratch)
        return cursor - start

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
        cdef size_t size = self.lay_out(graph)
        if size > <size_t>self.memory.shape[0]:
            self.reserve(size + size // 16)
            self.lay_out(graph)
        self.evidence = evidence
        with nogil:
            decode_reset(graph, &self.state, &evidence.punctured[0], belief, priors)

    def run(self, unsigned max_iterations, unsigned patience, double scale_step=0):
        """Iterate until solved or stalled; return the iterations and the unsatisfied checks.

        A `scale_step` selects variable-scaled Min-Sum in place of the correction term.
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

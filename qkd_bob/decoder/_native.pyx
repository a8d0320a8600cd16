"""Owns the decoder's memory, checks arguments, and runs the C code without the GIL."""

import numpy as np

cimport cython
from libc.stdint cimport int8_t, uint8_t, uint32_t, uint64_t, uintptr_t

cdef extern from "decode.h" nogil:
    enum: LLR_UNIT, MESSAGE_LIMIT
    ctypedef struct Graph:
        unsigned lift, columns, edges, rows
        const uint32_t *edge_column
        const uint8_t *edge_shift
        uint32_t *row_end
        uint64_t *syndrome
    ctypedef struct Route:
        pass
    ctypedef struct State:
        int8_t *beliefs
        int8_t *messages
        int8_t *incoming
        Route *routes
        uint64_t *errors
        uint64_t *known
        uint8_t *rotation
    ctypedef struct Progress:
        unsigned iterations, unsatisfied
    ctypedef void (*Sweep)(const Graph *, State *, unsigned) noexcept
    size_t edge_stride(unsigned lift)
    size_t column_stride(unsigned lift)
    void sweep_portable(const Graph *, State *, unsigned)
    Sweep find_avx2_sweep()
    void decode_reset(const Graph *, State *, const uint64_t *, const uint64_t *, int8_t)
    void decode_pin(const Graph *, State *, uint32_t position, int is_error)
    Progress decode_run(const Graph *, State *, Sweep, double, unsigned, unsigned)
    size_t decode_errors(const Graph *, const State *, uint32_t *positions)
    size_t decode_least_reliable(const Graph *, const State *, uint32_t *positions, size_t wanted)


def available_kernels():
    """Name the kernels that this processor can run, fastest first."""
    return ("portable",) if find_avx2_sweep() == NULL else ("avx2", "portable")


@cython.final
cdef class Syndrome:
    """The checks known so far on one frame's error pattern."""

    cdef Graph graph
    cdef object code, _ends, _words
    cdef const uint32_t[::1] disclosed_ends

    def __init__(self, code):
        cdef const uint32_t[::1] edge_column = code.edge_column
        cdef const uint8_t[::1] edge_shift = code.edge_shift
        self.code = code  # keeps the edge arrays alive
        self.disclosed_ends = code.row_end
        self._ends = np.empty(code.rows, np.uint32)
        self._words = np.empty(code.rows, np.uint64)
        cdef uint32_t[::1] ends = self._ends
        cdef uint64_t[::1] words = self._words
        self.graph = Graph(
            code.lift, code.columns, len(edge_column), 0,
            &edge_column[0], &edge_shift[0], &ends[0], &words[0],
        )

    @property
    def rows(self):
        return self.graph.rows

    @property
    def row_ends(self):
        return self._ends[: self.graph.rows]

    @property
    def words(self):
        return self._words[: self.graph.rows]

    def extend(self, const uint64_t[::1] parities):
        """Add the code's next rows. One that ends inside a known row splits it."""
        if self.graph.rows + parities.shape[0] > self.disclosed_ends.shape[0]:
            raise ValueError("more parities than the code has rows")
        cdef Graph *graph = &self.graph
        cdef uint32_t end
        cdef Py_ssize_t i, place
        for i in range(parities.shape[0]):
            end = self.disclosed_ends[graph.rows]
            place = graph.rows
            while place and graph.row_end[place - 1] > end:
                graph.row_end[place] = graph.row_end[place - 1]
                graph.syndrome[place] = graph.syndrome[place - 1]
                place -= 1
            graph.row_end[place] = end
            graph.syndrome[place] = parities[i]
            if place < graph.rows:
                graph.syndrome[place + 1] ^= parities[i]
            graph.rows += 1


cdef inline uintptr_t carve(uintptr_t *cursor, size_t size) noexcept:
    cdef uintptr_t start = (cursor[0] + 63) & ~<uintptr_t>63
    cursor[0] = start + size
    return start


@cython.final
cdef class Decoder:
    """A workspace that decodes one frame at a time and is reused for the next."""

    cdef State state
    cdef Sweep sweep
    cdef Syndrome syndrome
    cdef uint8_t[::1] memory
    cdef uint32_t *positions

    def __init__(self, str kernel):
        if kernel not in available_kernels():
            raise ValueError(f"this processor cannot run the kernel {kernel!r}")
        self.sweep = find_avx2_sweep() if kernel == "avx2" else sweep_portable
        self.memory = np.empty(1, np.uint8)

    cdef size_t lay_out(self, const Graph *graph) noexcept:
        """Point the state into the memory, and return how much of it that takes."""
        cdef uintptr_t start = <uintptr_t>&self.memory[0], cursor = start
        cdef size_t columns = graph.columns, edges = graph.edges, lift = graph.lift
        self.state.beliefs = <int8_t *>carve(&cursor, columns * column_stride(lift))
        self.state.messages = <int8_t *>carve(&cursor, edges * edge_stride(lift))
        self.state.errors = <uint64_t *>carve(&cursor, 8 * columns)
        self.state.known = <uint64_t *>carve(&cursor, 8 * columns)
        self.state.routes = <Route *>carve(&cursor, edges * sizeof(Route))
        self.state.rotation = <uint8_t *>carve(&cursor, columns)
        # Sized for the worst case; pages that are never touched cost nothing.
        self.positions = <uint32_t *>carve(&cursor, 4 * columns * lift)
        self.state.incoming = <int8_t *>carve(&cursor, max(edges, columns) * edge_stride(lift))
        return cursor - start

    cdef const Graph *graph(self) except NULL:
        if self.syndrome is None:
            raise RuntimeError("the decoder has no frame: call reset first")
        return &self.syndrome.graph

    def reset(
        self,
        Syndrome syndrome not None,
        const uint64_t[::1] punctured,
        const uint64_t[::1] shortened,
        double llr,
    ):
        """Start on a frame, with `llr` as the belief that a payload bit is right."""
        cdef const Graph *graph = &syndrome.graph
        if not punctured.shape[0] == shortened.shape[0] == graph.columns:
            raise ValueError(f"the masks must have {graph.columns} words, one for each column")
        cdef size_t size = self.lay_out(graph)
        if size > <size_t>self.memory.shape[0]:
            self.memory = np.empty(size + 64, np.uint8)
            self.lay_out(graph)
        self.syndrome = syndrome
        cdef int8_t belief = <int8_t>min(max(llr * LLR_UNIT + 0.5, 1), MESSAGE_LIMIT)
        decode_reset(graph, &self.state, &punctured[0], &shortened[0], belief)

    def pin(self, const uint32_t[::1] positions, const uint8_t[::1] errors):
        """Fix the error pattern at disclosed positions."""
        cdef const Graph *graph = self.graph()
        cdef Py_ssize_t i
        if positions.shape[0] != errors.shape[0]:
            raise ValueError("each position needs one value")
        for i in range(positions.shape[0]):
            if positions[i] >= graph.columns * graph.lift:
                raise ValueError(f"position {positions[i]} is outside the frame")
            decode_pin(graph, &self.state, positions[i], errors[i] != 0)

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
                graph, &self.state, self.sweep, scale_step, max_iterations, patience
            )
        return progress.iterations, progress.unsatisfied

    cdef object copy_positions(self, size_t count):
        return np.frombuffer((<char *>self.positions)[: 4 * count], np.uint32)

    def errors(self):
        """Return the positions now believed wrong."""
        return self.copy_positions(decode_errors(self.graph(), &self.state, self.positions))

    def least_reliable(self, size_t count):
        """Return up to `count` of the positions that the decoder is least sure of."""
        cdef const Graph *graph = self.graph()
        with nogil:
            count = decode_least_reliable(graph, &self.state, self.positions, count)
        return self.copy_positions(count)

"""Lends a decoder's memory to frames, on any thread and without the GIL."""

cimport cython
from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset
from posix.mman cimport MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE, mmap, munmap

from common.folding._encoder cimport CodeView
from qkd_bob.decoder cimport _native as decoder
from qkd_bob.decoder._native cimport Graph

cdef extern from "sys/mman.h":
    """
    #ifndef MAP_POPULATE
    #define MAP_POPULATE 0
    #endif
    """
    enum: MAP_POPULATE


cdef void release(Buffer *buffer) noexcept nogil:
    if buffer.size:
        munmap(buffer.memory, buffer.size)
    buffer.memory, buffer.size = NULL, 0


cdef void *reserve(Buffer *buffer, size_t size) except NULL nogil:
    # Taking all the pages at once is much cheaper than a fault for each.
    cdef int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE
    if size > buffer.size:
        release(buffer)
        size += size // 16
        buffer.memory = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, -1, 0)
        if buffer.memory == MAP_FAILED:
            with gil:
                raise MemoryError
        buffer.size = size
    return buffer.memory


cdef int start(
    Frame *frame, const CodeView *code, size_t payload, const uint64_t *syndrome, Priors priors
) except -1 nogil:
    cdef size_t columns = code.columns, row
    cdef uint64_t *known = <uint64_t *>reserve(&frame.evidence, 16 * (columns + code.rows))
    cdef uint64_t *rows = known + 2 * columns
    memset(known, 0, 16 * columns)
    frame.graph = Graph(
        code.lift, columns, code.edges, 0, code.edge_column, code.edge_shift,
        <uint32_t *>(rows + code.rows), rows, known, known + columns,
    )
    decoder.graph_shorten(&frame.graph, payload)
    for row in range(code.design_rows):
        decoder.graph_add_row(&frame.graph, code.row_end[row], syndrome[row])
    cdef size_t size = decoder.lay_out(&frame.graph, &frame.state, NULL)
    decoder.lay_out(&frame.graph, &frame.state, reserve(&frame.messages, size))
    decoder.reset(&frame.graph, &frame.state, priors.belief, priors.each)
    return 0


@cython.final
cdef class FramePool:
    def __init__(self, str kernel):
        self.instruction_set = decoder.instruction_set_named(kernel)

    def __dealloc__(self):
        cdef Frame *frame
        while self.idle:
            frame, self.idle = self.idle, self.idle.next_idle
            release(&frame.evidence)
            release(&frame.messages)
            free(frame)

    cdef Frame *open(
        self, const CodeView *code, size_t payload, const uint64_t *syndrome, Priors priors
    ) except NULL nogil:
        """Start on a word that fills the first `payload` positions, with its design rows known."""
        cdef Frame *frame
        with self.lock:  # the latest is the likeliest to be in the cache
            frame = self.idle
            if frame:
                self.idle = frame.next_idle
        if not frame:
            frame = <Frame *>calloc(1, sizeof(Frame))
        if not frame:
            with gil:
                raise MemoryError
        frame.kernel = decoder.kernel_for(self.instruction_set, code.lift)
        start(frame, code, payload, syndrome, priors)
        return frame

    cdef void close(self, Frame *frame) noexcept nogil:
        with self.lock:
            frame.next_idle, self.idle = self.idle, frame

cimport cython
from libc.stdint cimport int8_t, uint64_t

from common.folding._encoder cimport CodeView
from qkd_bob.decoder._native cimport Graph, InstructionSet, Kernel, State

ctypedef struct Buffer:
    void *memory
    size_t size

cdef struct Frame:
    Graph graph
    State state
    const Kernel *kernel
    Buffer evidence, messages
    Frame *next_idle

ctypedef struct Priors:
    int8_t belief  # that any bit is right,
    const int8_t *each  # unless each position has its own


@cython.final
cdef class FramePool:
    cdef InstructionSet instruction_set
    cdef cython.pymutex lock
    cdef Frame *idle

    cdef Frame *open(
        self, const CodeView *code, size_t payload, const uint64_t *syndrome, Priors priors
    ) except NULL nogil
    cdef void close(self, Frame *frame) noexcept nogil

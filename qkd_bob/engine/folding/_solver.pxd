from libc.stdint cimport uint32_t, uint64_t

from common.folding._arena cimport Arena
from common.folding._encoder cimport CodeView
from qkd_bob.decoder._frames cimport Frame

ctypedef struct Pace:
    double step  # bits to name after a stall
    unsigned patience
    unsigned most_rounds  # the last of these names every bit that is left

ctypedef struct Solver:
    Frame *frame
    const CodeView *code
    unsigned rounds, iterations
    size_t named

ctypedef struct Ask:
    size_t rows, bits
    uint32_t *positions

cdef int advance(Solver *solver, Pace pace, Ask *ask, Arena arena) except -1 nogil
cdef void add_parities(Solver *solver, const uint64_t *differences, size_t rows) noexcept nogil
cdef size_t leak_of(const Solver *solver) noexcept nogil

"""Decodes one frame of a folded vector, and says what to ask for when it stalls."""

from libc.math cimport ceil, fmin, pow
from libc.stdint cimport uint32_t, uint64_t

from common.folding._arena cimport Arena
from qkd_bob.decoder cimport _native as decoder
from qkd_bob.decoder._frames cimport Frame

cdef enum:
    MOST_ITERATIONS = 120
    STEADY_ROUNDS = 3  # after these, the estimate was wrong, and steps grow

cdef double GROWTH = 1.5
cdef double STUCK_SHARE = 0.5  # of the parities; beyond it, more parities help more than named bits


cdef int advance(Solver *solver, Pace pace, Ask *ask, Arena arena) except -1 nogil:
    """Decode with the newest evidence. Unless there is more to ask, the errors are ready."""
    cdef Frame *frame = solver.frame
    cdef decoder.Progress progress = decoder.run(
        &frame.graph, &frame.state, frame.kernel, MOST_ITERATIONS, pace.patience
    )
    solver.rounds += 1
    solver.iterations += progress.iterations
    ask.rows = ask.bits = 0
    if not progress.unsatisfied:
        return False
    cdef double growth = pow(GROWTH, min(max(<int>solver.rounds - STEADY_ROUNDS, 0), 40))
    # A few unsatisfied checks mean a few errors, which need no full step.
    cdef double bits = growth * fmin(pace.step, 12 + 3 * progress.unsatisfied)
    cdef size_t wanted = solver.code.columns * solver.code.lift
    if solver.rounds + 1 < pace.most_rounds:
        ask.rows, wanted = rescue_rows(solver, bits), <size_t>fmin(ceil(bits), wanted)
    if ask.rows:
        return True
    ask.positions = <uint32_t *>arena.take(4 * (wanted + 1))
    ask.bits = decoder.least_reliable(
        &frame.graph, &frame.state, frame.kernel, ask.positions, wanted
    )
    solver.named += ask.bits
    # If checks fail with nothing left to name, the errors that remain fall to the sweeps.
    return ask.bits > 0


cdef size_t rescue_rows(const Solver *solver, double bits) noexcept nogil:
    cdef size_t rows = solver.frame.graph.rows, lift = solver.code.lift
    if solver.named <= STUCK_SHARE * rows * lift:
        return 0
    return <size_t>fmin(ceil(bits / lift), solver.code.rows - rows)


cdef void add_parities(Solver *solver, const uint64_t *differences, size_t rows) noexcept nogil:
    cdef decoder.Graph *graph = &solver.frame.graph
    cdef size_t i
    for i in range(rows):
        decoder.graph_add_row(graph, solver.code.row_end[graph.rows], differences[i])


cdef size_t leak_of(const Solver *solver) noexcept nogil:
    return solver.frame.graph.rows * solver.code.lift + solver.named

"""Solves one frame of known errors as Bob would, and gives what that took."""

from libc.stdint cimport uint8_t, uint64_t

from common.folding._arena cimport Arena
from common.folding._encoder cimport CodeView, Encoder, encode
from common.folding._words cimport ones_in, xor_into
from qkd_bob.decoder._frames cimport FramePool, Priors
from qkd_bob.decoder._native cimport belief_of, graph_learn
from qkd_bob.engine.folding._sizing cimport FramePlan, Tuning, plan_frame
from qkd_bob.engine.folding._solver cimport Ask, Pace, Solver, add_parities, advance, leak_of

from qkd_bob.engine.method import Budget


def frame_plan(tuning, double f_ec, size_t bits, double rate, double price):
    """Give the parities to start from, and the bits to name after each stall."""
    cdef Tuning numbers = vars(tuning)
    cdef FramePlan plan = plan_frame(&numbers, f_ec, bits, rate, price)
    return plan.checks, plan.step


def solve(
    code, const uint8_t[::1] errors not None, double llr, double step, unsigned patience,
    FramePool pool not None,
):
    """Give the leak, the rounds, the iterations, and the bits that were decoded wrongly."""
    if errors.shape[0] > code.length:
        raise ValueError("the errors overflow the frame")
    cdef Arena arena = Arena()
    cdef Encoder encoder = Encoder(code)
    cdef const CodeView *view = &encoder.view
    cdef uint64_t *columns = arena.zeros(view.columns)
    cdef uint64_t *parities = arena.words(view.rows)
    cdef size_t i
    for i in range(<size_t>errors.shape[0]):
        columns[i // view.lift] |= <uint64_t>errors[i] << i % view.lift
    encode(view, columns, 0, view.rows, parities)

    cdef Priors priors = Priors(belief_of(llr), NULL)
    cdef Solver solver = Solver(pool.open(view, errors.shape[0], parities, priors), view, 0, 0, 0)
    cdef Pace pace = Pace(step, patience, Budget().rounds)
    cdef Ask ask
    while advance(&solver, pace, &ask, arena):
        add_parities(&solver, parities + solver.frame.graph.rows, ask.rows)
        for i in range(ask.bits):
            graph_learn(&solver.frame.graph, ask.positions[i], errors[ask.positions[i]])
    xor_into(columns, solver.frame.state.errors, view.columns)
    result = leak_of(&solver), solver.rounds, solver.iterations, ones_in(columns, view.columns)
    pool.close(solver.frame)
    return result

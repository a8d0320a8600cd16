"""Bob's side of folding. A block's whole step runs without the GIL.

Each part of the scheme has a file, and an `advance` that takes in the answer to what it last asked.
That gives True if the part has asked for more, and False once it is done.
"""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.ref cimport PyObject
from libc.math cimport INFINITY, ceil, exp, exp2, fabs, fmax, fmin, hypot, log, log2, rint, sqrt
from libc.stdint cimport int8_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from common.folding cimport _wire as wire
from common.folding._arena cimport Arena
from common.folding._encoder cimport CodeView
from common.folding._key cimport FoldedKey
from common.folding._masks cimport Vector, padded, write_mask
from common.folding._questions cimport Precedent, Questions, Refinement, vector_in
from common.folding._selection cimport MOST_PICKS, Selection
from common.folding._wire cimport Span, Writer
from common.folding._words cimport (
    STRETCH_ROWS, TOP_LEVEL, Cut, __builtin_popcountll, cut_of, keep_lanes, kernel, ones_in, pack,
    unpack, xor_into,
)
from qkd_bob.decoder._frames cimport FramePool, Priors
from qkd_bob.decoder._native cimport belief_of, graph_learn
from qkd_bob.engine.folding._sizing cimport (
    CodeFamily, CodeProfile, Design, FramePlan, Tuning, blend, entropy_of, fit_code, plan_frame,
    rate_with, read_family,
)
from qkd_bob.engine.folding._solver cimport Ask, Pace, Solver, add_parities, advance, leak_of

from qkd_bob.engine import frame
from qkd_bob.engine.folding import tables
from qkd_bob.engine.mismatch import describe_loss

cdef extern from "circulant.h" nogil:
    uint32_t read_position(const uint8_t *positions, size_t index)

cdef enum:
    POINTS = 96

ctypedef double Grid[POINTS]

cdef Grid QBERS = tables.QBERS, LOGS = tables.LOGS, WIDTHS = tables.WIDTHS
cdef Grid ENTROPIES = tables.ENTROPIES, IS_HOPELESS = tables.IS_HOPELESS
cdef Grid ANY_QBER = tables.ANY_QBER, STRAYS = tables.STRAYS
cdef Grid[POINTS] KINDRED = tables.KINDRED
cdef Grid[TOP_LEVEL + 1] CHILD_RATES = tables.CHILD_RATES, RAW_WASTE = tables.RAW_WASTE
cdef Grid[TOP_LEVEL + 1] LOG_RIGHT = tables.LOG_RIGHT, LOG_WRONG = tables.LOG_WRONG
cdef Grid[TOP_LEVEL + 1] PAIRS = tables.PAIRS, CROWDS = tables.CROWDS

include "queries.pxi"
include "exchange.pxi"
include "rates.pxi"
include "screening.pxi"
include "coding.pxi"
include "tree.pxi"
include "corrections.pxi"
include "sweeps.pxi"

cdef double ERRORS_BEHIND_A_MISMATCH = 2.5

cdef enum Stage:
    DESCENDING
    SETTLING_DOUBTS
    SWEEPING_PAIRS
    SWEEPING_KEY
    DONE


@cython.final
cdef class Scheme:
    """One block. The same plan and answers give the same requests."""

    cdef readonly bytes request  # a `Fold` without its plan; empty once there is no more to ask
    cdef Stage stage
    cdef Exchange exchange
    cdef Rates rates
    cdef Screening screening
    cdef Coder coder
    cdef Tree tree
    cdef Corrections corrections
    cdef PairSweeps pair_sweeps
    cdef KeySweeps key_sweeps
    cdef uint8_t *read_back
    cdef readonly bytes corrected  # the packed key, as it was when there was last no more to ask

    def __init__(self, key, plan, tuning, FramePool pool not None, unsigned most_rounds):
        self.exchange = exchange = Exchange(key)
        self.rates = Rates(exchange, plan)
        self.screening = Screening(exchange, self.rates)
        self.coder = Coder(exchange, self.rates, tuning, pool, most_rounds)
        self.tree = Tree(exchange, self.coder, self.rates, self.screening)
        self.corrections, sweep = Corrections(exchange), Sweep(self.coder)
        self.pair_sweeps = PairSweeps(sweep, self.corrections)
        self.key_sweeps = KeySweeps(sweep, self.corrections, self.screening)
        self.corrected = key.data
        self.advance()
        self.hand_over()

    def receive(self, Questions questions not None, list answer not None):
        """Take the answer to `request`, whose parts have the right sizes, for `step`."""
        self.exchange.receive(questions, answer)

    def look_again(self):
        """After a failed tag, search for what the sweeps have missed."""
        self.stage = SWEEPING_KEY
        self.key_sweeps.start(ERRORS_BEHIND_A_MISMATCH)
        self.key_sweeps.screen_again()
        self.advance()
        self.hand_over()

    cdef int advance(self) except -1 nogil:
        self.corrections.apply()
        if self.stage == DESCENDING and not self.tree.advance():
            self.stage = SETTLING_DOUBTS
        if self.stage == SETTLING_DOUBTS and not self.screening.advance():
            self.stage = SWEEPING_PAIRS if self.exchange.count(self.exchange.kept) else DONE
            if self.stage == SWEEPING_PAIRS:
                self.pair_sweeps.start(self.tree.bottoms, self.tree.bottom_count, self.rates)
            self.tree.memory.clear()
        if self.stage == SWEEPING_PAIRS and not self.pair_sweeps.advance():
            self.stage = SWEEPING_KEY
            self.key_sweeps.start(self.pair_sweeps.errors_left())
        if self.stage == SWEEPING_KEY and not self.key_sweeps.advance():
            self.stage = DONE
        if self.stage == DONE:
            self.read_back = <uint8_t *>self.exchange.scratch.take(self.exchange.key.data.size)
            self.exchange.read_back(self.read_back)
        return 0

    cdef int hand_over(self) except -1:
        if self.stage == DONE:
            self.corrected = self.read_back[: self.exchange.key.data.size]
        self.request = self.exchange.hand_over()
        return 0

    def dropped(self):
        cdef size_t i
        return [i for i in range(self.exchange.stretches) if not self.exchange.kept[i]]

    def drop(self, size_t stretch):
        if stretch >= self.exchange.stretches:
            raise IndexError("there is no such stretch")
        self.exchange.kept[stretch] = False

    def qbers(self):
        cdef const double *qbers = self.rates.expect(QBERS)
        return [qber for qber in qbers[: self.exchange.stretches]]

    def finding(self):
        return self.screening.finding()

    def efforts(self):
        cdef const Effort *effort = self.coder.efforts
        efforts = []
        while effort:
            efforts.append(frame.Effort(effort.rounds, effort.iterations))
            effort = effort.earlier
        return efforts[::-1]


def step(list schemes not None):
    """Take each from the answer that it has received to its next request.

    Waiting for the GIL can take longer than a step, so it is given up once for them all.
    """
    cdef Arena arena = Arena()
    cdef size_t count = len(schemes), i
    cdef PyObject **borrowed = <PyObject **>arena.take(count * sizeof(PyObject *))
    cdef Scheme scheme
    for i, scheme in enumerate(schemes):
        if scheme.exchange.answered is None:
            raise RuntimeError("the scheme has no answer to work on")
        borrowed[i] = <PyObject *>scheme
    with nogil:
        for i in range(count):
            (<Scheme>borrowed[i]).advance()
    for scheme in schemes:
        scheme.hand_over()

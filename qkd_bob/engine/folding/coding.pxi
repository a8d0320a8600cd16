# Learns which bits of a folded vector are wrong, from LDPC parities and then named bits.

cdef enum:
    LONGEST_FRAME = 150_000
    MOST_CHECKS = 30_000  # in one frame

cdef struct Effort:
    unsigned rounds, iterations
    Effort *earlier


cdef inline double coarse(double number) noexcept nogil:
    return exp2(rint(4 * log2(number)) / 4)


@cython.final
@cython.no_gc_clear
cdef class Coder:
    """Solves one vector at a time: `ask`, then `start` on the answer, and `advance` until done."""

    cdef Exchange exchange
    cdef Rates rates
    cdef FramePool pool
    cdef Tuning tuning
    cdef CodeFamily codes
    cdef Pace pace
    cdef Arena memory
    cdef size_t number, frames, spent  # the leak of the frames that are closed
    cdef double most_leak
    cdef const Selection *selection
    cdef Solver *solvers
    cdef const uint64_t *syndromes  # until the frames are opened
    cdef Priors priors
    cdef uint64_t *errors  # one word for each column that holds selected bits
    cdef uint64_t *wrong  # the result, for one step; NULL if the frames took too much
    cdef Effort *efforts

    def __init__(self, Exchange exchange, Rates rates, tuning, FramePool pool, unsigned rounds):
        self.exchange, self.rates, self.pool, self.memory = exchange, rates, pool, Arena()
        self.tuning, self.codes = vars(tuning), read_family(tuning.codes)
        self.pace = Pace(0, self.tuning.patience, rounds)

    def __dealloc__(self):
        cdef size_t i
        for i in range(self.frames):
            if self.solvers[i].frame:
                self.pool.close(self.solvers[i].frame)

    cdef double round_price(self) except -1 nogil:
        """Give the bits of leak that one round trip less is worth."""
        cdef const double *entropies = self.rates.expect(ENTROPIES)
        cdef double entropy = 0
        cdef size_t i
        for i in range(self.exchange.stretches):
            entropy += self.exchange.kept[i] * self.exchange.bits[i] * entropies[i]
        return self.tuning.round_price * entropy

    cdef int ask(self, Query query, size_t bits, double entropy) except -1 nogil:
        cdef double rate = rate_with(entropy / bits)
        query.frames = <size_t>ceil(fmax(<double>bits / LONGEST_FRAME, entropy / MOST_CHECKS))
        bits = (bits + query.frames - 1) // query.frames
        # Growing a code costs more than using it, so similar frames are given the same one.
        cdef CodeProfile profile = blend(&self.codes, coarse(rate))
        cdef double price = self.round_price() / query.frames
        cdef FramePlan plan = plan_frame(&self.tuning, profile.f_ec, bits, rate, price)
        cdef double leeway = plan.step / 2 + self.tuning.ease * plan.checks / 4
        query.design = fit_code(profile, bits, plan.checks, leeway)
        self.number, self.pace.step = self.exchange.ask(query), plan.step
        return 0

    cdef int start(self, Priors priors, double most_leak) except -1 nogil:
        """Priors for each bit must be followed by a frame's length of spare ones."""
        self.selection = self.exchange.selection(self.number)
        self.syndromes = self.exchange.wrong_parities(self.number)
        self.solvers = <Solver *>self.memory.take_zeros(self.selection.frames * sizeof(Solver))
        self.errors = self.memory.zeros(self.selection.frames * self.selection.span)
        self.frames, self.spent = self.selection.frames, 0
        self.priors, self.most_leak = priors, most_leak
        return 0

    cdef int advance(self) except -1 nogil:
        cdef Ask *asks = <Ask *>self.exchange.scratch.take_zeros(self.frames * sizeof(Ask))
        cdef size_t unsolved = 0, leak = 0, i
        if not self.syndromes:
            self.take_refinements()
        for i in range(self.frames):  # one at a time, so that each finds the last one's memory free
            if self.syndromes:
                self.open(i)
            if not self.solvers[i].frame:
                continue
            if advance(&self.solvers[i], self.pace, &asks[i], self.exchange.scratch):
                unsolved, leak = unsolved + 1, leak + leak_of(&self.solvers[i])
            else:
                self.close(i)
        self.syndromes = NULL
        if not unsolved or self.spent + leak > self.most_leak:
            self.finish(not unsolved)
            return False
        for i in range(self.frames):
            if self.solvers[i].frame:
                self.exchange.refine(i, asks[i])
        return True

    cdef int open(self, size_t index) except -1 nogil:
        cdef const CodeView *code = self.selection.code
        cdef const uint64_t *syndrome = self.syndromes + index * code.design_rows
        if not ones_in(syndrome, code.design_rows):
            self.spent += code.design_rows * code.lift
            return 0
        cdef size_t room = self.selection.span * code.lift, first = index * room
        cdef Priors priors = self.priors
        if priors.each:
            priors.each += first
        self.solvers[index].code = code
        self.solvers[index].frame = self.pool.open(
            code, min(room, self.selection.bits - first), syndrome, priors
        )
        return 0

    cdef int close(self, size_t index) except -1 nogil:
        cdef Solver *solver = &self.solvers[index]
        cdef size_t span = self.selection.span
        cdef Effort *effort = <Effort *>self.exchange.lasting.take(sizeof(Effort))
        effort[0] = Effort(solver.rounds, solver.iterations, self.efforts)
        self.efforts = effort
        self.spent += leak_of(solver)
        memcpy(self.errors + index * span, solver.frame.state.errors, 8 * span)
        self.pool.close(solver.frame)
        solver.frame = NULL
        return 0

    cdef int take_refinements(self) except -1 nogil:
        cdef const Refinement *asked
        cdef const uint64_t *wrong
        cdef Solver *solver
        cdef size_t number, i
        for number in range(self.exchange.answered.refinement_count):
            asked = &self.exchange.answered.refinements[number]
            solver = &self.solvers[asked.frame]
            add_parities(solver, self.exchange.further_wrong_parities(number), asked.rows)
            wrong = self.exchange.wrong_named_bits(number)
            for i in range(asked.positions.size // 4):
                graph_learn(
                    &solver.frame.graph,
                    read_position(asked.positions.data, i),
                    wrong[i // 64] >> i % 64 & 1,
                )
        return 0

    cdef int finish(self, bint is_solved) except -1 nogil:
        cdef size_t columns = self.frames * self.selection.span, lift = self.selection.code.lift, i
        cdef Vector mask = self.selection.mask
        cdef uint64_t *packed
        for i in range(self.frames):
            if self.solvers[i].frame:
                self.close(i)
        self.wrong, self.frames = NULL, 0
        if is_solved:
            packed = self.exchange.scratch.zeros(columns * lift // 64 + 1)
            pack(self.errors, columns, lift, packed)
            self.wrong = self.exchange.scratch.words(mask.length)
            kernel.deposit(self.wrong, mask.length, mask.words, mask.length, packed)
        self.memory.clear()
        return 0

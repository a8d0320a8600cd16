# Corrects the errors at the bottom of the tree, and then the few that hide from it.
#
# A Hamming syndrome names the lone error of an odd group. Most that remain are pairs in one group.
# A sweep finds sparse errors: it folds rotated pieces of a vector, decodes which columns are odd,
# and locates in those. Each step's parities travel with the previous step's syndromes.

cdef enum:
    FEWEST_COLUMNS = 256
    ROOMY_COLUMNS = 4096
    SAVED_BITS_A_PAIR = 12  # by finding it in a plane, and not as two errors in the key
    PLANE_BITS = 60
    PLANE_ROUNDS = 2
    MORE_THAN_LUCK = 30  # where so many errors were expected, far more suggest an inverted stretch
    UNDERESTIMATE = 6  # what to expect after a sweep has proved far too small

cdef double FEWEST_ERRORS = 0.5

cdef enum Activity:
    IDLE
    SWEEPING
    FINDING_GROUPS
    SCREENING


@cython.final
cdef class Sweep:
    """Finds the odd columns of one vector at a time."""

    cdef Coder coder
    cdef Cut cut
    cdef double rate, most_leak
    cdef bint has_started
    cdef Vector odd  # the result, for one step; without words if there were far too many errors
    cdef size_t found
    cdef double missed  # errors that share a column with another, about

    def __init__(self, Coder coder):
        self.coder = coder

    cdef int ask(self, Query vector, size_t words, double expected) except -1 nogil:
        # With few errors, columns are cheap, and enough of them spare a further sweep.
        cdef double roomy = fmin(fmax(3 * expected * expected, FEWEST_COLUMNS), ROOMY_COLUMNS)
        cdef double wanted = fmax(expected / self.coder.tuning.column_errors, roomy)
        cdef unsigned depth = <unsigned>fmax(rint(log2(64 * words / wanted)), 0)
        self.cut = cut_of(words, depth, self.cut.seed + 1)
        cdef size_t columns = 64 * self.cut.piece
        self.rate = fmin((1 - exp(-2 * expected / columns)) / 2, 0.3)
        cdef double entropy = columns * entropy_of(self.rate)
        self.most_leak, self.has_started = 3 * entropy + 150 if self.cut.depth else INFINITY, False
        return self.coder.ask(folded(vector, self.cut.depth, 0, self.cut.seed), columns, entropy)

    cdef int advance(self) except -1 nogil:
        if not self.has_started:
            self.coder.start(Priors(belief_of(log(1 / self.rate - 1)), NULL), self.most_leak)
            self.has_started = True
        if self.coder.advance():
            return True
        self.odd = Vector(self.coder.wrong, self.cut.piece)
        self.found = ones_in(self.odd.words, self.odd.length) if self.odd.words else 0
        cdef double load = self.found / (64.0 * self.cut.piece) if self.cut.depth else 0
        self.missed = self.found * load * (1 + 2 * load)
        return False


@cython.final
cdef class PairSweeps:
    """Sweeps planes: for each group, the parity of the half that one bit of the place picks."""

    cdef Exchange exchange
    cdef Sweep sweep
    cdef Corrections corrections
    cdef Activity activity
    cdef unsigned depth, bit, turns
    cdef double pairs[STRETCH_ROWS]  # that are expected, by the XOR of their two places in a group
    cdef double loose  # other errors
    cdef double plane_cost

    def __init__(self, Sweep sweep, Corrections corrections):
        self.exchange, self.sweep, self.corrections = corrections.exchange, sweep, corrections

    cdef int start(self, const Bottom *bottoms, size_t count, Rates rates) except -1 nogil:
        cdef Bottom bottom
        self.depth = bottoms[0].level
        for bottom in bottoms[:count]:
            self.corrections.locate(cut_of(self.exchange.words, bottom.level, 0), bottom.odd)
            self.expect_hidden(bottom, rates)
        cdef double rounds = PLANE_ROUNDS if self.depth > 1 else 1
        self.plane_cost = PLANE_BITS + rounds * self.sweep.coder.round_price()
        return 0

    cdef int expect_hidden(self, Bottom bottom, Rates rates) except -1 nogil:
        cdef const double *pairs = rates.expect(PAIRS[bottom.level])
        cdef const double *crowds = rates.expect(CROWDS[bottom.level])
        cdef size_t places = 1 << bottom.level, groups, i
        cdef double found = 0
        for i in range(self.exchange.stretches):
            if bottom.stretches[i] and self.exchange.kept[i]:
                groups = self.exchange.bits[i] >> bottom.level
                found += groups * pairs[i]
                self.loose += groups * crowds[i]
        for i in range(1, places):
            self.pairs[i << self.depth - bottom.level] += found / (places - 1)
        return 0

    cdef double pairs_apart_in(self, size_t bits) noexcept nogil:
        cdef double total = 0
        cdef size_t apart
        for apart in range(<size_t>1 << self.depth):
            total += self.pairs[apart] if apart & bits else 0
        return total

    cdef double errors_left(self) noexcept nogil:
        return 2 * self.pairs_apart_in(STRETCH_ROWS - 1) + self.loose

    cdef Query plane(self) noexcept nogil:
        return folded(WHOLE_KEY, self.depth, 1 << self.bit, 0)

    cdef int advance(self) except -1 nogil:
        if self.activity == FINDING_GROUPS:
            self.corrections.split_groups(self.depth, self.bit)
        elif self.activity == SWEEPING:
            if self.sweep.advance():
                return True
            if not self.sweep.odd.words:
                self.loose += 2 * UNDERESTIMATE * self.pairs_apart_in(1 << self.bit)
                return False
            if self.take_sweep():
                self.activity = FINDING_GROUPS
                return True
        self.bit = self.depth - 1 - self.turns % self.depth
        cdef double expected = self.pairs_apart_in(1 << self.bit)
        if self.turns == self.sweep.coder.tuning.most_planes:
            return False
        if SAVED_BITS_A_PAIR * expected < self.plane_cost:
            return False
        self.sweep.ask(self.plane(), self.exchange.words >> self.depth, expected)
        self.activity, self.turns = SWEEPING, self.turns + 1
        return True

    cdef int take_sweep(self) except -1 nogil:
        """Say whether the groups that it has hit must be known before they can be split."""
        cdef double share_left = self.sweep.missed / self.pairs_apart_in(1 << self.bit)
        cdef size_t apart
        for apart in range(<size_t>1 << self.depth):
            self.pairs[apart] *= share_left if apart >> self.bit & 1 else 1
        if not self.sweep.found:
            return False
        if self.corrections.find_groups(self.plane(), self.sweep.cut, self.sweep.odd):
            if self.depth > 1:
                return True
        self.corrections.split_groups(self.depth, self.bit)
        return False


@cython.final
cdef class KeySweeps:
    """Sweeps the key itself, until a fresh sweep finds nothing."""

    cdef Exchange exchange
    cdef Sweep sweep
    cdef Corrections corrections
    cdef Screening screening
    cdef Activity activity
    cdef double expected
    cdef size_t kept_at_failure

    def __init__(self, Sweep sweep, Corrections corrections, Screening screening):
        self.exchange, self.sweep = corrections.exchange, sweep
        self.corrections, self.screening = corrections, screening

    cdef void start(self, double expected) noexcept nogil:
        self.activity, self.expected, self.kept_at_failure = IDLE, expected, 0

    cdef void screen_again(self) noexcept nogil:
        self.screening.widen()
        self.activity = SCREENING

    cdef int advance(self) except -1 nogil:
        if self.activity == SWEEPING:
            if self.sweep.advance():
                return True
            if not self.sweep.odd.words:
                self.kept_at_failure = self.exchange.count(self.exchange.kept)
                if self.expected > MORE_THAN_LUCK:
                    self.screen_again()
            elif self.sweep.found:
                self.corrections.locate(self.sweep.cut, self.sweep.odd)
                self.expected = self.sweep.missed
            else:
                return False
        if self.activity == SCREENING and self.screening.advance():
            return True
        cdef size_t kept = self.exchange.count(self.exchange.kept)
        if not kept:
            return False
        if kept == self.kept_at_failure:  # no lost stretch explains it
            self.expected *= UNDERESTIMATE
        self.activity, self.kept_at_failure = SWEEPING, 0
        self.expected = fmax(self.expected, FEWEST_ERRORS)
        self.sweep.ask(WHOLE_KEY, self.exchange.words, self.expected)
        return True

# Each stretch's QBER, as a posterior on a grid that every answer sharpens.
#
# Most stretches share one QBER, so each borrows from the others, until its own counts disagree.

cdef enum:
    FITTING_STEPS = 3
    PRIOR_STRETCHES = 4

cdef double SURPRISE = 0.05  # the chance that a block has nothing to do with those before it
cdef double DRIFT = 0.08  # of the logarithm of the QBER, from block to block
cdef double NEGLIGIBLE = -16  # a log likelihood, beside the highest

ctypedef struct Counts:  # for each stretch
    const int64_t *trials
    const int64_t *wrong


cdef inline double dot(const double *a, const double *b) noexcept nogil:
    cdef double[4] sums = [0, 0, 0, 0]  # so that no addition waits for the last
    cdef size_t i, j
    for i in range(POINTS // 4):
        for j in range(4):
            sums[j] += a[4 * i + j] * b[4 * i + j]
    return sums[0] + sums[1] + sums[2] + sums[3]


cdef inline void add_scaled(double *total, const double *more, double scale) noexcept nogil:
    cdef size_t i
    for i in range(POINTS):
        total[i] += scale * more[i]


cdef void normalise(double *weights, double wanted) noexcept nogil:
    cdef double total = 0
    cdef size_t i
    for i in range(POINTS):
        total += weights[i]
    for i in range(POINTS):
        weights[i] *= wanted / total


cdef size_t exponentiate(double *weights, const double *scores) noexcept nogil:
    """Turn log weights into weights whose peak is 1, and say where that is."""
    cdef size_t peak = 0, i
    for i in range(POINTS):
        if scores[i] > scores[peak]:
            peak = i
    for i in range(POINTS):
        weights[i] = exp(scores[i] - scores[peak]) if scores[i] - scores[peak] > NEGLIGIBLE else 0
    return peak


cdef void to_shares(double *shares, const double *scores) noexcept nogil:
    """A peak that is narrower than the grid is split between two points."""
    cdef size_t peak = exponentiate(shares, scores)
    cdef double curvature, offset
    if 0 < peak < POINTS - 1:
        curvature = 2 * scores[peak] - scores[peak - 1] - scores[peak + 1]
        if curvature > 3:
            offset = (scores[peak + 1] - scores[peak - 1]) / (2 * curvature)
            shares[peak - 1], shares[peak + 1] = fmax(-offset, 0), fmax(offset, 0)
            shares[peak] = 1 - fabs(offset)
    normalise(shares, 1)


cdef void add_bell(double *total, double qber, double spread, double weight) noexcept:
    cdef double centre = log(fmin(QBERS[POINTS - 1], fmax(QBERS[0], qber))), away
    cdef Grid bell
    cdef size_t i
    for i in range(POINTS):
        away = (LOGS[i] - centre) / spread
        bell[i] = exp(-0.5 * away * away) * WIDTHS[i] if fabs(away) < 30 else 0
    normalise(bell, 1)
    add_scaled(total, bell, weight)


cdef int set_prior(double *prior, plan) except -1:
    cdef double errors, cold = 1, weight = 1
    memset(prior, 0, sizeof(Grid))
    for tally in plan.recent:  # each counts for more than the one before
        errors, weight, cold = tally.errors + 0.5, weight / 0.6, SURPRISE
        add_bell(prior, errors / max(tally.bits, 1), hypot(DRIFT, 1 / sqrt(errors)), weight)
    if cold < 1:
        normalise(prior, 1 - cold)
    add_scaled(prior, ANY_QBER, 0.7 * cold)
    add_bell(prior, plan.prior_qber, 0.5, 0.3 * cold)
    return 0


cdef void add_counts(double *scores, size_t level, double trials, double wrong) noexcept nogil:
    add_scaled(scores, LOG_RIGHT[level], trials - wrong)
    add_scaled(scores, LOG_WRONG[level], wrong)


cdef bint are_alike(Counts counts, size_t stretches, double rate) noexcept nogil:
    """Say whether luck alone explains how the stretches' counts differ."""
    cdef double expected, square, total = 0, worst = 0, seen = 0
    cdef size_t i
    for i in range(stretches):
        if counts.trials[i]:
            expected = rate * counts.trials[i]
            # The 1 makes up for the long tail of a small count.
            square = (counts.wrong[i] - expected) ** 2 / (expected * (1 - rate) + 1)
            total, worst, seen = total + square, fmax(worst, square), seen + 1
    return worst < 16 and total <= seen + 3 * sqrt(2 * seen)


cdef void score_shared(double *scores, const Grid *likelihoods, size_t stretches) noexcept nogil:
    """Add the log likelihood that all stretches share each QBER, but for a few that stray."""
    cdef Grid products
    cdef double otherwise
    cdef size_t row, i
    for row in range(stretches):
        otherwise = dot(likelihoods[row], STRAYS)
        for i in range(POINTS):
            products[i] = (products[i] if row % 32 else 1) * (likelihoods[row][i] + otherwise)
        if row % 32 == 31 or row == stretches - 1:  # before a product can underflow
            for i in range(POINTS):
                scores[i] += log(products[i])


cdef void make_posteriors(Grid *likelihoods, size_t stretches, const double *prior) noexcept nogil:
    """Fit the stretches' mixture of QBERs by expectation maximisation, and apply it to them."""
    cdef Grid mixture, votes
    cdef size_t row, i
    memcpy(mixture, prior, sizeof(Grid))
    for _ in range(FITTING_STEPS):
        memset(votes, 0, sizeof(Grid))
        for row in range(stretches):
            add_scaled(votes, likelihoods[row], 1 / dot(likelihoods[row], mixture))
        for i in range(POINTS):
            mixture[i] = mixture[i] * votes[i] + PRIOR_STRETCHES * prior[i]
        normalise(mixture, 1)
    for row in range(stretches):
        for i in range(POINTS):
            likelihoods[row][i] *= mixture[i]
        normalise(likelihoods[row], 1)


@cython.final
cdef class Rates:
    cdef Exchange exchange
    cdef size_t stretches
    cdef Counts counts[TOP_LEVEL + 1]
    cdef Grid log_prior, pooled_scores, pooled  # one posterior serves while all stretches are alike
    cdef Grid *posteriors  # once they differ
    cdef bint are_stale

    def __init__(self, Exchange exchange, plan):
        self.exchange, self.stretches = exchange, exchange.stretches
        set_prior(self.pooled, plan)
        cdef size_t i
        for i in range(POINTS):
            self.log_prior[i] = self.pooled_scores[i] = log(self.pooled[i])

    cdef int observe(self, size_t level, Counts counts) except -1 nogil:
        """Take in a level's children of even nodes. The counts must last as long as the block."""
        cdef double trials = 0, wrong = 0
        cdef size_t i
        self.counts[level], self.are_stale = counts, True
        if self.posteriors:
            return 0
        for i in range(self.stretches):
            trials, wrong = trials + counts.trials[i], wrong + counts.wrong[i]
        if are_alike(counts, self.stretches, (wrong + 0.5) / (trials + 1)):
            add_counts(self.pooled_scores, level, trials, wrong)
            to_shares(self.pooled, self.pooled_scores)
        else:
            self.posteriors = <Grid *>self.exchange.lasting.take(self.stretches * sizeof(Grid))
        return 0

    cdef const double *expect(self, const double *values) except NULL nogil:
        """Give each stretch's mean of a quantity, from its value at each of the `QBERS`."""
        cdef double *means = <double *>self.exchange.scratch.take(self.stretches * sizeof(double))
        cdef double mean = dot(self.pooled, values)
        cdef size_t i
        if self.posteriors and self.are_stale:
            self.infer()
        for i in range(self.stretches):
            means[i] = dot(self.posteriors[i], values) if self.posteriors else mean
        return means

    cdef void infer(self) noexcept nogil:
        cdef Grid scores, shared, prior
        cdef Counts counts
        cdef size_t level, i
        for i in range(self.stretches):
            memset(scores, 0, sizeof(Grid))
            for level in range(TOP_LEVEL + 1):
                counts = self.counts[level]
                if counts.trials:
                    add_counts(scores, level, counts.trials[i], counts.wrong[i])
            exponentiate(self.posteriors[i], scores)
        memcpy(scores, self.log_prior, sizeof(Grid))
        score_shared(scores, self.posteriors, self.stretches)
        to_shares(shared, scores)
        memcpy(prior, STRAYS, sizeof(Grid))
        for i in range(POINTS):
            add_scaled(prior, KINDRED[i], shared[i])
        make_posteriors(self.posteriors, self.stretches, prior)
        self.are_stale = False

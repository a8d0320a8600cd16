# Finds hopeless and inverted stretches, from a few of their own bits, and drops them.
#
# No parity of an even number of bits can see that a stretch is inverted, so every stretch shows one
# bit at the start. Only those that give cause for doubt show more. These bits stay out of `Rates`,
# where those of a few lost stretches would pass for a high QBER in all.

cdef enum:
    SHORTEST_JUDGED = 1024  # a last stretch with fewer bits shares the fate of the one before
    GLANCE_BITS = 2
    CHECK_BITS = 12
    SAMPLE_BITS = 48
    MOST_BITS = 100
    FEW_LOST = 2  # with more, a glance at the others costs less than one that is missed

cdef double DOUBTFUL = 0.6, SURE = 0.995  # chances of being hopeless, by the parities
cdef double DOUBTFUL_SHARE = 0.3  # of wrong bits in a sample
cdef double MOSTLY_LOST = 0.3  # with this share of the stretches dropped, all others are in doubt
cdef int TOO_MANY_WRONG[MOST_BITS + SAMPLE_BITS]
TOO_MANY_WRONG = [tables.too_many_wrong(taken) for taken in range(<int>MOST_BITS + SAMPLE_BITS)]


@cython.final
cdef class Screening:
    cdef Exchange exchange
    cdef Rates rates
    cdef int64_t *taken  # for each stretch: the bits that it has shown,
    cdef int64_t *wrong  # and those of them that differ
    cdef size_t judged  # the stretches, but for a short last one
    cdef int64_t least  # bits that every stretch is to show
    cdef bint has_asked
    cdef size_t number

    def __init__(self, Exchange exchange, Rates rates):
        self.exchange, self.rates, self.least = exchange, rates, 1
        self.taken = <int64_t *>exchange.lasting.zeros(exchange.stretches)
        self.wrong = <int64_t *>exchange.lasting.zeros(exchange.stretches)
        cdef size_t last = exchange.stretches - 1
        self.judged = last if last and exchange.bits[last] < SHORTEST_JUDGED else last + 1

    cdef bint looks_wrong(self, size_t stretch) noexcept nogil:
        return self.wrong[stretch] > DOUBTFUL_SHARE * self.taken[stretch]

    cdef bint suspects(self, size_t stretch) noexcept nogil:
        """Say whether a stretch's bits should stay out of frames, as it may yet be dropped."""
        return self.taken[stretch] >= CHECK_BITS and self.looks_wrong(stretch)

    cdef void widen(self) noexcept nogil:
        """Look at every stretch again, since one may have hidden behind a lucky bit."""
        self.least = min(self.least + GLANCE_BITS, <int64_t>MOST_BITS)

    cdef int64_t wanted(self, size_t stretch, bint is_noisy) noexcept nogil:
        cdef int64_t taken = self.taken[stretch], more = 0
        if stretch >= self.judged or not self.exchange.kept[stretch]:
            return 0
        if taken < MOST_BITS and (is_noisy or self.looks_wrong(stretch)):
            more = SAMPLE_BITS if is_noisy or taken > CHECK_BITS else CHECK_BITS
        return max(more, self.least - taken)

    cdef int ask(self) except -1 nogil:
        cdef const double *hopeless = self.rates.expect(IS_HOPELESS)
        cdef size_t stretches = self.exchange.stretches, i
        cdef int64_t *ends = <int64_t *>self.exchange.scratch.words(stretches)
        cdef int64_t rows = 0, row
        for i in range(stretches):
            ends[i] = self.taken[i] + self.wanted(i, hopeless[i] > DOUBTFUL)
            if ends[i] > self.taken[i]:
                rows = max(rows, ends[i])
        if not rows:
            return 0
        cdef Query query = WHOLE_KEY
        query.mask = Vector(self.exchange.scratch.zeros(rows * stretches), rows * stretches)
        for i in range(stretches):
            for row in range(self.taken[i], ends[i]):
                query.mask.words[row * stretches + i] = 1
        self.number, self.has_asked = self.exchange.ask(query), True
        return 0

    cdef int take_answer(self) except -1 nogil:
        if not self.has_asked:
            return 0
        cdef const Selection *selection = self.exchange.selection(self.number)
        cdef size_t stretches = self.exchange.stretches, i
        cdef const uint64_t *wrong = self.exchange.wrong_bits(self.number)
        kernel.count_ones(wrong, selection.mask.length, self.wrong, stretches)
        for i in range(stretches):
            self.taken[i] += selection.bits_by_stretch[i]
        self.has_asked = False
        return 0

    cdef int review(self) except -1 nogil:
        """Drop what is surely lost."""
        self.take_answer()
        cdef const double *hopeless = self.rates.expect(IS_HOPELESS)
        cdef uint8_t *kept = self.exchange.kept
        cdef size_t stretches = self.exchange.stretches, before = self.exchange.count(kept), i
        for i in range(self.judged):
            if self.wrong[i] >= TOO_MANY_WRONG[self.taken[i]] or hopeless[i] > SURE:
                kept[i] = False
        if self.exchange.count(kept) == before:
            return 0
        kept[stretches - 1] &= kept[self.judged - 1]
        cdef size_t dropped = stretches - self.exchange.count(kept)
        if dropped > MOSTLY_LOST * stretches:
            self.least = max(self.least, <int64_t>CHECK_BITS)
        elif self.least == 1 and dropped > FEW_LOST:
            self.widen()
        return 0

    cdef int advance(self) except -1 nogil:
        """Ask until no stretch is in doubt."""
        if self.has_asked:
            self.review()
        self.ask()
        return self.has_asked

    cdef str finding(self):
        """Say what the dropped stretches look like."""
        cdef const double *qbers = self.rates.expect(QBERS)
        cdef double qber = 0, taken = 0, wrong = 0
        cdef size_t stretches = self.exchange.stretches, i
        cdef size_t dropped = stretches - self.exchange.count(self.exchange.kept)
        if not dropped:
            return ""
        for i in range(stretches):
            if not self.exchange.kept[i]:
                qber += qbers[i] / dropped
                taken, wrong = taken + self.taken[i], wrong + self.wrong[i]
        if taken >= SAMPLE_BITS:
            qber = fmax(qber, fmin(wrong / taken, 0.5))
        looks_inverted = taken >= CHECK_BITS and wrong > 0.75 * taken
        return describe_loss(dropped == stretches, looks_inverted, qber)

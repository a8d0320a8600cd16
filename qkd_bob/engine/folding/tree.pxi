# The descent: learns which parities are wrong, from groups of 256 bits down to small ones.
#
# Of an odd node, either child is as likely the wrong one, so a raw bit wastes nothing. Of an even
# node, both children are wrong or neither, which is rare, and goes to the decoder.

cdef enum:
    ROUNDS_A_LEVEL = 2
    LOWEST_UNSEEN_LEVEL = 5  # that goes raw on history alone, which bounds the cost of a step down
    LEAST_GAIN_BITS = 25  # for which a frame is opened

cdef double CODED_F_EC = tables.CODED_F_EC

cdef enum Descent:
    NOTHING_ASKED
    RAW_ASKED
    CODED_ASKED
    DECODING

ctypedef struct Bottom:  # where some stretches left the tree
    unsigned level
    const uint8_t *stretches
    Vector odd  # their groups that hold an odd number of errors


cdef Query children_at(unsigned level, const uint8_t *only) noexcept nogil:
    """Select the second child of each node above the level; at the top, every node."""
    cdef bint has_parents = level < TOP_LEVEL
    cdef Query query = folded(WHOLE_KEY, level + has_parents, has_parents, 0)
    query.only = only
    return query


@cython.final
cdef class Tree:
    cdef Exchange exchange
    cdef Coder coder
    cdef Rates rates
    cdef Screening screening
    cdef size_t stretches
    cdef Arena memory
    cdef Descent state
    cdef unsigned level  # the lowest that is known
    cdef Vector odd  # its nodes, with room after them for those of every lower level
    cdef int64_t *odd_counts
    cdef uint8_t *active
    cdef int8_t *beliefs  # for each stretch, in the level being coded; 0 where it goes raw
    cdef size_t first_raw, raw_count  # the numbers of the raw selections
    cdef Bottom bottoms[TOP_LEVEL + 1]  # first that of most stretches, and then the noisier
    cdef size_t bottom_count

    def __init__(self, Exchange exchange, Coder coder, Rates rates, Screening screening):
        self.exchange, self.coder, self.rates, self.screening = exchange, coder, rates, screening
        self.stretches, self.memory, self.level = exchange.stretches, Arena(), TOP_LEVEL + 1
        self.odd = Vector(self.memory.words(exchange.words // 2), 0)
        self.odd_counts = <int64_t *>self.memory.zeros(self.stretches)
        self.active = <uint8_t *>memcpy(exchange.flags(self.memory), exchange.kept, self.stretches)
        self.beliefs = <int8_t *>exchange.flags(self.memory)

    cdef int advance(self) except -1 nogil:
        cdef size_t i
        if self.state == CODED_ASKED:
            self.start_decoding()
        if self.state == DECODING:
            if self.coder.advance():
                return True
            xor_into(self.second_children(), self.coder.wrong, self.parents())
            self.step_down()
        elif self.state == RAW_ASKED:
            for i in range(self.first_raw, self.first_raw + self.raw_count):
                memcpy(self.second_children(), self.exchange.wrong_bits(i), 8 * self.parents())
                self.step_down()
        if self.state != NOTHING_ASKED:
            self.screening.review()
        for i in range(self.stretches):
            self.active[i] &= self.exchange.kept[i]
        return self.ask_next()

    cdef int ask_next(self) except -1 nogil:
        if self.exchange.count(self.active):
            self.leave_behind(self.going_deeper(self.level))
        if not self.exchange.count(self.active):
            return False
        self.screening.ask()
        cdef unsigned raw_levels = self.raw_levels(), i
        self.first_raw, self.raw_count = self.exchange.selections, 0
        if not raw_levels and self.ask_coded():
            self.state = CODED_ASKED
            return True
        for i in range(max(raw_levels, 1)):
            self.ask_raw(children_at(self.level - 1 - i, self.active))
        self.state = RAW_ASKED
        return True

    cdef int leave_behind(self, const uint8_t *deeper) except -1 nogil:
        """Make a bottom of the active stretches that go no deeper."""
        if self.exchange.count(deeper) == self.exchange.count(self.active):
            return 0
        cdef uint8_t *staying = self.exchange.flags(self.memory)
        cdef size_t i
        for i in range(self.stretches):
            staying[i], self.active[i] = self.active[i] and not deeper[i], deeper[i]
        cdef Vector odd = self.odd
        if self.exchange.count(deeper):
            odd.words = self.memory.words(odd.length)
        self.keep_within(odd.words, staying)
        if self.exchange.count(deeper):
            self.keep_within(self.odd.words, deeper)
        self.bottoms[self.bottom_count] = Bottom(self.level, staying, odd)
        self.bottom_count += 1
        return 0

    cdef int keep_within(self, uint64_t *out, const uint8_t *stretches) except -1 nogil:
        cdef uint64_t *lanes = self.exchange.scratch.words(self.stretches)
        cdef size_t i
        for i in range(self.stretches):
            lanes[i] = self.exchange.lanes[i] if stretches[i] else 0
        keep_lanes(out, self.odd.words, self.odd.length, lanes, self.stretches)
        return 0

    cdef double weigh(self, const double *values) except? -1 nogil:
        """Add up the active stretches' values, each by its share of the block's entropy."""
        cdef const double *entropies = self.rates.expect(ENTROPIES)
        cdef double total = 0, entropy = 0
        cdef size_t i
        for i in range(self.stretches):
            entropy += self.exchange.kept[i] * entropies[i]
            total += self.active[i] * entropies[i] * values[i]
        return total / entropy

    cdef bint is_worth_a_level(self, double share_of_entropy) noexcept nogil:
        return share_of_entropy > ROUNDS_A_LEVEL * self.coder.tuning.round_price

    cdef const uint8_t *going_deeper(self, unsigned level) except NULL nogil:
        if level > TOP_LEVEL:
            return self.active
        cdef uint8_t *crowded = self.exchange.flags(self.exchange.scratch)
        if level <= 1:
            return crowded
        cdef const double *qbers = self.rates.expect(QBERS)
        cdef double *gains = <double *>self.exchange.scratch.words(self.stretches)
        cdef double limit = self.coder.tuning.group_errors, errors
        cdef size_t i
        for i in range(self.stretches):
            errors = qbers[i] * (1 << level)
            crowded[i] = self.active[i] and errors > limit
            # Groups with three errors or more are dear to mend, and grow with the square.
            gains[i] = fmax(errors * errors - limit * limit, 0)
        cdef bint are_most = 2 * self.exchange.count(crowded) > self.exchange.count(self.active)
        if are_most and not self.bottom_count:  # until some have left, all go together
            return self.active
        if not self.is_worth_a_level(self.weigh(gains)):
            memset(crowded, 0, self.stretches)
        return crowded

    cdef int raw_levels(self) except -1 nogil:
        """Count the next levels that are better sent whole, all in one round."""
        cdef unsigned lowest = LOWEST_UNSEEN_LEVEL if self.level > TOP_LEVEL else 1
        cdef unsigned level = self.level
        while level > lowest:
            if self.is_worth_a_level(self.weigh(self.rates.expect(RAW_WASTE[level - 1]))):
                break
            level -= 1
            if not self.exchange.count(self.going_deeper(level)):
                break
        return self.level - level

    cdef int ask_raw(self, Query query) except -1 nogil:
        self.raw_count += 1
        return self.exchange.ask(query)

    cdef int ask_coded(self) except -1 nogil:
        """Ask for the next level, unless coding it gains too little."""
        cdef unsigned level = self.level - 1
        cdef const double *rates = self.rates.expect(CHILD_RATES[level])
        cdef uint8_t *coded = self.exchange.flags(self.exchange.scratch)
        cdef uint8_t *noisy = self.exchange.flags(self.exchange.scratch)
        cdef double entropy, needed = 0
        cdef size_t bits = 0, i
        for i in range(self.stretches):
            entropy = entropy_of(rates[i])
            noisy[i] = self.active[i] and (self.screening.suspects(i) or CODED_F_EC * entropy >= 1)
            coded[i] = self.active[i] and not noisy[i]
            self.beliefs[i] = belief_of(log(1 / rates[i] - 1)) if coded[i] else 0
            bits += coded[i] * self.even_nodes(i)
            needed += coded[i] * self.even_nodes(i) * entropy
        if bits - CODED_F_EC * needed < LEAST_GAIN_BITS:
            return False
        if self.exchange.count(noisy):
            self.ask_raw(children_at(level, noisy))
        cdef Query of_odd = children_at(level, coded), of_even = of_odd
        if self.odd.length:
            of_odd.mask, of_even.is_rest = self.odd, True
            self.ask_raw(of_odd)
        self.coder.ask(of_even, bits, needed)
        return True

    cdef int start_decoding(self) except -1 nogil:
        cdef size_t i
        memset(self.second_children(), 0, 8 * self.parents())
        for i in range(self.first_raw, self.first_raw + self.raw_count):
            xor_into(self.second_children(), self.exchange.wrong_bits(i), self.parents())
        self.screening.take_answer()
        cdef const Selection *even = self.exchange.selection(self.coder.number)
        cdef Priors priors = Priors(self.common_belief(), NULL)
        cdef size_t padded_bits = even.bits + 64 * (even.code.columns + 1)
        cdef int8_t *each
        if not priors.belief:
            each = <int8_t *>self.exchange.scratch.take_zeros(padded_bits)
            kernel.repeat(even.mask.words, even.mask.length, self.beliefs, self.stretches, each)
            priors.each = each
        self.state = DECODING
        return self.coder.start(priors, INFINITY)

    cdef int8_t common_belief(self) noexcept nogil:
        """Give 0 if the coded stretches differ."""
        cdef int8_t common = 0
        cdef size_t i
        for i in range(self.stretches):
            if common and self.beliefs[i] and self.beliefs[i] != common:
                return 0
            common |= self.beliefs[i]
        return common

    cdef size_t parents(self) noexcept nogil:
        """Count the words of the level that is known, or else of the top."""
        return max(self.odd.length, self.stretches)

    cdef uint64_t *second_children(self) noexcept nogil:
        return self.odd.words + self.odd.length

    cdef int64_t even_nodes(self, size_t stretch) noexcept nogil:
        cdef size_t nodes = self.exchange.bits[stretch] >> min(self.level, <unsigned>TOP_LEVEL)
        return nodes - self.odd_counts[stretch]

    cdef int step_down(self) except -1 nogil:
        """Take in which second children are wrong. The first follow from their parents."""
        cdef int64_t *trials = <int64_t *>self.exchange.lasting.zeros(self.stretches)
        cdef int64_t *wrong = <int64_t *>self.exchange.lasting.zeros(self.stretches)
        cdef int64_t *counts = <int64_t *>self.exchange.scratch.zeros(self.stretches)
        # An odd node has one odd child, and an even one has two or none.
        cdef int64_t odd_children = 2 if self.odd.length else 1
        cdef size_t i
        xor_into(self.odd.words, self.second_children(), self.odd.length)
        self.odd.length += self.parents()
        kernel.count_ones(self.odd.words, self.odd.length, counts, self.stretches)
        for i in range(self.stretches):
            if self.active[i]:
                trials[i] = self.even_nodes(i)
                wrong[i] = (counts[i] - self.odd_counts[i]) // odd_children
        memcpy(self.odd_counts, counts, 8 * self.stretches)
        self.level -= 1
        return self.rates.observe(self.level, Counts(trials, wrong))

# Asks for the Hamming syndromes that name lone errors, and flips those once the answer has come.

cdef enum Remedy:
    FLIP_IN_KEY
    MARK_GROUPS
    FLIP_HALVES
    FLIP_WHOLE_GROUPS

ctypedef struct Pending:
    Remedy remedy
    size_t number  # of its selection
    unsigned bit  # of a place in its group, that tells the two halves apart


@cython.final
cdef class Corrections:
    cdef Exchange exchange
    cdef Pending pending[TOP_LEVEL + 1]
    cdef size_t count
    cdef Arena memory
    cdef Vector groups  # whose two halves are both odd

    def __init__(self, Exchange exchange):
        self.exchange, self.memory = exchange, Arena()

    cdef void expect(self, Remedy remedy, size_t number, unsigned bit) noexcept nogil:
        self.pending[self.count] = Pending(remedy, number, bit)
        self.count += 1

    cdef int ask_syndromes(self, Query vector, Cut cut, Vector odd) except -1 nogil:
        cdef Query query = hamming_syndromes(vector, cut.depth, cut.seed)
        query.mask = odd
        return self.exchange.ask(query)

    cdef int locate(self, Cut cut, Vector odd) except -1 nogil:
        """Correct one bit in each odd column of a cut of the key."""
        if not cut.depth:
            self.exchange.correct(cut, odd.words, NULL)
        elif ones_in(odd.words, odd.length):
            self.expect(FLIP_IN_KEY, self.ask_syndromes(WHOLE_KEY, cut, odd), 0)
        return 0

    cdef int find_groups(self, Query plane, Cut cut, Vector odd) except -1 nogil:
        """Mark a group in each odd column of a plane's cut. Say whether that takes a round."""
        self.memory.clear()
        self.groups = Vector(self.memory.zeros(cut.length), cut.length)
        if not cut.depth:
            kernel.flip_located(self.groups.words, cut, odd.words, NULL)
            return False
        self.expect(MARK_GROUPS, self.ask_syndromes(plane, cut, odd), 0)
        return True

    cdef int split_groups(self, unsigned depth, unsigned bit) except -1 nogil:
        """Correct a bit in each half of the marked groups. Those of two need not be known yet."""
        if depth == 1:
            self.expect(FLIP_WHOLE_GROUPS, 0, 0)
            return 0
        # The syndromes of each whole group and of its upper half, without the telling bit.
        cdef Query query = folded(WHOLE_KEY, depth, 0, 0)
        cdef Folding *cut = &query.cuts[0]
        cdef unsigned i
        cut.count, query.mask = 2 * (depth - 1), self.groups
        for i in range(depth - 1):
            cut.picks[i] = 1 << i + (i >= bit)
            cut.picks[depth - 1 + i] = cut.picks[i] | 1 << bit
        self.expect(FLIP_HALVES, self.exchange.ask(query), bit)
        return 0

    cdef int apply(self) except -1 nogil:
        """Use the answer that has just come."""
        cdef const Selection *asked
        cdef const uint64_t *syndromes
        cdef Pending pending
        cdef Cut cut
        for pending in self.pending[: self.count]:
            if pending.remedy == FLIP_WHOLE_GROUPS:
                self.flip_halves(1, 0, NULL)
                continue
            asked = self.exchange.selection(pending.number)
            cut = asked.steps[asked.cuts - 1].cut
            syndromes = self.exchange.wrong_bits(pending.number)
            if pending.remedy == FLIP_IN_KEY:
                self.exchange.correct(cut, asked.sent_mask.words, syndromes)
            elif pending.remedy == MARK_GROUPS:
                kernel.flip_located(self.groups.words, cut, asked.sent_mask.words, syndromes)
            else:
                self.flip_halves(cut.depth, pending.bit, syndromes)
        self.count = 0
        return 0

    cdef int flip_halves(self, unsigned depth, unsigned bit, const uint64_t *both) except -1 nogil:
        cdef size_t length = self.groups.length, size = 8 * length, i
        cdef uint64_t *upper = self.exchange.scratch.words(depth * length)
        cdef uint64_t *lower = self.exchange.scratch.words(depth * length)
        cdef size_t place
        memcpy(upper + bit * length, self.groups.words, size)
        memset(lower + bit * length, 0, size)
        for i in range(depth - 1):
            place = (i + (i >= bit)) * length
            memcpy(upper + place, both + (depth - 1 + i) * length, size)
            memcpy(lower + place, both + i * length, size)
            xor_into(lower + place, upper + place, length)
        cdef Cut cut = cut_of(self.exchange.words, depth, 0)
        self.exchange.correct(cut, self.groups.words, upper)
        self.exchange.correct(cut, self.groups.words, lower)
        self.memory.clear()
        return 0

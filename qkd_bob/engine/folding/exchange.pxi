# Gathers Bob's next request, and turns Alice's answers into differences from his own.
#
# Bob's key goes no further than this file. The rest of folding sees the error pattern alone, and so
# all that it asks for is a function of that pattern.


cdef size_t count_flags(const uint8_t *flags, size_t count) noexcept nogil:
    cdef size_t total = 0, i
    for i in range(count):
        total += flags[i]
    return total


@cython.final
cdef class Exchange:
    cdef size_t stretches, words
    cdef uint64_t *lanes  # for each stretch: the bits of its words that hold key,
    cdef size_t *bits  # their number, with the few zeros that fill up the last,
    cdef uint8_t *kept  # and whether it has not been dropped
    cdef Arena lasting, scratch  # for the whole block, and for one step
    cdef FoldedKey key
    cdef Writer request
    cdef size_t selections  # in that request
    cdef bint refines
    cdef Precedent first, latest  # these own `lanes` and `parent`
    cdef Vector parent
    cdef Questions answered, encoded  # the last request, and the last that opened frames
    cdef list answer
    cdef Span *parts

    def __init__(self, key):
        self.lasting, self.scratch, self.key = Arena(), Arena(), FoldedKey(key)
        self.stretches, self.words = self.key.stretches, STRETCH_ROWS * self.key.stretches
        self.first = Precedent(key.length)
        self.lanes = vector_in(self.first.lanes).words
        self.bits = <size_t *>self.lasting.take(self.stretches * sizeof(size_t))
        self.kept = self.flags(self.lasting)
        cdef size_t i
        for i in range(self.stretches):
            self.bits[i], self.kept[i] = STRETCH_ROWS * __builtin_popcountll(self.lanes[i]), True

    cdef uint8_t *flags(self, Arena arena) except NULL nogil:
        """Give one for each stretch, all unset."""
        return <uint8_t *>arena.take_zeros(self.stretches)

    cdef size_t count(self, const uint8_t *flags) noexcept nogil:
        return count_flags(flags, self.stretches)

    cdef int ask(self, Query query) except -1 nogil:
        """Add a selection to the request, and give its number. A sparse mask may end early."""
        if not query.only:
            query.only = self.kept
        write_query(&self.request, &query, self.stretches, self.parent, self.scratch)
        self.selections += 1
        return self.selections - 1

    cdef int refine(self, size_t frame, Ask ask) except -1 nogil:
        self.refines = True
        return write_refinement(&self.request, frame, ask, self.scratch)

    cdef bytes hand_over(self):
        """Give the request, and let go of all that a waiting block does not need."""
        request = PyBytes_FromStringAndSize(<char *>self.request.data, self.request.size)
        self.answered = self.answer = None
        if not self.refines:
            self.encoded = None
        self.request, self.selections, self.refines = Writer(NULL, 0, 0), 0, False
        self.scratch.clear()
        self.key.forget_fold()
        return request

    cdef int receive(self, Questions questions, list answer) except -1:
        self.answered, self.answer, self.latest = questions, answer, questions.after
        self.parent = vector_in(self.latest.parent)
        if questions.new_frames:
            self.encoded = questions
        self.parts = <Span *>self.scratch.take(len(answer) * sizeof(Span))
        cdef size_t number
        cdef bytes part
        for number, part in enumerate(answer):
            self.parts[number] = Span(part, len(part))
        return 0

    cdef const Selection *selection(self, size_t number) noexcept nogil:
        return self.answered.selections[number]

    cdef uint64_t *wrong_bits(self, size_t number) except NULL nogil:
        """Put the difference of a raw selection back under its mask."""
        cdef const Selection *selection = self.selection(number)
        cdef size_t length = selection.mask.length, copy, i
        cdef const uint64_t *mask = selection.mask.words
        cdef const uint64_t *own = self.key.fold(selection)
        cdef uint64_t *hers = padded(self.parts[number], selection.bits, self.scratch)
        cdef uint64_t *wrong = self.scratch.words(selection.copies * length)
        kernel.deposit(wrong, selection.copies * length, mask, length, hers)
        for copy in range(selection.copies):
            for i in range(length):
                wrong[copy * length + i] ^= own[copy * length + i] & mask[i]
        return wrong

    cdef uint64_t *wrong_parities(self, size_t number) except NULL nogil:
        """Open an encoded selection's frames, from Bob's key as corrected so far."""
        cdef const Selection *selection = self.selection(number)
        self.key.make_room_for_frames(selection.frames)
        cdef uint64_t *own = self.key.open_frames(selection, self.scratch)
        cdef size_t rows = selection.frames * selection.code.design_rows
        return self.compare(own, rows, selection.code.lift, self.parts[number])

    cdef uint64_t *further_wrong_parities(self, size_t number) except NULL nogil:
        cdef const Refinement *asked = &self.answered.refinements[number]
        cdef Span hers = self.parts[self.answered.selection_count + 2 * number]
        cdef uint64_t *own = self.key.more_parities(asked, self.scratch)
        return self.compare(own, asked.rows, asked.code.lift, hers)

    cdef uint64_t *wrong_named_bits(self, size_t number) except NULL nogil:
        cdef const Refinement *asked = &self.answered.refinements[number]
        cdef Span hers = self.parts[self.answered.selection_count + 2 * number + 1]
        cdef uint64_t *own = self.key.named_bits(asked, self.scratch)
        return self.compare(own, (asked.positions.size // 4 + 63) // 64, 64, hers)

    cdef uint64_t *compare(
        self, uint64_t *own, size_t rows, unsigned lift, Span hers
    ) except NULL nogil:
        cdef uint64_t *words = self.scratch.words(rows)
        unpack(words, rows, lift, padded(hers, rows * lift, self.scratch))
        xor_into(own, words, rows)
        return own

    cdef int correct(self, Cut cut, const uint64_t *odd, const uint64_t *syndromes) except -1 nogil:
        """Flip the bit that each odd group's Hamming syndrome names."""
        kernel.flip_located(self.key.matrix(), cut, odd, syndromes)
        self.key.forget_fold()
        return 0

    cdef int read_back(self, uint8_t *corrected) except -1 nogil:
        kernel.read_back(corrected, self.key.data.size, self.key.matrix(), self.stretches)
        return 0

"""The forms in which a mask travels: a bitmap, gaps, or the children of an earlier mask."""

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

from common.folding cimport _wire as wire
from common.folding._arena cimport Arena
from common.folding._wire cimport Span, Writer
from common.folding._words cimport __builtin_ctzll, kernel, ones_in

cdef enum:
    SPARSE_ONES_A_WORD = 5  # with fewer, gaps are shorter than a bitmap


cdef uint64_t *padded(Span bits, size_t count, Arena arena) except NULL nogil:
    """Copy up to `count` packed bits to where the kernel may read one word beyond them."""
    cdef size_t words = count // 64 + 1
    cdef uint64_t *copy = arena.zeros(words)
    memcpy(copy, bits.data, min(bits.size, 8 * words))
    return copy


cdef int read_gaps(Span gaps, Vector mask) except -1 nogil:
    """Set the bits that the gaps lead to."""
    cdef uint64_t at = 0, is_whole
    cdef size_t shift = 0, i
    for i in range(gaps.size):  # their lengths are random, so only a fault branches
        at += <uint64_t>(gaps.data[i] & 127) << shift
        if at >= 64 * mask.length or shift > 28:
            with gil:
                raise ValueError("a gap leads outside the vector")
        is_whole = gaps.data[i] < 128
        mask.words[at // 64] |= is_whole << at % 64
        at, shift = at + is_whole, (shift + 7) * (1 - is_whole)
    if shift:
        with gil:
            raise ValueError("the last gap is cut short")
    return 0


cdef int write_gaps(Writer *out, int number, Vector mask, size_t ones, Arena arena) except -1 nogil:
    # A gap takes one byte, and at most one more for each 128 bits that it skips.
    cdef uint8_t *gaps = wire.make_room(out, ones + mask.length // 2, arena)
    cdef size_t size = 0, start = 0, i, at
    cdef uint64_t word
    for i in range(mask.length):
        word = mask.words[i]
        while word:
            at = 64 * i + __builtin_ctzll(word)
            size += wire.put_varint(gaps + size, at - start)
            start, word = at + 1, word & (word - 1)
    out.size += size
    return wire.wrap(out, number, out.size - size, arena)


cdef int read_children(Span message, Vector parent, Vector mask, Arena arena) except -1:
    if mask.length != 2 * parent.length:
        raise ValueError("no earlier mask is the parent of this one")
    cdef Span of_ones = wire.last_field(message, wire.CHILDREN_OF_ONES).body
    cdef size_t ones = ones_in(parent.words, parent.length), i
    if of_ones.size != (ones + 7) // 8:
        raise ValueError("the children do not fit their parent")
    cdef Vector second = Vector(mask.words + parent.length, parent.length)
    cdef uint64_t *packed = padded(of_ones, ones, arena)
    kernel.deposit(second.words, second.length, parent.words, parent.length, packed)
    read_gaps(wire.last_field(message, wire.CHILDREN_OF_ZEROS).body, second)
    for i in range(parent.length):
        mask.words[i] = parent.words[i] ^ second.words[i]
    return 0


cdef int write_children(Writer *out, Vector mask, Vector parent, Arena arena) except -1 nogil:
    cdef const uint64_t *second = mask.words + parent.length
    cdef size_t start = out.size, ones = ones_in(parent.words, parent.length), i
    cdef Vector spare = Vector(arena.words(parent.length + 1), parent.length)
    kernel.extract(second, parent.length, parent.words, parent.length, spare.words)
    wire.write_bytes(out, wire.CHILDREN_OF_ONES, spare.words, (ones + 7) // 8, arena)
    for i in range(parent.length):
        spare.words[i] = second[i] & ~parent.words[i]
    write_gaps(out, wire.CHILDREN_OF_ZEROS, spare, ones_in(spare.words, spare.length), arena)
    return wire.wrap(out, wire.SELECTION_CHILDREN, start, arena)


cdef bint descends(Vector mask, Vector parent) noexcept nogil:
    if mask.length != 2 * parent.length:
        return False
    cdef uint64_t misfits = 0
    cdef size_t i
    for i in range(parent.length):
        misfits |= mask.words[i] ^ mask.words[parent.length + i] ^ parent.words[i]
    return not misfits


cdef int write_mask(Writer *out, Vector mask, Vector parent, Arena arena) except -1 nogil:
    """Add a mask to a selection, in a short form. A sparse one may end before its vector."""
    if descends(mask, parent):
        return write_children(out, mask, parent, arena)
    cdef size_t ones = ones_in(mask.words, mask.length)
    if ones < SPARSE_ONES_A_WORD * mask.length:
        return write_gaps(out, wire.SELECTION_GAPS, mask, ones, arena)
    return wire.write_bytes(out, wire.SELECTION_BITMAP, mask.words, 8 * mask.length, arena)

"""Reads the cuts and the mask of one selection, and counts the bits that they select."""

from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from common.folding cimport _wire as wire
from common.folding._arena cimport Arena
from common.folding._masks cimport Vector, read_children, read_gaps
from common.folding._wire cimport Field, Span
from common.folding._words cimport STRETCH_ROWS, TOP_LEVEL, cut_of, keep_lanes, kernel, ones_in


cdef int read_selection(
    Selection *selection, Span message, Vector lanes, const Selection *previous, Vector parent,
    Arena arena,
) except -1:
    """Fill in a selection that is all zeros, and give the field number of its mask.

    Its mask may refer to that of `previous`, if there is one, or to `parent`.
    """
    cdef Field field, mask = Field(0, 0, Span(NULL, 0))
    cdef Span left_out = Span(NULL, 0)
    selection.length, selection.copies = STRETCH_ROWS * lanes.length, 1
    while wire.read_field(&message, &field):
        if field.number == wire.SELECTION_CUTS:
            read_cut(selection, field.body)
        elif field.number == wire.SELECTION_LEFT_OUT:
            left_out = field.body
        elif field.number in (
            wire.SELECTION_BITMAP, wire.SELECTION_GAPS, wire.SELECTION_REST, wire.SELECTION_CHILDREN
        ):
            mask = field
    read_mask(selection, mask, previous, parent, arena)
    if left_out.size:
        lanes.words = without(lanes, left_out, arena)
    if keeps_stretches_apart(selection):
        count_by_stretch(selection, lanes, arena)
    else:
        selection.lanes = lanes.words if left_out.size else NULL
        selection.bits = selection.copies * ones_in(selection.mask.words, selection.length)
    selection.size = selection.bits
    return mask.number


cdef int read_cut(Selection *selection, Span message) except -1:
    if selection.cuts == MOST_CUTS:
        raise ValueError("there are too many cuts")
    if selection.copies > 1:
        raise ValueError("only the last cut may have several picks")
    cdef uint64_t depth = wire.last_field(message, wire.CUT_DEPTH).value, pick
    cdef Span picks = wire.last_field(message, wire.CUT_PICKS).body
    if depth > MOST_DEPTH or not picks.size:
        raise ValueError("a cut is too deep, or has no pick")
    cdef Step *step = &selection.steps[selection.cuts]
    step.cut = cut_of(selection.length, depth, wire.last_field(message, wire.CUT_SEED).value)
    while picks.size:
        wire.read_varint(&picks, &pick)
        if step.count > 2 * depth or pick >> depth:
            raise ValueError("a cut has too many picks, or one lies outside it")
        step.picks[step.count] = pick
        step.count += 1
    selection.length, selection.copies = step.cut.piece, step.count
    selection.cuts += 1
    return 0


cdef size_t rows_reached(Span gaps, size_t stretches) except 0:
    """Count the words of the rows that the gaps reach: a few bits of key cost a few rows."""
    cdef uint64_t bits = 64 * STRETCH_ROWS * stretches, end = 0, gap
    while gaps.size:
        wire.read_varint(&gaps, &gap)
        end += min(gap, bits) + 1
    return (min(end, bits - 1) // 64 // stretches + 1) * stretches


cdef int read_mask(
    Selection *selection, Field field, const Selection *previous, Vector parent, Arena arena
) except -1:
    cdef size_t length = selection.length, i
    if field.number == wire.SELECTION_GAPS and not selection.cuts:
        length = rows_reached(field.body, length // STRETCH_ROWS)
    cdef Vector mask = Vector(arena.words(length), length)
    selection.sent_mask = selection.mask = mask
    if field.number == wire.SELECTION_BITMAP:
        if field.body.size != 8 * length:
            raise ValueError("the mask does not fit the vector")
        memcpy(mask.words, field.body.data, 8 * length)
    elif field.number == wire.SELECTION_GAPS:
        memset(mask.words, 0, 8 * length)
        read_gaps(field.body, mask)
    elif field.number == wire.SELECTION_REST:
        if not previous or previous.length != length:
            raise ValueError("no earlier mask fits the vector")
        memset(mask.words, 0xFF, 8 * length)
        for i in range(previous.sent_mask.length):
            mask.words[i] = ~previous.sent_mask.words[i]
    elif field.number == wire.SELECTION_CHILDREN:
        read_children(field.body, parent, mask, arena)
    else:
        memset(mask.words, 0xFF, 8 * length)
    return 0


cdef uint64_t *without(Vector lanes, Span left_out, Arena arena) except NULL:
    if left_out.size != (lanes.length + 7) // 8:
        raise ValueError("the bitmap does not fit the stretches")
    cdef uint64_t *kept = arena.words(lanes.length)
    cdef size_t i
    for i in range(lanes.length):
        kept[i] = 0 if left_out.data[i // 8] >> i % 8 & 1 else lanes.words[i]
    return kept


cdef bint keeps_stretches_apart(const Selection *selection) noexcept:
    cdef size_t level = 0, i
    for i in range(selection.cuts):
        if selection.steps[i].cut.seed:
            return False
        level += selection.steps[i].cut.depth
    return level <= TOP_LEVEL


cdef int count_by_stretch(Selection *selection, Vector lanes, Arena arena) except -1:
    """Here the mask alone can leave stretches out."""
    cdef size_t length = selection.mask.length, i
    cdef uint64_t *mask = arena.words(length)
    keep_lanes(mask, selection.sent_mask.words, length, lanes.words, lanes.length)
    cdef int64_t *counts = <int64_t *>arena.zeros(lanes.length)
    kernel.count_ones(mask, length, counts, lanes.length)
    for i in range(lanes.length):
        counts[i] *= selection.copies
        selection.bits += counts[i]
    selection.mask.words, selection.bits_by_stretch = mask, counts
    return 0

# What the scheme can ask for, and how that is written as a `Selection`.

ctypedef struct Folding:
    unsigned depth, count
    uint32_t seed
    uint32_t picks[MOST_PICKS]

ctypedef struct Query:
    Folding cuts[2]
    size_t cut_count
    Vector mask  # without one, every bit
    bint is_rest  # of the previous mask
    const uint8_t *only  # these stretches, in place of all that are kept
    size_t frames  # to encode the bits in
    Design design

cdef Query WHOLE_KEY


cdef Query folded(Query query, unsigned depth, uint32_t pick, uint32_t seed) noexcept nogil:
    """Cut the query's vector, and XOR the pieces whose number has all the pick's bits."""
    cdef Folding *cut = &query.cuts[query.cut_count]
    cut.depth, cut.seed, cut.count = depth, seed, 1
    cut.picks[0] = pick
    query.cut_count += 1
    return query


cdef Query hamming_syndromes(Query query, unsigned depth, uint32_t seed) noexcept nogil:
    query = folded(query, depth, 0, seed)
    cdef Folding *cut = &query.cuts[query.cut_count - 1]
    cdef unsigned bit
    cut.count = depth
    for bit in range(depth):
        cut.picks[bit] = 1 << bit
    return query


cdef int write_cut(Writer *out, const Folding *cut, Arena arena) except -1 nogil:
    cdef size_t start = out.size, i
    wire.write_number(out, wire.CUT_DEPTH, cut.depth, arena)
    cdef size_t picks = out.size
    for i in range(cut.count):
        wire.write_varint(out, cut.picks[i], arena)
    wire.wrap(out, wire.CUT_PICKS, picks, arena)
    wire.write_number(out, wire.CUT_SEED, cut.seed, arena)
    return wire.wrap(out, wire.SELECTION_CUTS, start, arena)


cdef int write_left_out(
    Writer *out, const uint8_t *only, size_t count, Arena arena
) except -1 nogil:
    if count_flags(only, count) == count:
        return 0
    cdef uint8_t *bitmap = <uint8_t *>arena.take_zeros((count + 7) // 8)
    cdef size_t i
    for i in range(count):
        bitmap[i // 8] |= (not only[i]) << i % 8
    return wire.write_bytes(out, wire.SELECTION_LEFT_OUT, bitmap, (count + 7) // 8, arena)


cdef int write_encoding(Writer *out, size_t frames, Design code, Arena arena) except -1 nogil:
    cdef size_t start = out.size, i
    wire.write_number(out, wire.ENCODING_FRAMES, frames, arena)
    cdef size_t design = out.size
    for i in range(wire.DESIGN_FIELDS):
        wire.write_number(out, 1 + i, (<unsigned *>&code)[i], arena)
    wire.wrap(out, wire.ENCODING_DESIGN, design, arena)
    return wire.wrap(out, wire.SELECTION_ENCODING, start, arena)


cdef int write_query(
    Writer *out, const Query *query, size_t stretches, Vector parent, Arena arena
) except -1 nogil:
    cdef size_t start = out.size, i
    for i in range(query.cut_count):
        write_cut(out, &query.cuts[i], arena)
    write_left_out(out, query.only, stretches, arena)
    if query.mask.length:
        write_mask(out, query.mask, parent, arena)
    wire.write_number(out, wire.SELECTION_REST, query.is_rest, arena)
    if query.frames:
        write_encoding(out, query.frames, query.design, arena)
    return wire.wrap(out, wire.FOLD_SELECTIONS, start, arena)


cdef int write_refinement(Writer *out, size_t frame, Ask ask, Arena arena) except -1 nogil:
    cdef size_t start = out.size
    wire.write_number(out, wire.REFINEMENT_FRAME, frame, arena)
    wire.write_number(out, wire.REFINEMENT_ROWS, ask.rows, arena)
    if ask.bits:
        wire.write_bytes(out, wire.REFINEMENT_POSITIONS, ask.positions, 4 * ask.bits, arena)
    return wire.wrap(out, wire.FOLD_REFINEMENTS, start, arena)

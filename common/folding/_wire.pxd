"""Protobuf's wire format, as far as fold_v1.proto needs it.

The library's Python objects need the GIL, and cost more than the work that a request asks for.
"""

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy, memmove

from common.folding._arena cimport Arena

cdef enum:
    VARINT = 0
    FIXED_64 = 1
    DELIMITED = 2
    FIXED_32 = 5
    LONGEST_VARINT = 10

# The field numbers of fold_v1.proto.
cdef enum:
    FOLD_SELECTIONS = 2
    FOLD_REFINEMENTS = 3
    SELECTION_CUTS = 1
    SELECTION_LEFT_OUT = 2
    SELECTION_BITMAP = 3
    SELECTION_GAPS = 4
    SELECTION_REST = 5
    SELECTION_ENCODING = 6
    SELECTION_CHILDREN = 7
    CUT_DEPTH = 1
    CUT_PICKS = 2
    CUT_SEED = 3
    CHILDREN_OF_ONES = 1
    CHILDREN_OF_ZEROS = 2
    ENCODING_FRAMES = 1
    ENCODING_DESIGN = 2
    DESIGN_FIELDS = 8  # numbered from 1
    REFINEMENT_FRAME = 1
    REFINEMENT_ROWS = 2
    REFINEMENT_POSITIONS = 3

ctypedef struct Span:
    const uint8_t *data
    size_t size

ctypedef struct Field:
    uint64_t number, value
    Span body

ctypedef struct Writer:
    uint8_t *data
    size_t size, capacity


cdef inline int read_varint(Span *rest, uint64_t *value) except -1 nogil:
    cdef size_t i
    value[0] = 0
    for i in range(min(rest.size, <size_t>LONGEST_VARINT)):
        value[0] |= <uint64_t>(rest.data[i] & 127) << 7 * i
        if rest.data[i] < 128:
            rest.data, rest.size = rest.data + i + 1, rest.size - i - 1
            return 0
    with gil:
        raise ValueError("a number is cut short")


cdef inline int read_field(Span *rest, Field *field) except -1 nogil:
    """Take the next field off a message, or say that there is none."""
    if not rest.size:
        return False
    cdef uint64_t tag, size = 0
    read_varint(rest, &tag)
    field.number, field.value = tag >> 3, 0
    if tag & 7 == VARINT:
        read_varint(rest, &field.value)
    elif tag & 7 == DELIMITED:
        read_varint(rest, &size)
    elif tag & 7 == FIXED_64 or tag & 7 == FIXED_32:
        size = 8 if tag & 7 == FIXED_64 else 4
    else:
        with gil:
            raise ValueError("a field is of an unknown type")
    if size > rest.size:
        with gil:
            raise ValueError("a field is cut short")
    field.body.data, field.body.size = rest.data, size
    rest.data, rest.size = rest.data + size, rest.size - size
    return True


cdef inline Field last_field(Span message, uint64_t number) except *:
    """Give a field's last value, or zeros if it is absent."""
    cdef Field field, found = Field(0, 0, Span(message.data, 0))
    while read_field(&message, &field):
        if field.number == number:
            found = field
    return found


cdef inline uint8_t *make_room(Writer *out, size_t size, Arena arena) except NULL nogil:
    """Give the place where up to `size` more bytes may be written."""
    cdef uint8_t *larger
    if out.size + size >= out.capacity:
        out.capacity = out.size + size + 1024
        larger = <uint8_t *>arena.take(out.capacity)
        if out.size:
            memcpy(larger, out.data, out.size)
        out.data = larger
    return out.data + out.size


cdef inline size_t put_varint(uint8_t *place, uint64_t value) noexcept nogil:
    cdef size_t size = 0
    while value > 127:
        place[size], size, value = value & 127 | 128, size + 1, value >> 7
    place[size] = value
    return size + 1


cdef inline int write_varint(Writer *out, uint64_t value, Arena arena) except -1 nogil:
    out.size += put_varint(make_room(out, LONGEST_VARINT, arena), value)
    return 0


cdef inline int write_number(Writer *out, int number, uint64_t value, Arena arena) except -1 nogil:
    if value:
        write_varint(out, number << 3 | VARINT, arena)
        write_varint(out, value, arena)
    return 0


cdef inline int wrap(Writer *out, int number, size_t start, Arena arena) except -1 nogil:
    """Make all that was written from `start` on into one field."""
    cdef uint8_t[2 * LONGEST_VARINT] head
    cdef size_t size = put_varint(head, number << 3 | DELIMITED)
    size += put_varint(head + size, out.size - start)
    make_room(out, size, arena)
    memmove(out.data + start + size, out.data + start, out.size - start)
    memcpy(out.data + start, head, size)
    out.size += size
    return 0


cdef inline int write_bytes(
    Writer *out, int number, const void *data, size_t size, Arena arena
) except -1 nogil:
    write_varint(out, number << 3 | DELIMITED, arena)
    write_varint(out, size, arena)
    memcpy(make_room(out, size, arena), data, size)
    out.size += size
    return 0

from libc.stdint cimport int64_t, uint32_t, uint64_t

from common.folding._arena cimport Arena
from common.folding._encoder cimport CodeView
from common.folding._masks cimport Vector
from common.folding._wire cimport Span
from common.folding._words cimport Cut

cdef enum:
    MOST_CUTS = 3
    MOST_DEPTH = 24
    MOST_PICKS = 2 * MOST_DEPTH + 1

ctypedef struct Step:
    Cut cut
    uint32_t count
    uint32_t picks[MOST_PICKS]

ctypedef struct Selection:
    Step steps[MOST_CUTS]
    size_t cuts
    size_t length, copies  # the folded vector has so many words for each of so many picks
    Vector sent_mask  # as long as that, but gaps in the key itself end with their last row
    Vector mask  # without the stretches that are left out
    const uint64_t *lanes  # if stretches must be left out of the key itself
    int64_t *bits_by_stretch  # if each bit depends on one stretch alone
    size_t bits  # that are selected
    const CodeView *code  # if they are encoded,
    size_t frames, span  # in frames of which so many columns hold them
    size_t size  # of the answer, in bits

# `lanes` marks the bits of each stretch's words that hold key.
cdef int read_selection(
    Selection *selection, Span message, Vector lanes, const Selection *previous, Vector parent,
    Arena arena,
) except -1

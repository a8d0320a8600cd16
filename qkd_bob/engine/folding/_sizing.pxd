cdef enum:
    MOST_PROFILES = 16

ctypedef struct CodeProfile:
    double twos_per_check, middle_degree, middle_share, heavy_degree, heavy_share, f_ec

ctypedef struct CodeFamily:
    size_t count
    double rates[MOST_PROFILES]
    CodeProfile profiles[MOST_PROFILES]

ctypedef struct Design:
    unsigned lift, columns, rows, twos, middles, middle_degree, heavies, heavy_degree

# The numbers of a `FoldTuning`.
ctypedef struct Tuning:
    double margin, ease, round_price, group_errors, column_errors
    unsigned patience, most_planes

ctypedef struct FramePlan:
    double checks  # the parities to start from
    double step  # the bits to name after each stall

cdef double entropy_of(double rate) noexcept nogil
cdef double rate_with(double entropy) noexcept nogil
cdef CodeFamily read_family(family) except *
cdef CodeProfile blend(const CodeFamily *family, double rate) noexcept nogil
cdef FramePlan plan_frame(
    const Tuning *tuning, double f_ec, size_t bits, double rate, double price
) noexcept nogil
cdef Design fit_code(CodeProfile profile, size_t bits, double checks, double leeway) noexcept nogil

"""How many parities a frame starts with, and which code gives them."""

from libc.math cimport ceil, exp, fmax, fmin, log, log2, pow, rint, sqrt

from common.folding import design
from qkd_bob.engine.folding import codes

cdef enum:
    LONG_FRAME = 45_000
    FEWEST_CHECKS = 20
    SMALLEST_STEP = 10
    MOST_COLUMNS = 4096
    FEWEST_ROWS = 8

cdef double SHORT_FRAME_COST = 1.7  # further checks, for each square root of the entropy
cdef double LUCK = 0.4  # the variance of the need at a given count of errors, over the entropy
cdef double STEP = 1.1  # in deviations of the need, where a round trip is worth one of them


cdef double entropy_of(double rate) noexcept nogil:
    return -rate * log2(rate) - (1 - rate) * log2(1 - rate)


cdef double rate_with(double entropy) noexcept nogil:
    """Invert `entropy_of` by Newton's method, which approaches a concave curve from below."""
    if entropy >= 1:
        return 0.5
    cdef double rate = 1e-9
    for _ in range(12):
        rate += fmax(entropy - entropy_of(rate), 0) / log2((1 - rate) / rate)
    return rate


cdef CodeProfile read_profile(profile) except *:
    return CodeProfile(profile[0], profile[1], profile[2], profile[3], profile[4], profile[5])


cdef CodeFamily read_family(family) except *:
    if not 2 <= len(family) <= MOST_PROFILES:
        raise ValueError(f"a family has 2 to {MOST_PROFILES} profiles")
    cdef CodeFamily result
    result.count = len(family)
    for index, (rate, profile) in enumerate(family.items()):
        result.rates[index], result.profiles[index] = rate, read_profile(profile)
    return result


cdef CodeProfile blend(const CodeFamily *family, double rate) noexcept nogil:
    cdef size_t above = 1
    while above < family.count - 1 and family.rates[above] <= rate:
        above += 1
    cdef double low = family.rates[above - 1], high = family.rates[above]
    cdef double share = fmin(fmax((rate - low) / (high - low), 0), 1)
    cdef CodeProfile a = family.profiles[above - 1], b = family.profiles[above]
    return CodeProfile(
        a.twos_per_check + share * (b.twos_per_check - a.twos_per_check),
        a.middle_degree + share * (b.middle_degree - a.middle_degree),
        a.middle_share + share * (b.middle_share - a.middle_share),
        a.heavy_degree + share * (b.heavy_degree - a.heavy_degree),
        a.heavy_share + share * (b.heavy_share - a.heavy_share),
        a.f_ec + share * (b.f_ec - a.f_ec),
    )


cdef FramePlan plan_frame(
    const Tuning *tuning, double f_ec, size_t bits, double rate, double price
) noexcept nogil:
    """Both figures grow with `price`, the bits that one round trip less is worth."""
    cdef double entropy = bits * entropy_of(rate)
    cdef double need = f_ec * entropy + SHORT_FRAME_COST * sqrt(entropy)
    # The need varies with the count of errors, and by luck.
    cdef double counting = bits * rate * (1 - rate) * pow(log2((1 - rate) / rate), 2)
    cdef double deviation = sqrt(counting + LUCK * entropy) + 1
    cdef double haste = log(fmax(price / deviation, 0.05))
    cdef double checks = need + (tuning.margin + 0.55 * haste) * deviation
    if bits >= LONG_FRAME:
        checks += tuning.ease * entropy
    cdef double step = STEP * exp(0.3 * haste) * deviation
    return FramePlan(fmin(fmax(checks, FEWEST_CHECKS), bits), fmax(step, SMALLEST_STEP))


cdef unsigned lift_for(size_t bits, double checks) noexcept nogil:
    """With fewer checks than these, a larger circulant leaves too few rows for heavy columns."""
    cdef unsigned lift = 1
    if checks >= 130:
        lift = 64 if checks >= 1800 else 32 if checks >= 700 else 16
    while lift < 64 and bits > MOST_COLUMNS * lift:
        lift = max(2 * lift, 16)
    return lift


cdef int rounded_up(int number) noexcept nogil:
    cdef int unit = 1
    while number >= 64 * unit:
        unit *= 2
    return (number + unit - 1) // unit * unit


cdef inline int share_of(int whole, double share) noexcept nogil:
    return <int>rint(whole * rint(100 * share) / 100)


cdef Design fit_code(CodeProfile profile, size_t bits, double checks, double leeway) noexcept nogil:
    """So that codes recur, round the frame's length, and its checks by `leeway`."""
    cdef int lift = lift_for(bits, checks)
    cdef int unit = 1 << <int>log2(fmax(leeway / lift, 1))
    cdef int rows = max(unit * <int>rint(checks / lift / unit), <int>FEWEST_ROWS)
    cdef int columns = rounded_up(max(<int>((bits + lift - 1) // lift), rows))
    # Heavy columns in a small code share so many checks that they mislead the decoder.
    cdef int heaviest = max(3, min(rows, <int>rint(0.5 * sqrt(rows * lift))))
    cdef int heavy_degree = min(<int>rint(profile.heavy_degree), heaviest)
    cdef int middle_degree = min(<int>rint(profile.middle_degree), heavy_degree)
    cdef int middles = share_of(columns, profile.middle_share)
    cdef int heavies = share_of(columns, profile.heavy_share)
    # Rows are dealt to the other columns, which must be enough to reach each of them.
    cdef int room = columns - max(middles + heavies, <int>ceil(2.0 * rows / 3))
    cdef int twos = min(share_of(rows, profile.twos_per_check), rows - 1, room)
    return Design(lift, columns, rows, twos, middles, middle_degree, heavies, heavy_degree)


def profile_at(family, double error_rate):
    cdef CodeFamily profiles = read_family(family)
    return codes.CodeProfile(**<object>blend(&profiles, error_rate))


def design_for(profile, size_t bits, double checks):
    return design.Design(**<object>fit_code(read_profile(profile), bits, checks, 0))

"""The inner loop of the QBER estimate, which runs for every frame."""

from libc.math cimport exp
from libc.stdint cimport uint32_t, uint64_t

cdef extern from *:
    int __builtin_popcountll(unsigned long long) nogil

cdef double NEGLIGIBLE_LOG_WEIGHT = -20


def accumulate(double[::1] weights, const uint64_t[::1] syndrome, const uint32_t[::1] groups,
               const double[:, ::1] log_odds):
    """Add each failing check's log odds to the log `weights`, and turn them into a running sum."""
    cdef Py_ssize_t points = weights.shape[0], group, row, i
    if groups.shape[0] != syndrome.shape[0] or log_odds.shape[1] != points:
        raise ValueError("the model does not fit the syndrome")
    cdef unsigned failing
    for group in range(log_odds.shape[0]):
        failing = 0
        for row in range(syndrome.shape[0]):
            if groups[row] == group:
                failing += __builtin_popcountll(syndrome[row])
        for i in range(points):
            weights[i] += failing * log_odds[group, i]

    cdef double peak = weights[0], total = 0
    for i in range(points):
        peak = max(peak, weights[i])
    for i in range(points):
        if weights[i] - peak > NEGLIGIBLE_LOG_WEIGHT:
            total += exp(weights[i] - peak)
        weights[i] = total
    for i in range(points):
        weights[i] /= total


def quantile(const double[::1] cumulative, double share):
    """Give the fractional index at which `cumulative` reaches `share`."""
    cdef Py_ssize_t i
    if cumulative[0] >= share:
        return 0.0
    for i in range(1, cumulative.shape[0]):
        if cumulative[i] >= share:
            return i - (cumulative[i] - share) / (cumulative[i] - cumulative[i - 1])
    raise ValueError("the share is never reached")

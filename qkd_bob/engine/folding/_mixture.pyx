"""The inner loops of the estimate of each stretch's QBER. Rows are stretches, columns QBERs."""

import numpy as np

from libc.math cimport exp, log
from libc.stdint cimport int64_t

cdef double NEGLIGIBLE = -16


def add_counts(double[:, ::1] log_likelihoods not None, const int64_t[::1] trials not None,
               const int64_t[::1] wrong not None, const double[::1] log_right not None,
               const double[::1] log_wrong not None):
    cdef Py_ssize_t rows = log_likelihoods.shape[0], points = log_likelihoods.shape[1], row, i
    if not (trials.shape[0] == wrong.shape[0] == rows
            and log_right.shape[0] == log_wrong.shape[0] == points):
        raise ValueError("the counts or the rates do not fit the table")
    cdef double right, bad
    for row in range(rows):
        right, bad = trials[row] - wrong[row], wrong[row]
        for i in range(points):
            log_likelihoods[row, i] += right * log_right[i] + bad * log_wrong[i]


def likelihoods(const double[:, ::1] log_likelihoods not None):
    """Scale each row so that its peak is 1."""
    cdef Py_ssize_t rows = log_likelihoods.shape[0], points = log_likelihoods.shape[1], row, i
    result = np.zeros((rows, points))
    cdef double[:, ::1] scaled = result
    cdef double peak
    for row in range(rows):
        peak = log_likelihoods[row, 0]
        for i in range(points):
            peak = max(peak, log_likelihoods[row, i])
        for i in range(points):
            if log_likelihoods[row, i] - peak > NEGLIGIBLE:
                scaled[row, i] = exp(log_likelihoods[row, i] - peak)
    return result


def shared_scores(const double[:, ::1] likelihoods not None, const double[::1] otherwise not None):
    """Give the log likelihood that all rows share each QBER, but for some that stray."""
    cdef Py_ssize_t rows = likelihoods.shape[0], points = likelihoods.shape[1], row, i
    if otherwise.shape[0] != rows:
        raise ValueError("each row needs its chance to stray")
    result = np.zeros(points)
    cdef double[::1] scores = result, products = np.ones(points)
    for row in range(rows):
        for i in range(points):
            products[i] *= likelihoods[row, i] + otherwise[row]
        if row % 32 == 31 or row == rows - 1:  # before a product can underflow
            for i in range(points):
                scores[i] += log(products[i])
                products[i] = 1
    return result

"""The inner loops of the estimate of each stretch's QBER. Rows are stretches, columns QBERs."""

import numpy as np

from libc.math cimport expf, log, sqrt
from libc.stdint cimport int64_t

cdef double NEGLIGIBLE = -16


cdef inline double dot(const double *a, const double *b, Py_ssize_t count) noexcept:
    cdef double[4] sums = [0, 0, 0, 0]  # so that no addition waits for the last
    cdef Py_ssize_t i, j
    for i in range(count // 4):
        for j in range(4):
            sums[j] += a[4 * i + j] * b[4 * i + j]
    for i in range(count - count % 4, count):
        sums[0] += a[i] * b[i]
    return sums[0] + sums[1] + sums[2] + sums[3]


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
                scaled[row, i] = expf(log_likelihoods[row, i] - peak)
    return result


def shared_scores(const double[:, ::1] likelihoods not None, const double[::1] strays not None):
    """Give the log likelihood that all rows share each QBER, but for a share that stray."""
    cdef Py_ssize_t rows = likelihoods.shape[0], points = likelihoods.shape[1], row, i
    if strays.shape[0] != points:
        raise ValueError("each QBER needs its share of the strays")
    result = np.zeros(points)
    cdef double[::1] scores = result, products = np.ones(points)
    cdef double otherwise
    for row in range(rows):
        otherwise = dot(&likelihoods[row, 0], &strays[0], points)
        for i in range(points):
            products[i] *= likelihoods[row, i] + otherwise
        if row % 32 == 31 or row == rows - 1:  # before a product can underflow
            for i in range(points):
                scores[i] += log(products[i])
                products[i] = 1
    return result


def make_posterior(double[:, ::1] likelihoods not None, const double[::1] prior not None,
                   double prior_rows, int steps):
    """Fit the rows' mixture of QBERs by expectation maximisation, and apply it to them in place."""
    cdef Py_ssize_t rows = likelihoods.shape[0], points = likelihoods.shape[1], row, i
    if prior.shape[0] != points:
        raise ValueError("the prior does not fit the table")
    cdef double[:, ::1] work = np.zeros((2, points))
    cdef double *mixture = &work[0, 0]
    cdef double *votes = &work[1, 0]
    cdef double scale
    for i in range(points):
        mixture[i] = prior[i]
    for _ in range(steps):
        for row in range(rows):
            scale = 1 / dot(&likelihoods[row, 0], mixture, points)
            for i in range(points):
                votes[i] += scale * likelihoods[row, i]
        for i in range(points):
            mixture[i] = (mixture[i] * votes[i] + prior_rows * prior[i]) / (rows + prior_rows)
            votes[i] = 0
    for row in range(rows):
        scale = 1 / dot(&likelihoods[row, 0], mixture, points)
        for i in range(points):
            likelihoods[row, i] *= scale * mixture[i]


def pool_counts(const int64_t[::1] trials not None, const int64_t[::1] wrong not None):
    """Add up the counts, and say whether luck alone explains how the rows differ."""
    if trials.shape[0] != wrong.shape[0]:
        raise ValueError("each row needs both counts")
    cdef Py_ssize_t row, rows = 0
    cdef double all_trials = 0, all_wrong = 0, rate, square, total = 0, worst = 0
    for row in range(trials.shape[0]):
        all_trials, all_wrong = all_trials + trials[row], all_wrong + wrong[row]
    rate = (all_wrong + 0.5) / (all_trials + 1)
    for row in range(trials.shape[0]):
        if trials[row]:
            # The 1 makes up for the long tail of a small count.
            square = (wrong[row] - rate * trials[row]) ** 2 / (rate * (1 - rate) * trials[row] + 1)
            total, worst, rows = total + square, max(worst, square), rows + 1
    return all_trials, all_wrong, worst < 16 and total <= rows + 3 * sqrt(2 * rows)

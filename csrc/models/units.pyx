"""Standardises series to a mean square of 1, before a volatility model is fitted to them."""

cimport numpy as cnp
from libc.math cimport NAN, hypot, sqrt

from fastport._kernels.inline cimport spend
from fastport._kernels.program cimport data, doubles, empty
from fastport._kernels.simd cimport dot

cnp.import_array()


cdef double total(const double *values, Py_ssize_t n) noexcept nogil:
    cdef double[8] sums = [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    cdef Py_ssize_t i, j
    for i in range(n // 8):
        for j in range(8):
            sums[j] += values[8 * i + j]
    for i in range(n // 8 * 8, n):
        sums[0] += values[i]
    return ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]))


def standardize(cnp.ndarray series not None, list firsts not None, bint demean, double share, double least):
    """Give each row of `series` a mean square of 1 in place, from its column in `firsts` on.

    Returns each one's centre, which is 0 unless `demean`; its scale; and the rows whose standard deviation is at
    most `least` plus `share` of their mean's size. Those become NaN.
    """
    cdef Py_ssize_t n = len(firsts), length = cnp.PyArray_SIZE(series) // max(n, 1), work = 0, row, first, count, t
    cdef double *start = <double *>doubles(series, n * length)
    cdef double *values
    cdef double mean, scale, shift, factor
    cdef bint steady
    if not (cnp.PyArray_ISWRITEABLE(series) and n and 0 <= min(firsts) <= max(firsts) < length):
        raise ValueError("series must be writable, and each row's first column must be within it")
    centres, scales, level = empty(n), empty(n), []
    for row in range(n):
        first = firsts[row]
        values, count = start + row * length + first, length - first
        with nogil:
            mean = total(values, count) / count
            for t in range(count):
                values[t] -= mean
            scale = sqrt(dot(values, values, count) / count)
            steady = scale <= least + share * abs(mean)
            scale = NAN if steady else scale if demean else hypot(scale, mean)
            shift, factor = 0.0 if demean else mean, 1.0 / scale
            for t in range(count):
                values[t] = (values[t] + shift) * factor
            spend(&work, 4 * count)
        data(centres)[row], data(scales)[row] = mean if demean else 0.0, scale
        if steady:
            level.append(row)
    return centres, scales, level

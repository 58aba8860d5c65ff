"""Range checks on input, without a temporary array. They take a float64 table in any memory layout."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN

from fastport._kernels.inline cimport positive
from fastport._kernels.simd cimport vector

cnp.import_array()


cdef const double *start_of(cnp.ndarray values) except? NULL:
    if cnp.PyArray_TYPE(values) != cnp.NPY_DOUBLE or values.ndim != 2 or not cnp.PyArray_ISBEHAVED_RO(values):
        raise ValueError("expected an aligned float64 table")
    return <const double *>cnp.PyArray_DATA(values)


def within(cnp.ndarray values not None, double low, double high):
    """Whether every value lies from `low` to `high`. NaN does not."""
    cdef const double *start = start_of(values)
    cdef int along = values.strides[0] != sizeof(double)
    cdef Py_ssize_t n_lines = values.shape[1 - along], length = values.shape[along], i, j
    cdef Py_ssize_t line_step = values.strides[1 - along] // 8, step = values.strides[along] // 8
    cdef bint inside = True
    if cnp.PyArray_ISONESEGMENT(values):
        length, n_lines, step = n_lines * length, 1, 1
    with nogil:
        for i in range(n_lines):
            if step == 1:
                inside &= vector.within(start + i * line_step, length, low, high)
                continue
            for j in range(length):
                inside &= low <= start[i * line_step + j * step] <= high
    return inside


def positive_columns(cnp.ndarray values not None):
    """The positions of the columns whose values are all above 0."""
    cdef const double *start = start_of(values)
    cdef Py_ssize_t down = values.strides[0] // 8, across = values.strides[1] // 8, j
    return [j for j in range(values.shape[1]) if positive(start + j * across, values.shape[0], down)]


def extremes(cnp.ndarray values not None):
    """The least and the greatest of a contiguous table's values. Both are NaN if any is."""
    cdef const double *start = start_of(values)
    cdef double least = INFINITY, most = -INFINITY
    cdef Py_ssize_t j
    if not cnp.PyArray_ISONESEGMENT(values):
        raise ValueError("expected a contiguous table")
    if not vector.within(start, values.size, -INFINITY, INFINITY):
        return NAN, NAN
    for j in range(cnp.PyArray_SIZE(values)):
        least, most = min(least, start[j]), max(most, start[j])
    return least, most

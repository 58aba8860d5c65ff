# Declares the base class of statistics of a return series, and a root finder. See statistic.pyx.

from libc.math cimport fabs


cdef struct ReturnSeries:  # with its working memory
    const double *returns
    const double *masses  # NULL if they are equal
    Py_ssize_t n
    double *scratch  # room for 2 n values
    Py_ssize_t work


cdef class Statistic:
    cdef readonly Py_ssize_t width

    cdef int compute(self, ReturnSeries *job, double *out) except -1 nogil
    cdef int differentiate(self, ReturnSeries *job, double *out) except -1 nogil


cdef inline double mass(const ReturnSeries *job, Py_ssize_t i) noexcept nogil:
    return 1.0 / job.n if job.masses == NULL else job.masses[i]


ctypedef double (*Function)(void *, double) except? -1.0 nogil


cdef inline double root(Function f, void *context, double a, double at_a, double b, double at_b) except? -1.0 nogil:
    """A zero between points of opposite sign, by Anderson and Bjorck's false position. f was last called there."""
    cdef double x = b, at_x, shrink
    cdef int step
    for step in range(200):
        x = b - at_b * (b - a) / (at_b - at_a)
        if step % 8 == 7 or not min(a, b) <= x <= max(a, b):  # a flat interval can stall the chord
            x = 0.5 * (a + b)
        at_x = f(context, x)
        if at_x == 0.0 or fabs(b - a) < 1e-12 or (fabs(x - b) < 1e-12 and fabs(at_x) < 1e-12):
            break
        if (at_x > 0.0) == (at_b > 0.0):
            shrink = 1.0 - at_x / at_b
            at_a *= shrink if shrink > 0.01 else 0.5
        else:
            a, at_a = b, at_b
        b, at_b = x, at_x
    return x

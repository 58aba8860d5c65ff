# Declares the basis of the simplex method. See basis.pyx.

cdef class Basis:
    cdef object memory
    cdef Py_ssize_t n, updates
    cdef double *rows
    cdef double *edges
    cdef double *rates
    cdef double *scratch

    cdef void reset(self) noexcept nogil
    cdef void measure(self, const double *row, Py_ssize_t axis) noexcept nogil
    cdef void replace(self, Py_ssize_t slot, const double *row, Py_ssize_t axis) noexcept nogil
    cdef double solve(self, const double *levels, double *x) noexcept nogil
    cdef void multipliers(self, const double *gradient, double *out, bint refine) noexcept nogil

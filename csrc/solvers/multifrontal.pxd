# Declares the multifrontal KKT solver, and the interior-point loops of multifrontal.h. See multifrontal.pyx.

from fastport._kernels.symbolic cimport fp_system

cdef extern from "solvers/multifrontal.h" nogil:
    ctypedef struct fp_slacks:
        ptrdiff_t count
        const double *s
        const double *z
        const double *per_z
        const double *residuals
        const double *masses
        double mu, share

    ctypedef struct fp_multifrontal:
        void (*factor)(fp_system *, ptrdiff_t) noexcept nogil
        void (*sweep)(fp_system *, double *, double *) noexcept nogil
        void (*predict)(const fp_slacks *, double *, double *) noexcept nogil
        void (*survey)(const fp_slacks *, double *, double *, double *) noexcept nogil
        void (*correct)(const fp_slacks *, double *, double *) noexcept nogil
        void (*centre)(const fp_slacks *, double, double, const double *, const double *, double *,
                       double *) noexcept nogil
        void (*finish)(const fp_slacks *, const double *, double *, double *) noexcept nogil
        void (*measure)(ptrdiff_t, const double *, const double *, const double *, double *) noexcept nogil


cdef const fp_multifrontal *arithmetic() noexcept nogil


cdef class Multifrontal:
    cdef list memory
    cdef fp_system system
    cdef Py_ssize_t n, m, n_kept, work
    cdef const int *starts
    cdef const int *columns
    cdef double *values
    cdef double *errors

    cdef int decompose(self) except -1 nogil
    cdef void times(self, const double *x, Py_ssize_t first, Py_ssize_t stop, double *out) noexcept nogil
    cdef void add_transposed(self, const double *z, double *out) noexcept nogil
    cdef void substitute(self, double *x, double tolerance) noexcept nogil

# Declares the linear algebra of Newton's method on a dual. See newton_system.pyx.

from fastport._kernels.separable cimport SeparableView


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + 3) & ~3


cdef int eliminate(double *matrix, Py_ssize_t width, Py_ssize_t count, Py_ssize_t *work) except -1 nogil
cdef void substitute(const double *matrix, Py_ssize_t width, Py_ssize_t count, double *x) noexcept nogil


cdef class NewtonSystem:
    cdef SeparableView view
    cdef object memory
    cdef Py_ssize_t n, n_rows, lead, width, work
    cdef double stiffness, ascent, bend
    cdef double *matrix
    cdef double *solution
    cdef double *slopes
    cdef double *scratch

    cdef void begin(self, SeparableView view, double stiffness, const double *weights, double *gradient) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef void move(self, const double *change) noexcept nogil
    cdef double energy(self) noexcept nogil
    cdef int reduce(self, const double *weights, const double *slopes) except -1 nogil
    cdef void direct(self, const double *row_steps, double *change) noexcept nogil
    cdef void advance(self, double length) noexcept nogil
    cdef void gather(self, Py_ssize_t asset, double side, double factor, double *out) noexcept nogil

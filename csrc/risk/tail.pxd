# Declares historical VaR and CVaR, and their derivatives, for other kernels. See tail.pyx.

from fastport._kernels.statistic cimport Statistic


cdef class Tail(Statistic):
    cdef double tail
    cdef bint conditional


cdef double tail_of(const double *returns, const double *masses, Py_ssize_t n, double tail, bint conditional,
                    double *scratch) noexcept nogil
cdef void slopes_of(const double *returns, const double *masses, Py_ssize_t n, double tail, bint conditional,
                    double *scratch, double *out) noexcept nogil

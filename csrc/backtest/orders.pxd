# Declares the queue of pending orders. See orders.pyx.

cimport cython
from libc.stdint cimport int64_t

from fastport._kernels.ledger cimport Ledger, BarTerms

cdef enum:  # the bits that say what kept an asset from its target; the first three may come with a decision
    FIXED = 1
    ABSENT = 2
    SOLD = 4
    UNFILLED = 8
    SHRUNK = 16


@cython.final
cdef class Orders:
    cdef Ledger ledger, plan
    cdef object memory
    cdef Py_ssize_t n, lag, n_placed, n_filled, opening
    cdef bint in_shares, to_weights, marked
    cdef double most
    cdef int64_t decided
    cdef double *targets
    cdef double *bought
    cdef double *spare
    cdef unsigned char *marks
    cdef int64_t *times

    cdef void reset(self) noexcept nogil
    cdef Py_ssize_t slot(self, Py_ssize_t number) noexcept nogil
    cdef void drift(self, const double *returns) noexcept nogil
    cdef void foresee(self, const BarTerms *terms) noexcept nogil
    cdef void cancel_halted(self, const BarTerms *terms) noexcept nogil
    cdef void place(self, const BarTerms *terms, const double *target, const unsigned char *marks,
                    int64_t now, int64_t decided) noexcept nogil
    cdef void take_next(self) noexcept nogil
    cdef void mark(self, Py_ssize_t j, unsigned char bit) noexcept nogil
    cdef bint fill(self, const BarTerms *terms, int64_t now, double *trades) noexcept nogil

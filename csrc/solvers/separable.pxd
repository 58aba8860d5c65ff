# Declares the C view of a separable program. See separable.pyx.

cimport cython

cdef enum:  # the rows of a program's `rates`
    BUY, SELL, IMPACT, ROOT_IMPACT, SHORTING, N_RATES

cdef enum:  # the columns of its `totals`
    NET, SHORT, TRADED, N_TOTALS


@cython.final
cdef class SeparableView:
    cdef object program
    cdef Py_ssize_t n, n_factors, n_soft, n_linear, n_rows
    cdef const double *linear
    cdef const double *centre
    cdef const double *variances
    cdef const double *specific
    cdef const double *loadings
    cdef const double *factor_variances
    cdef const double *cov
    cdef const double *held
    cdef const double *rates
    cdef const double *lower
    cdef const double *upper
    cdef const double *soft_ends
    cdef const double *soft_slopes
    cdef const double *matrix
    cdef const double *totals
    cdef const double *row_lower
    cdef const double *row_upper
    cdef const double *row_prices
    cdef double unit, reward, expense, aversion, penalty
    cdef readonly double scale

    cdef void measure(self, const double *weights, double *values) noexcept nogil
    cdef void add_rows(self, const double *duals, double *gradient, double *rates) noexcept nogil

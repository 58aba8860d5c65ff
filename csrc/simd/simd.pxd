# Declares `vector`: the table of inner loops for the SIMD instruction set that was chosen at import.

from fastport._kernels.likelihood cimport fp_likelihoods

cdef extern from "backtest/ledger.h" nogil:
    ctypedef struct fp_ledger:
        double (*grow)(ptrdiff_t, const double *, double *, double *) noexcept nogil
        void (*attribute)(ptrdiff_t, const double *, double, double, double *, double *, double *) noexcept nogil
        void (*rates)(ptrdiff_t, const double *, const double *, const double *, const double *, double,
                      double *) noexcept nogil
        double (*settle)(ptrdiff_t, const double *, const double *, const double *, double, double, double *,
                         double *, double *, double *) noexcept nogil

cdef extern from "solvers/piecewise_linear.h" nogil:
    ctypedef struct fp_series:
        const double *values
        Py_ssize_t step

    ctypedef struct fp_kink_terms:
        double factor, common
        fp_series offsets, below, above

    ctypedef struct fp_piecewise_linear:
        void (*survey)(ptrdiff_t, const fp_kink_terms *, const double *, double, double *, double *, double *,
                       double *) noexcept nogil
        double (*gap)(ptrdiff_t, const fp_kink_terms *, const double *, const double *, double *) noexcept nogil
        double (*sum)(ptrdiff_t, const double *) noexcept nogil

cdef extern from "solvers/separable.h" nogil:
    enum: FP_MOST_SOFT

    ctypedef struct fp_assets:
        Py_ssize_t n, n_soft
        const double *gradient
        const double *curvature
        const double *root
        const double *held
        const double *buy
        const double *sell
        const double *shorting
        const double *lower
        const double *upper
        const double *soft_ends
        const double *soft_slopes
        const double *bends

    ctypedef struct fp_prices:
        const double *change
        double length, on_trades, on_shorts

    ctypedef struct fp_separable:
        void (*minimise)(const fp_assets *, const fp_prices *, const double *, double *, double *,
                         double *) noexcept nogil
        void (*products)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, double, double *) noexcept nogil

cdef extern from "simd/vector.h" nogil:
    ctypedef struct fp_vector:
        const char *name
        void (*dots)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, double *) noexcept nogil
        void (*combine)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, double *) noexcept nogil
        void (*outer)(double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, const double *) noexcept nogil
        bint (*within)(const double *, ptrdiff_t, double, double) noexcept nogil
        ptrdiff_t (*at_most)(const double *, ptrdiff_t, double, double *) noexcept nogil
        void (*transpose)(const double *, ptrdiff_t, const ptrdiff_t *, ptrdiff_t, ptrdiff_t, double *) noexcept nogil
        void (*totals)(const double *, ptrdiff_t, ptrdiff_t, const double *, double *, double *) noexcept nogil
        const fp_piecewise_linear *kinks
        const fp_likelihoods *likelihoods
        const fp_ledger *ledger
        const fp_separable *separable

cdef const fp_vector *vector


cdef inline double dot(const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    cdef double out = 0.0
    vector.dots(a, n, 1, n, b, &out)
    return out

"""The public kernels, for other Cython modules. fastport/kernels.pxd declares and describes them."""

from libc.string cimport memset

from fastport._kernels.clusters cimport closest
from fastport._kernels.dcc cimport step
from fastport._kernels.recursion cimport observe_garch11
from fastport._kernels.simd cimport dot, vector
from fastport._kernels.tail cimport slopes_of, tail_of


cdef void portfolio_returns(const double *rows, Py_ssize_t n_rows, Py_ssize_t n_assets, const double *weights,
                            double *out) noexcept nogil:
    vector.dots(rows, n_assets, n_rows, n_assets, weights, out)


cdef double value_at_risk(const double *returns, const double *probabilities, Py_ssize_t n, double confidence,
                          double *scratch) noexcept nogil:
    return tail_of(returns, probabilities, n, 1.0 - confidence, False, scratch)


cdef double cvar(const double *returns, const double *probabilities, Py_ssize_t n, double confidence,
                 double *scratch) noexcept nogil:
    return tail_of(returns, probabilities, n, 1.0 - confidence, True, scratch)


cdef double cvar_contributions(const double *rows, const double *probabilities, Py_ssize_t n_rows, Py_ssize_t n_assets,
                               const double *weights, double confidence, double *scratch, double *out) noexcept nogil:
    cdef double total = 0.0
    cdef Py_ssize_t j
    portfolio_returns(rows, n_rows, n_assets, weights, scratch)
    slopes_of(scratch, probabilities, n_rows, 1.0 - confidence, True, scratch + 2 * n_rows, scratch + n_rows)
    memset(out, 0, n_assets * sizeof(double))
    vector.combine(rows, n_assets, n_rows, n_assets, scratch + n_rows, out)
    for j in range(n_assets):
        out[j] *= weights[j]
        total += out[j]
    return total


cdef double garch_variances(const double *returns, Py_ssize_t n, double mu, double omega, double alpha, double beta,
                            double first, double *residuals, double *variances) noexcept nogil:
    cdef double[3] theta = [omega, alpha, beta]
    cdef double[3] state = [(returns[0] - mu) ** 2, 0.0, first]
    residuals[0], variances[0] = returns[0] - mu, first
    observe_garch11(mu, theta, state, returns + 1, n - 1, residuals + 1, variances + 1)
    return (omega + alpha * state[0]) + beta * state[2]


cdef void dcc_step(const double *shocks, Py_ssize_t n_assets, const double *intercept, double a, double b, double *q,
                   double *scratch, double *correlations) noexcept nogil:
    step(n_assets, shocks, intercept, a, b, 0.0, q, scratch, correlations)


cdef double drift(const double *returns, Py_ssize_t n_assets, double *amounts, double *gains) noexcept nogil:
    return vector.ledger.grow(n_assets, returns, amounts, gains)


cdef void nearest_centres(const double *rows, Py_ssize_t n_rows, Py_ssize_t n_assets, const double *centres, Py_ssize_t k,
                          double *scratch, Py_ssize_t *labels) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(k):
        scratch[j] = 0.5 * dot(centres + j * n_assets, centres + j * n_assets, n_assets)
    for j in range(n_rows):
        labels[j] = closest(rows + j * n_assets, centres, k, n_assets, scratch, scratch + k)

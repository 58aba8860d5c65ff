"""An extension of someone else's, which calls every public kernel."""

import numpy as np

from fastport cimport kernels


def tails(const double[:, ::1] rows, const double[::1] probabilities, const double[::1] weights, double confidence):
    cdef Py_ssize_t m = rows.shape[0], n = rows.shape[1]
    cdef double[::1] series = np.empty(m), scratch = np.empty(4 * m), parts = np.empty(n)
    cdef const double *masses = NULL if probabilities is None else &probabilities[0]
    cdef double var, cvar, total
    with nogil:
        kernels.portfolio_returns(&rows[0, 0], m, n, &weights[0], &series[0])
        var = kernels.value_at_risk(&series[0], masses, m, confidence, &scratch[0])
        cvar = kernels.cvar(&series[0], masses, m, confidence, &scratch[0])
        total = kernels.cvar_contributions(&rows[0, 0], masses, m, n, &weights[0], confidence, &scratch[0], &parts[0])
    return np.append([var, cvar, total], parts)


def garch(const double[::1] returns, double mu, double omega, double alpha, double beta, double first):
    cdef double[::1] residuals = np.empty(len(returns)), variances = np.empty(len(returns))
    after = kernels.garch_variances(&returns[0], len(returns), mu, omega, alpha, beta, first, &residuals[0], &variances[0])
    return np.append(variances, after)


def dcc(const double[::1] shocks, const double[:, ::1] intercept, double a, double b, double[:, ::1] q):
    cdef double[:, ::1] out = np.empty((len(shocks) + 1, len(shocks)))
    kernels.dcc_step(&shocks[0], len(shocks), &intercept[0, 0], a, b, &q[0, 0], &out[0, 0], &out[1, 0])
    return np.asarray(out[1:])


def drift(const double[::1] returns, double[::1] amounts):
    cdef double[::1] gains = np.empty(len(returns))
    return kernels.drift(&returns[0], len(returns), &amounts[0], &gains[0]), np.asarray(gains)


def nearest(const double[:, ::1] rows, const double[:, ::1] centres):
    cdef double[::1] scratch = np.empty(2 * len(centres))
    cdef Py_ssize_t[::1] labels = np.empty(len(rows), np.intp)
    kernels.nearest_centres(&rows[0, 0], len(rows), rows.shape[1], &centres[0, 0], len(centres), &scratch[0], &labels[0])
    return np.asarray(labels)

"""Runs a fitted model of the GARCH family forward: through data, through given shocks, or in expectation.

A state holds, newest first within each part: the last `ar` returns, `ma` residuals, p of each of two kinds
of news, and q variances (in EGARCH their logarithms). The parameters are those of likelihood.h.
"""

cimport numpy as cnp
from libc.math cimport exp, fabs, sqrt
from libc.string cimport memcpy

from fastport._kernels.inline cimport spend
from fastport._kernels.likelihood cimport (
    FP_EGARCH, FP_GARCH, FP_GJR, FP_LOG_LIMIT, fp_garch_model, model_of, n_parameters
)
from fastport._kernels.program cimport data, doubles, empty

cnp.import_array()

cdef enum:
    OBSERVING, DRIVING, EXPECTING


cdef inline double weigh(const double *weights, const double *past, int count) noexcept nogil:
    cdef double total = 0.0
    cdef int i
    for i in range(count):
        total += weights[i] * past[i]
    return total


cdef inline void push(double *past, int count, double value) noexcept nogil:
    cdef int i
    for i in range(count):
        past[i], value = value, past[i]


cdef void run(fp_garch_model model, int mode, const double *theta, double *state, const double *given,
              Py_ssize_t length, double *out, double *variances) noexcept nogil:
    cdef int lags = model.ar + model.ma, p = model.p, news = p if model.kind == FP_GARCH else 2 * p
    cdef const double *omega = theta + model.constant + lags
    cdef double *past_news = state + lags
    cdef double *past_y = past_news + 2 * p
    cdef double mu = theta[0] if model.constant else 0.0, mean, y, variance, e, one, other, fall
    cdef Py_ssize_t t
    for t in range(length):
        mean = mu + weigh(theta + model.constant, state, lags)
        y = variance = omega[0] + weigh(omega + 1, past_news, news) + weigh(omega + 1 + news, past_y, model.q)
        if model.kind == FP_EGARCH:
            y = min(max(y, -FP_LOG_LIMIT), FP_LOG_LIMIT)
            variance = exp(y)
        e = given[t] - mean if mode == OBSERVING else given[t] * sqrt(variance) if mode == DRIVING else 0.0
        if model.kind == FP_EGARCH:
            other = e / sqrt(variance)
            one = 0.0 if mode == EXPECTING else fabs(other) - 0.79788456080286535588
        else:
            one = variance if mode == EXPECTING else e * e
            fall = 0.0 if model.kind != FP_GJR else given[t] if mode == EXPECTING else e < 0.0
            one, other = (1.0 - fall) * one, fall * one
        out[t], variances[t] = e if mode == OBSERVING else mean + e, variance
        push(state, model.ar, mean + e)
        push(state + model.ar, model.ma, e)
        push(past_news, p, one)
        push(past_news + p, p, other)
        push(past_y, model.q, y)


cdef void observe_garch11(double mu, const double *theta, double *state, const double *given,
                          Py_ssize_t length, double *out, double *variances) noexcept nogil:
    """`run` through data for GARCH(1,1) without lags in the mean, with its state in registers."""
    cdef double omega = theta[0], alpha = theta[1], beta = theta[2], news = state[0], variance = state[2], e
    cdef Py_ssize_t t
    for t in range(length):
        variance, e = (omega + alpha * news) + beta * variance, given[t] - mu
        out[t], variances[t], news = e, variance, e * e
    state[0], state[1], state[2] = news, 0.0, variance


cdef tuple run_all(orders, int mode, theta, state, given):
    """`given` has shape (series, bars) or (series, paths, bars). Every path starts from its series' state."""
    cdef fp_garch_model model = model_of(orders)
    cdef Py_ssize_t n = len(given), length = given.shape[given.ndim - 1], size = given.size, work = 0, i, at, stop
    cdef Py_ssize_t k = n_parameters(model), width = model.ar + model.ma + 2 * model.p + model.q, block
    cdef const double *parameters = doubles(theta, n * k)
    cdef const double *before = doubles(state, n * width)
    cdef const double *values = doubles(given, size)
    first, second, third = empty(size), empty(size), state.copy()
    cdef double *out = data(first)
    cdef double *variances = data(second)
    cdef double *after = data(third)
    with nogil:
        at = 0
        while at < size:
            i, stop = at // (size // n), at + length
            memcpy(after + i * width, before + i * width, width * sizeof(double))
            while at < stop:
                block = min(stop - at, 10_000)
                if mode == OBSERVING and model.kind == FP_GARCH and model.p == model.q == 1 and width == 3:
                    observe_garch11(parameters[i * k] if model.constant else 0.0,
                                    parameters + i * k + model.constant, after + i * width, values + at,
                                    block, out + at, variances + at)
                else:
                    run(model, mode, parameters + i * k, after + i * width, values + at, block, out + at, variances + at)
                at += block
                spend(&work, block * (k + 10))
    return first.reshape(given.shape), second.reshape(given.shape), third


def observe(orders, theta, state, returns):
    """The residuals, their variances, and the state after them."""
    return run_all(orders, OBSERVING, theta, state, returns)


def drive(orders, theta, state, shocks):
    """The returns that these standardised shocks give."""
    return run_all(orders, DRIVING, theta, state, shocks)[0]


def expect(orders, theta, state, falls):
    """The expected returns and variances, where `falls` is the share of each variance that comes from falls.

    For EGARCH the variances are those that follow from no news at all.
    """
    return run_all(orders, EXPECTING, theta, state, falls)[:2]

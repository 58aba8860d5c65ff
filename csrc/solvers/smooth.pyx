"""Smooth functions with their gradients, for the SQP solver: risk budgets and Cornish-Fisher risk.

An object is for one thread at a time.
"""

cimport numpy as cnp
from libc.math cimport M_PI, exp, fabs, log, sqrt
from libc.string cimport memcmp, memcpy, memset

import numpy as np

from fastport._kernels.inline cimport spend
from fastport._kernels.program cimport data, doubles, empty, zeros
from fastport._kernels.simd cimport dot, vector

cnp.import_array()

cdef enum:
    BLOCK = 1024  # rows whose powers stay in the cache


cdef class Smooth:
    """A function of n values, with its gradient."""

    cdef double evaluate(self, const double *y, double *slope) except? -1.0 nogil:
        with gil:
            raise NotImplementedError

    def tangent(self, y):
        y, slope = np.ascontiguousarray(y, dtype=float), empty(self.n)
        cdef const double *given = doubles(y, self.n)
        cdef double *out = data(slope)
        cdef double value
        with nogil:
            value = self.evaluate(given, out)
        return value, slope


cdef double call(tangent, Py_ssize_t n, const double *y, double *slope) except? -1.0:
    given = empty(n)
    memcpy(data(given), y, n * sizeof(double))
    value, found = tangent(given)
    found = np.ascontiguousarray(found, dtype=float)
    memcpy(slope, doubles(found, n), n * sizeof(double))
    return value


cdef class Called(Smooth):
    """Any function, by its `tangent` in Python."""

    cdef object function

    def __cinit__(self, tangent, Py_ssize_t n):
        self.function, self.n = tangent, n

    cdef double evaluate(self, const double *y, double *slope) except? -1.0 nogil:
        with gil:
            return call(self.function, self.n, y, slope)


cdef class Evenness(Smooth):
    """Minus ``prod((y / budgets) ** budgets)``."""

    cdef object array
    cdef const double *budgets

    def __cinit__(self, budgets):
        self.array, self.n, self.budgets = budgets, len(budgets), doubles(budgets, len(budgets))

    cdef double evaluate(self, const double *y, double *slope) except? -1.0 nogil:
        cdef double total = 0.0
        cdef Py_ssize_t i
        for i in range(self.n):
            slope[i] = self.budgets[i] / max(y[i], 1e-14)
            total -= self.budgets[i] * log(slope[i])
        total = -exp(total)
        for i in range(self.n):
            slope[i] *= total
        return total


cdef class Comoments:
    """The products of each asset with a portfolio's powers, kept for the last weights.

    `centred` has a row per asset, of deviations that have the probabilities `masses`. `mean` and `cov` need not
    be theirs. If `standardize`, they give only the portfolio's skewness and kurtosis.
    """

    cdef object arrays
    cdef Py_ssize_t n, m, work
    cdef bint standardize, known
    cdef const double *centred
    cdef const double *masses
    cdef const double *mean
    cdef const double *cov
    cdef double *weights
    cdef double *products  # four for each asset: with the powers 1, 2 and 3, and its covariance by `cov`
    cdef double *powers
    cdef double[4] totals  # of those, by the weights

    def __cinit__(self, centred, masses, mean, cov, bint standardize):
        (self.n, self.m), self.standardize = centred.shape, standardize
        self.centred, self.masses = doubles(centred, self.n * self.m), doubles(masses, self.m)
        self.mean, self.cov = doubles(mean, self.n), doubles(cov, self.n * self.n)
        memory = zeros(5 * self.n + 4 * BLOCK)
        self.arrays, self.weights = (centred, masses, mean, cov, memory), data(memory)
        self.products, self.powers = self.weights + self.n, self.weights + 5 * self.n

    cdef int move_to(self, const double *y) except -1 nogil:
        cdef Py_ssize_t n = self.n, start = 0, count, i, j
        cdef double *powers = self.powers
        cdef double *series = powers + 3 * BLOCK
        cdef const double *masses
        cdef double[4] sums
        if self.known and memcmp(y, self.weights, n * sizeof(double)) == 0:
            return 0
        self.known = False
        memset(self.products, 0, 4 * n * sizeof(double))
        while start < self.m:
            count, masses = min(self.m - start, BLOCK), self.masses + start
            memset(series, 0, count * sizeof(double))
            vector.combine(self.centred + start, self.m, n, count, y, series)
            for i in range(count):
                powers[i] = masses[i] * series[i]
                powers[BLOCK + i] = powers[i] * series[i]
                powers[2 * BLOCK + i] = powers[BLOCK + i] * series[i]
            for i in range(n):  # four rows take no longer than three
                vector.dots(powers, BLOCK, 4, count, self.centred + i * self.m + start, sums)
                for j in range(3):
                    self.products[4 * i + j] += sums[j]
            spend(&self.work, 5 * n * count)
            start += count
        memset(self.totals, 0, sizeof(self.totals))
        for i in range(n):
            self.weights[i], self.products[4 * i + 3] = y[i], dot(self.cov + i * n, y, n)
            for j in range(4):
                self.totals[j] += y[i] * self.products[4 * i + j]
        self.known = True
        return 0


cdef struct Multiple:  # of the standard deviation, with its derivatives by the skewness and the excess kurtosis
    double value, by_s, by_k


cdef Multiple quantile(double z, double s, double k) noexcept nogil:
    cdef double a = (z * z - 1.0) / 6.0, b = z * (z * z - 3.0) / 24.0, c = z * (2.0 * z * z - 5.0) / 36.0
    return Multiple(z + a * s + b * k - c * s * s, a - 2.0 * c * s, b)


cdef Multiple integral(double z, double tail, double s, double k) noexcept nogil:
    cdef double height = exp(-0.5 * z * z) / (sqrt(2.0 * M_PI) * tail)
    cdef double a = z / 6.0, b = (z * z - 1.0) / 24.0, c = (2.0 * z * z - 1.0) / 36.0
    return Multiple(height * (1.0 + a * s + b * k - c * s * s), height * (a - 2.0 * c * s), height * b)


cdef Multiple edgeworth(double z, double tail, double s, double k) noexcept nogil:
    cdef Multiple at = quantile(z, s, k)
    cdef double g = 50.0 if fabs(at.value) > 50.0 else at.value, g2 = g * g  # past which the density is 0
    cdef double height = exp(-0.5 * g2) / (sqrt(2.0 * M_PI) * tail), a = g * g2 / 6.0
    cdef double b = (g2 * (g2 - 2.0) - 1.0) / 24.0, c = (g2 * (g2 * (g2 - 9.0) + 9.0) + 3.0) / 72.0
    cdef double terms = 1.0 + a * s + b * k + c * s * s
    cdef double by_g = 0.5 * g2 * s + g * ((g2 - 1.0) * k / 6.0 + (g2 * (g2 - 6.0) + 3.0) * s * s / 12.0 - terms)
    return Multiple(height * terms, height * (a + 2.0 * c * s + by_g * at.by_s), height * (b + by_g * at.by_k))


cdef class Expansion(Smooth):
    """A portfolio's Cornish-Fisher VaR, or its CVaR without a floor, over `size`: see risk/parametric.py.

    The normal has the probability `tail` below z. `otherwise` is the tangent where a variance all but vanishes.
    """

    cdef Comoments moments
    cdef double z, tail, size
    cdef bint conditional, integral
    cdef object otherwise

    def __cinit__(self, Comoments moments not None, double z, double tail, bint conditional, bint integral,
                  double size, otherwise):
        self.moments, self.n, self.z, self.tail, self.size = moments, moments.n, z, tail, size
        self.conditional, self.integral, self.otherwise = conditional, integral, otherwise

    cdef double evaluate(self, const double *y, double *slope) except? -1.0 nogil:
        self.moments.move_to(y)
        cdef const double *totals = self.moments.totals
        if not (1e-100 < totals[0] < 1e100 and 1e-6 * totals[0] < totals[3]):
            with gil:
                return call(self.otherwise, self.n, y, slope)
        cdef int own = 0 if self.moments.standardize else 3  # the variance that the powers are divided by
        cdef double sigma = sqrt(totals[3]), cube = totals[own] * sqrt(totals[own]), fourth = totals[own] * totals[own]
        cdef double skew = totals[1] / cube, kurtosis = totals[2] / fourth, value = 0.0
        cdef Multiple multiple
        if not self.conditional:
            multiple = quantile(self.z, skew, kurtosis - 3.0)
            multiple = Multiple(-multiple.value, -multiple.by_s, -multiple.by_k)
        elif self.integral:
            multiple = integral(self.z, self.tail, skew, kurtosis - 3.0)
        else:
            multiple = edgeworth(self.z, self.tail, skew, kurtosis - 3.0)
        cdef double[4] factors = [
            0.0, 3.0 * sigma * multiple.by_s / cube, 4.0 * sigma * multiple.by_k / fourth, multiple.value / sigma
        ]
        factors[own] -= sigma * (3.0 * skew * multiple.by_s + 4.0 * kurtosis * multiple.by_k) / totals[own]
        vector.dots(self.moments.products, 4, self.n, 4, factors, slope)
        cdef Py_ssize_t i
        for i in range(self.n):
            slope[i] = (slope[i] - self.moments.mean[i]) / self.size
            value += slope[i] * y[i]
        return value

"""Risk budgets for volatility: the least ``y'Cy / 2 - sum(b_i log y_i)``, by cyclic coordinate descent.

At that y, asset i contributes ``y_i (Cy)_i = b_i`` to the variance. Each coordinate's step is the root of a
quadratic (Griveau-Billion, Richard and Roncalli, 2013). Scaling y to a variance of 1 after each sweep takes
out the slowest mode, which is the market's.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from fastport._kernels.inline cimport spend
from fastport._kernels.program cimport data, doubles, empty, zeros
from fastport._kernels.simd cimport dot, vector

cnp.import_array()


cdef double rescale(double *y, double *pulled, const double *budgets, Py_ssize_t n) noexcept nogil:
    """Scale y and Cy to a variance of 1. Gives the largest miss of a budget, as a part of that budget."""
    cdef double variance = dot(y, pulled, n), factor, miss = 0.0
    cdef Py_ssize_t i
    if not 0.0 < variance < INFINITY:
        return INFINITY
    factor = 1.0 / sqrt(variance)
    for i in range(n):
        y[i] *= factor
        pulled[i] *= factor
        miss = max(miss, fabs(y[i] * pulled[i] - budgets[i]) / budgets[i])
    return miss


def descend(cov, budgets, start, double tolerance, Py_ssize_t most_sweeps):
    """Return y, and its largest relative miss, which is infinite if some portfolio has no risk.

    `budgets` are positive and sum to 1, and `start` is positive. The miss is taken from a fresh product.
    """
    cdef Py_ssize_t n = len(budgets), i, work = 0, _
    cdef const double *matrix = doubles(cov, n * n)
    cdef const double *shares = doubles(budgets, n)
    cdef const double *first = doubles(start, n)
    result, memory = empty(n), zeros(n)
    cdef double *y = data(result)
    cdef double *pulled = data(memory)
    cdef double own, others, root, step, miss
    with nogil:
        for i in range(n):
            y[i] = first[i]
        vector.dots(matrix, n, n, n, y, pulled)
        miss = rescale(y, pulled, shares, n)
        for _ in range(most_sweeps):
            if not tolerance < miss < INFINITY:
                break
            for i in range(n):
                own = matrix[i * n + i]
                others = pulled[i] - own * y[i]
                root = sqrt(others * others + 4.0 * own * shares[i])
                step = (2.0 * shares[i] / (root + others) if others > 0.0 else (root - others) / (2.0 * own)) - y[i]
                y[i] += step
                vector.outer(pulled, n, 1, n, &step, matrix + i * n)
            miss = rescale(y, pulled, shares, n)
            spend(&work, n * n)
        vector.dots(matrix, n, n, n, y, pulled)
        miss = rescale(y, pulled, shares, n)
    return result, miss

"""Risk budgets for volatility: the least ``y'Cy / 2 - sum(b_i log y_i)``, by cyclic coordinate descent.

At that y, asset i contributes ``y_i (Cy)_i = b_i`` to the variance. Each coordinate's step is the root of a
quadratic (Griveau-Billion, Richard and Roncalli, 2013). Scaling y to a variance of 1 after each sweep takes
out the slowest mode, which is the market's. A sweep reads the lower triangle once, and ends with Cy afresh.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from fastport._kernels.inline cimport spend
from fastport._kernels.program cimport data, doubles, empty
from fastport._kernels.simd cimport vector

cnp.import_array()

cdef enum:
    BLOCK = 8  # rows that go through the vector loops together


cdef double sweep(const double *cov, const double *budgets, Py_ssize_t n, double *y, double *later,
                  double *earlier, bint move) noexcept nogil:
    """Gives the largest miss of a budget. Below a budget of 0.001 it is magnified in proportion.

    `earlier` and `later` hold the parts of Cy that come from the assets before each one, and after it.
    At the end, `earlier` holds the shares of the variance.
    """
    cdef Py_ssize_t first = 0, stop, i, j
    cdef const double *row
    cdef double others, root, variance = 0.0, miss = 0.0
    while first < n:
        stop = min(first + BLOCK, n)
        vector.dots(cov + first * n, n, stop - first, first, y, earlier + first)
        for i in range(first, stop):
            row = cov + i * n
            for j in range(first, i):
                earlier[i] += row[j] * y[j]
            if move:
                others = earlier[i] + later[i]
                root = sqrt(others * others + 4.0 * row[i] * budgets[i])
                y[i] = 2.0 * budgets[i] / (root + others) if others > 0.0 else (root - others) / (2.0 * row[i])
            earlier[i] += row[i] * y[i]
            later[i] = 0.0
            for j in range(first, i):
                later[j] += row[j] * y[i]
        vector.combine(cov + first * n, n, stop - first, first, y + first, later)
        first = stop
    for i in range(n):
        earlier[i] = y[i] * (earlier[i] + later[i])
        variance += earlier[i]
    if not 0.0 < variance < INFINITY:
        return INFINITY
    root = 1.0 / sqrt(variance)
    for i in range(n):
        earlier[i] *= root * root
        miss = max(miss, fabs(earlier[i] - budgets[i]) / min(1.0, 1000.0 * budgets[i]))
        y[i] *= root
        later[i] *= root
    return miss


def descend(cov, budgets, start, double tolerance, Py_ssize_t most_sweeps):
    """Return y, its shares of the variance, and their largest miss: infinite if there is none.

    `budgets` are positive and sum to 1, and `start` is positive.
    """
    cdef Py_ssize_t n = len(budgets), i, work = 0
    cdef const double *matrix = doubles(cov, n * n)
    cdef const double *shares = doubles(budgets, n)
    cdef const double *first = doubles(start, n)
    result, memory = empty(n), empty(2 * n)
    cdef double *y = data(result)
    cdef double *later = data(memory)
    cdef double miss = INFINITY
    with nogil:
        memcpy(y, first, n * sizeof(double))
        for i in range(most_sweeps + 1):
            miss = sweep(matrix, shares, n, y, later, later + n, i > 0)
            if not tolerance < miss < INFINITY:
                break
            spend(&work, n * n)
    return result, memory[n:], miss

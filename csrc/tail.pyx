"""Historical VaR and CVaR, by selection. Inputs are finite returns; results are positive losses."""

import numpy as np

cimport numpy as cnp
from libc.math cimport sqrt
from libc.stdint cimport uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memmove

from fastport._kernels.inline cimport select, spend, uniform
from fastport._kernels.program cimport data, doubles, zeros
from fastport._kernels.simd cimport vector

cnp.import_array()

# 1 - 0.9 falls just short of 0.1 in binary. A probability this close to the tail's counts as equal to it.
cdef double SLACK = 1e-13


cdef inline Py_ssize_t boundary_rank(Py_ssize_t n, double tail) noexcept nogil:
    """How many of n equally likely returns lie wholly inside the tail, before the one that sets VaR."""
    return max(0, min(n - 1, <Py_ssize_t>(n * (tail + SLACK))))


cdef inline double shortfall(const double *worst, Py_ssize_t rank, double tail_rows) noexcept nogil:
    """CVaR as VaR plus the mean excess over it, which gives the boundary row its fraction."""
    cdef double excess = 0.0, boundary = worst[rank]
    cdef Py_ssize_t i
    for i in range(rank):
        excess += boundary - worst[i]
    return excess / tail_rows - boundary


cdef double weighted_boundary(double *values, double *masses, Py_ssize_t n, double tail) noexcept nogil:
    """The greatest value with at most `tail` of the mass strictly below it. Reorders both arrays."""
    cdef Py_ssize_t start = 0, stop = n, i, less, more
    cdef uint64_t state = 1
    cdef double pivot = 0.0
    cdef long double room = tail + SLACK, below, equal
    while start < stop:
        pivot = values[start + <Py_ssize_t>(uniform(&state) * (stop - start))]
        less, i, more = start, start, stop
        below = equal = 0.0
        while i < more:
            if values[i] > pivot:
                more -= 1
                values[i], values[more] = values[more], values[i]
                masses[i], masses[more] = masses[more], masses[i]
                continue
            if values[i] < pivot:
                below += masses[i]
                values[i], values[less] = values[less], values[i]
                masses[i], masses[less] = masses[less], masses[i]
                less += 1
            else:
                equal += masses[i]
            i += 1
        if below > room:
            stop = less
        elif below + equal > room:
            break
        else:
            room -= below + equal
            start = more
    return pivot


def portfolio_returns(rows, weights):
    """``rows @ weights``, with equal rows giving exactly equal returns, which BLAS does not promise."""
    cdef Py_ssize_t m, n
    m, n = rows.shape
    cdef const double *table = doubles(rows, m * n)
    cdef const double *x = doubles(weights, n)
    result = zeros(m)
    cdef double *out = data(result)
    with nogil:
        vector.dots(table, n, m, n, x, out)
    return result


def var_cvar(series, masses, double confidence):
    """VaR and CVaR of a series of returns. `masses` are positive and sum to one, or are None for equal ones."""
    cdef Py_ssize_t n = len(series), rank, i
    cdef double tail = 1.0 - confidence, boundary, cvar, excess = 0.0
    if n == 0:
        raise ValueError("there must be a return")
    cdef const double *returns = doubles(series, n)
    cdef const double *probabilities = NULL
    if masses is not None:
        probabilities = doubles(masses, n)
    memory = zeros(n if masses is None else 2 * n)
    cdef double *scratch = data(memory)
    with nogil:
        memcpy(&scratch[0], &returns[0], n * sizeof(double))
        if probabilities == NULL:
            rank = boundary_rank(n, tail)
            boundary = select(&scratch[0], n, rank)
            cvar = shortfall(&scratch[0], rank, n * tail)
        else:
            memcpy(&scratch[n], &probabilities[0], n * sizeof(double))
            boundary = weighted_boundary(&scratch[0], &scratch[n], n, tail)
            for i in range(n):
                excess += probabilities[i] * max(boundary - returns[i], 0.0)
            cvar = excess / tail - boundary
    return 0.0 - boundary, cvar


def contributions(table, holdings, masses, double confidence, bint conditional):
    """Each column's part of CVaR (`conditional`) or of VaR.

    Rows that tie at VaR share the boundary in proportion to their probabilities, so order does not matter.
    """
    series = portfolio_returns(table, holdings)
    cdef double boundary = -var_cvar(series, masses, confidence)[0]
    cdef const double[:, ::1] rows = table
    cdef const double[::1] weights = holdings, probabilities = masses
    cdef double[::1] shares = series
    cdef Py_ssize_t m = rows.shape[0], n = rows.shape[1], i
    cdef double tail = 1.0 - confidence, below = 0.0, equal = 0.0, mass, inside, edge
    result = np.zeros(n)
    cdef double[::1] out = result
    with nogil:
        for i in range(m):
            mass = 1.0 / m if probabilities is None else probabilities[i]
            if shares[i] < boundary:
                below += mass
            elif shares[i] == boundary:
                equal += mass
        inside = 1.0 / tail if conditional else 0.0
        edge = (1.0 - below * inside) / equal
        for i in range(m):
            mass = 1.0 / m if probabilities is None else probabilities[i]
            shares[i] = mass * (inside if shares[i] < boundary else edge if shares[i] == boundary else 0.0)
        vector.combine(&rows[0, 0], n, m, n, &shares[0], &out[0])
        for i in range(n):
            out[i] = 0.0 - out[i] * weights[i]
    return result


cdef int ascending(const void *a, const void *b) noexcept nogil:
    return ((<double *>a)[0] > (<double *>b)[0]) - ((<double *>a)[0] < (<double *>b)[0])


cdef inline Py_ssize_t place(const double *ordered, Py_ssize_t count, double value) noexcept nogil:
    """The first position whose value is not below `value`, which the last value must not be either."""
    cdef Py_ssize_t first = 0, half
    while count > 1:
        half = count >> 1
        first += half * (ordered[first + half - 1] < value)
        count -= half
    return first


def rolling(const double[::1] returns not None, Py_ssize_t window, double confidence, bint conditional,
            double[::1] out not None):
    """Write to ``out[i]`` the CVaR (`conditional`) or VaR of ``returns[i : i + window]``.

    Only the window's worst returns are kept, sorted: the tail and a reserve. Most steps touch neither.
    When departures use the reserve up, it is selected afresh. The tail is summed anew whenever it
    changes, so no rounding is carried from one window to the next.
    """
    cdef Py_ssize_t n = returns.shape[0]
    if not 1 <= window <= n or out.shape[0] != n - window + 1:
        raise ValueError("the window must fit the returns, and out must have a value per window")
    cdef double tail = 1.0 - confidence, value = 0.0, leaving, entering
    cdef Py_ssize_t rank = boundary_rank(window, tail), count = 0, start, at, work = 0
    cdef Py_ssize_t capacity = min(window, 2 * rank + 2 + <Py_ssize_t>sqrt(window))
    cdef double[::1] scratch = np.empty(window + 1)
    cdef double *worst = &scratch[0]
    cdef bint changed
    with nogil:
        for start in range(n - window + 1):
            changed = False
            if count:
                leaving, entering = returns[start - 1], returns[start + window - 1]
                if entering < worst[count - 1]:
                    at = place(worst, count, entering)
                    memmove(worst + at + 1, worst + at, (count - at) * sizeof(double))
                    worst[at] = entering
                    count += 1
                    changed = at <= rank
                    spend(&work, count)
                elif count == window:
                    worst[count] = entering
                    count += 1
                if leaving <= worst[count - 1]:
                    at = place(worst, count, leaving)
                    count -= 1
                    memmove(worst + at, worst + at + 1, (count - at) * sizeof(double))
                    changed |= at <= rank
                    spend(&work, count)
                count = min(count, capacity)
            if count <= rank:
                count, changed = capacity, True
                memcpy(worst, &returns[start], window * sizeof(double))
                select(worst, window, count - 1)
                qsort(worst, count, sizeof(double), ascending)
                spend(&work, 20 * window)
            if changed:
                value = shortfall(worst, rank, window * tail) if conditional else 0.0 - worst[rank]
            out[start] = value

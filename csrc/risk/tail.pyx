"""Historical VaR and CVaR of returns and of drawdowns, by selection. Results are positive losses."""

import numpy as np

cimport numpy as cnp
from libc.math cimport NAN, sqrt
from libc.stdint cimport uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memmove

from fastport._kernels.inline cimport positive, select, spend, uniform
from fastport._kernels.program cimport data, empty
from fastport._kernels.simd cimport vector
from fastport._kernels.statistic cimport ReturnSeries, Statistic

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


cdef double select_worst(const double *returns, Py_ssize_t n, Py_ssize_t rank, double *worst) noexcept nogil:
    """`select` on a copy. A sample gives a limit just past the rank, and only what is below it is copied."""
    cdef Py_ssize_t size = max(48, <Py_ssize_t>sqrt(2.0 * n)), step = n // size, count = 0, i
    cdef uint64_t state = 1
    cdef double expected = size * (rank + 1.0) / n
    if step >= 4 and 2 * rank < n:
        for i in range(size):
            worst[i] = returns[i * step + <Py_ssize_t>(uniform(&state) * step)]
        count = vector.at_most(returns, n, select(worst, size, <Py_ssize_t>(expected + 2.5 * sqrt(expected))), worst)
    if count <= rank:
        count = n
        memcpy(worst, returns, n * sizeof(double))
    return select(worst, count, rank)


cdef double tail_of(const double *returns, const double *masses, Py_ssize_t n, double tail, bint conditional,
                    double *scratch) noexcept nogil:
    """CVaR (`conditional`) or VaR. `scratch` has room for n values, or for 2 n if there are masses."""
    cdef Py_ssize_t rank, i
    cdef double boundary, excess = 0.0
    if masses == NULL:
        rank = boundary_rank(n, tail)
        boundary = select_worst(returns, n, rank, scratch)
        return shortfall(scratch, rank, n * tail) if conditional else 0.0 - boundary
    memcpy(scratch, returns, n * sizeof(double))
    memcpy(scratch + n, masses, n * sizeof(double))
    boundary = weighted_boundary(scratch, scratch + n, n, tail)
    if not conditional:
        return 0.0 - boundary
    for i in range(n):
        excess += masses[i] * max(boundary - returns[i], 0.0)
    return excess / tail - boundary


cdef void slopes_of(const double *returns, const double *masses, Py_ssize_t n, double tail, bint conditional,
                    double *scratch, double *out) noexcept nogil:
    """By each return. Rows that tie at VaR share the boundary by their probabilities, so order does not matter."""
    cdef double boundary = -tail_of(returns, masses, n, tail, False, scratch), even = 1.0 / n
    cdef double below = 0.0, equal = 0.0, inside = 1.0 / tail if conditional else 0.0, edge, own
    cdef Py_ssize_t i
    for i in range(n):
        own = even if masses == NULL else masses[i]
        if returns[i] < boundary:
            below += own
        elif returns[i] == boundary:
            equal += own
    edge = (1.0 - below * inside) / equal
    for i in range(n):
        own = even if masses == NULL else masses[i]
        out[i] = -own * (inside if returns[i] < boundary else edge if returns[i] == boundary else 0.0)


cdef class Tail(Statistic):
    """CVaR (`conditional`) or VaR."""

    def __init__(self, double confidence, bint conditional):
        self.tail, self.conditional = 1.0 - confidence, conditional

    cdef int compute(self, ReturnSeries *job, double *out) except -1 nogil:
        out[0] = tail_of(job.returns, job.masses, job.n, self.tail, self.conditional, job.scratch)
        return 0

    cdef int differentiate(self, ReturnSeries *job, double *out) except -1 nogil:
        slopes_of(job.returns, job.masses, job.n, self.tail, self.conditional, job.scratch, out)
        return 0


cdef class Drawdown(Tail):
    """`Tail` of the falls of the summed returns from their peak, which is 0 at the start. Takes no masses."""

    cdef ReturnSeries underwater(self, ReturnSeries *job) noexcept nogil:
        cdef double *levels = job.scratch + job.n
        cdef double level = 0.0
        cdef Py_ssize_t i
        for i in range(job.n):
            level = min(level + job.returns[i], 0.0)
            levels[i] = level
        return ReturnSeries(levels, NULL, job.n, job.scratch, 0)

    cdef int compute(self, ReturnSeries *job, double *out) except -1 nogil:
        cdef ReturnSeries falls = self.underwater(job)
        return Tail.compute(self, &falls, out)

    cdef int differentiate(self, ReturnSeries *job, double *out) except -1 nogil:
        """A return moves every level from its own to the end of its drawdown."""
        cdef ReturnSeries falls = self.underwater(job)
        cdef double later = 0.0
        cdef Py_ssize_t i
        Tail.differentiate(self, &falls, out)
        for i in range(job.n - 1, -1, -1):
            later = later + out[i] if falls.returns[i] < 0.0 else 0.0
            out[i] = later
        return 0


cdef class Interpolated(Tail):
    """R's rule: a quantile of type 7, and the mean of what lies strictly below it. Takes no masses."""

    cdef double quantile(self, ReturnSeries *job, double *ends, double *fraction) noexcept nogil:
        """Rounded as R rounds it, which settles whether a return that it lands on is below it."""
        cdef double position = 1.0 + (job.n - 1) * self.tail
        cdef Py_ssize_t rank = <Py_ssize_t>position - 1
        ends[0] = select_worst(job.returns, job.n, rank, job.scratch)
        ends[1] = select_worst(job.returns, job.n, min(rank + 1, job.n - 1), job.scratch)
        fraction[0] = position - (rank + 1)
        return ends[0] if ends[0] == ends[1] else (1.0 - fraction[0]) * ends[0] + fraction[0] * ends[1]

    cdef int compute(self, ReturnSeries *job, double *out) except -1 nogil:
        cdef double[2] ends
        cdef double fraction, excess = 0.0, edge = self.quantile(job, ends, &fraction)
        cdef Py_ssize_t count = 0, i
        if self.conditional:
            for i in range(job.n):
                excess += max(edge - job.returns[i], 0.0)
                count += job.returns[i] < edge
        out[0] = excess / max(count, 1) - edge
        return 0

    cdef int differentiate(self, ReturnSeries *job, double *out) except -1 nogil:
        cdef double[2] ends
        cdef double fraction, edge = self.quantile(job, ends, &fraction), value
        cdef Py_ssize_t below = 0, lows = 0, highs = 0, i
        for i in range(job.n):
            value = job.returns[i]
            below, lows, highs = below + (value < edge), lows + (value == ends[0]), highs + (value == ends[1])
        for i in range(job.n):
            value = job.returns[i]
            if self.conditional and below:
                out[i] = -1.0 / below if value < edge else 0.0
            else:
                out[i] = (fraction - 1.0) / lows * (value == ends[0]) - fraction / highs * (value == ends[1])
        return 0


cdef inline bint plain(object array, int ndim) noexcept:
    return (cnp.PyArray_CheckExact(array) and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
            and cnp.PyArray_NDIM(array) == ndim and cnp.PyArray_ISCARRAY_RO(array) and cnp.PyArray_SIZE(array) > 0)


def of_arrays(returns, weights, double confidence, bint conditional, double largest):
    """The short way to `Tail` for unchecked input, or None unless it is plain arrays that no check objects to."""
    if not (plain(returns, 1) if weights is None else plain(returns, 2) and plain(weights, 1)):
        return None
    cdef Py_ssize_t m = cnp.PyArray_DIM(returns, 0), n = 1 if weights is None else cnp.PyArray_DIM(returns, 1), j
    cdef const double *values = data(returns)
    cdef const double *x = NULL if weights is None else data(weights)
    if x != NULL and not (cnp.PyArray_DIM(weights, 0) == n and vector.within(x, n, -largest, largest)):
        return None
    for j in range(n):
        if positive(values + j, m, n):
            return None
    memory = empty(m if x == NULL else 2 * m)
    cdef double *scratch = data(memory)
    cdef double value = NAN
    with nogil:
        if vector.within(values, m * n, -largest, largest):
            if x != NULL:
                vector.dots(values, n, m, n, x, scratch + m)
                values = scratch + m
            value = tail_of(values, NULL, m, 1.0 - confidence, conditional, scratch)
    return value if value == value else None


def var_cvar(series, masses, double confidence):
    """VaR and CVaR of one series."""
    line = series.reshape(1, -1)
    return tuple([Tail(confidence, conditional).of_series(line, masses).item() for conditional in (0, 1)])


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

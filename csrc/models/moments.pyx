"""Means and covariances of a window of rows, kept up to date as it slides."""

import numpy as np

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, frexp, ldexp, sqrt

from fastport._kernels.inline cimport spend
from fastport._kernels.program cimport data, doubles, zeros
from fastport._kernels.simd cimport vector

cnp.import_array()

# Sums that have fallen this far below their peak have lost three digits, and are taken afresh.
cdef double DECAY = 1e-3
cdef Py_ssize_t BLOCK = 1024


def scatter(rows, centre, masses=None):
    """The sum of the rows' outer products about `centre`, by BLAS, copying one block of rows at a time."""
    total = np.zeros((len(centre), len(centre)))
    size = 2048 if len(centre) < 2000 else 512  # a block takes well under a second, for Ctrl-C
    for start in range(0, len(rows), size):
        PyErr_CheckSignals()
        block = rows[start : start + size] - centre
        if masses is not None:
            block *= np.sqrt(masses[start : start + size, None])
        total += block.T @ block
    return total


def row_squares(rows, weights):
    """The weighted sum of the squares in each row."""
    cdef Py_ssize_t n = len(rows), k = len(weights), first, count, i
    cdef const double *given = doubles(rows, n * k)
    cdef const double *by = doubles(weights, k)
    cdef cnp.ndarray result = zeros(n), memory = zeros(16 * k)
    cdef double *squares = data(memory)
    cdef double *out = data(result)
    with nogil:
        for first in range(0, n, 16):
            count = min(16, n - first)
            for i in range(count * k):
                squares[i] = given[first * k + i] * given[first * k + i]
            vector.dots(squares, k, count, k, by, out + first)
    return result


def of_order_one(cov):
    """A square matrix over the power of two at or just below the mean of its diagonal, as `unit_of` has it."""
    cdef Py_ssize_t n = len(cov), i
    cdef const double *given = doubles(cov, n * n)
    cdef cnp.npy_intp[2] shape = [n, n]
    cdef cnp.ndarray result = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)
    cdef double *out = data(result)
    cdef double mean = 0.0
    cdef int exponent = 1
    for i in range(n):
        mean += given[i * n + i] / n
    if 1e-300 < mean < INFINITY:
        frexp(mean, &exponent)
    cdef double factor = ldexp(2.0, -exponent)
    for i in range(n * n):
        out[i] = factor * given[i]
    return result


def rolling_variance(const double[::1] returns not None, Py_ssize_t window, double[::1] out not None):
    """Write to ``out[i]`` the sample variance of ``returns[i : i + window]``. Refreshed as `Window` is."""
    if not 2 <= window <= returns.shape[0] or out.shape[0] != returns.shape[0] - window + 1:
        raise ValueError("the window must fit the returns, and out must have a value per window")
    cdef Py_ssize_t start, i, refreshed = -window, work = 0
    cdef double centre = 0.0, total = 0.0, squares = 0.0, peak = 0.0, entering, leaving
    with nogil:
        for start in range(out.shape[0]):
            if start:
                entering, leaving = returns[start + window - 1] - centre, returns[start - 1] - centre
                peak = max(peak, squares + entering * entering)
                total += entering - leaving
                squares += entering * entering - leaving * leaving
            if start - refreshed >= window or squares - total * total / window < DECAY * peak:
                total = 0.0
                for i in range(start, start + window):
                    total += returns[i] - returns[start]
                centre, total, squares = returns[start] + total / window, 0.0, 0.0
                for i in range(start, start + window):
                    total += returns[i] - centre
                    squares += (returns[i] - centre) * (returns[i] - centre)
                refreshed, peak = start, squares
                spend(&work, 4 * window)
            out[start] = max(0.0, squares - total * total / window) / (window - 1)


cdef class Window:
    """`size` consecutive, equally likely rows of a table, which is never copied.

    Sums are kept about the mean at the last refresh, by one row in and one row out. They are refreshed
    once the window has turned over, or when a large row has left. Cross products are kept only from
    the first call of `cov`. Nothing past the window's end is read. A `growing` window keeps its first row,
    and is refreshed when it has doubled.
    """

    cdef object table
    cdef const double[:, ::1] values
    cdef object memory
    cdef double *centre
    cdef double *sums
    cdef double *peaks
    cdef double *deviation
    cdef double *signed_deviation
    cdef double[:, ::1] products
    cdef double absolute, absolute_peak
    cdef Py_ssize_t origin, refreshed, work
    cdef bint has_products, growing
    cdef readonly Py_ssize_t n, first, size

    def __cinit__(self, table, Py_ssize_t size, bint growing=False):
        self.table = table
        self.values = table
        self.n = self.values.shape[1]
        if table is None or self.n == 0 or not 1 <= size <= self.values.shape[0]:
            raise ValueError("the window must lie inside the table")
        self.size, self.first, self.growing = size, 0, growing
        self.memory = zeros(5 * self.n)
        self.centre = data(self.memory)
        self.sums = self.centre + self.n
        self.peaks = self.sums + self.n
        self.deviation = self.peaks + self.n
        self.signed_deviation = self.deviation + self.n
        self.refresh()

    cdef int refresh(self) except -1:
        cdef Py_ssize_t n = self.n, i, j
        cdef const double *top = &self.values[self.first - self.origin, 0]
        cdef double *sums = self.sums
        cdef double *centre = self.centre
        cdef double *absolute = self.deviation
        cdef double mean
        with nogil:
            for j in range(n):
                sums[j] = absolute[j] = 0.0
            # About the first row, so that a constant column has exactly its value as mean, and no variance.
            for i in range((self.size + BLOCK - 1) // BLOCK):
                vector.totals(top + i * BLOCK * n, min(BLOCK, self.size - i * BLOCK), n, top, sums, absolute)
                spend(&self.work, BLOCK * n)
            self.absolute = 0.0
            for j in range(n):
                mean = sums[j] / self.size
                centre[j] = top[j] + mean
                sums[j] = self.size * (mean - (centre[j] - top[j]))
                self.absolute += absolute[j]
        self.absolute_peak = self.absolute
        self.refreshed = self.size if self.growing else self.first
        if self.has_products:
            self.refresh_products()
        return 0

    cdef int refresh_products(self) except -1:
        cdef Py_ssize_t j
        self.products = scatter(self.rows(), self.memory[: self.n])
        self.has_products = True
        for j in range(self.n):
            self.peaks[j] = self.products[j, j]
        return 0

    cdef void count(self, Py_ssize_t row, double sign) noexcept nogil:
        cdef Py_ssize_t n = self.n, j
        cdef double absolute = 0.0
        row -= self.origin
        for j in range(n):
            self.deviation[j] = self.values[row, j] - self.centre[j]
            self.signed_deviation[j] = sign * self.deviation[j]
            self.sums[j] += self.signed_deviation[j]
            absolute += fabs(self.values[row, j])
        self.absolute += sign * absolute
        self.absolute_peak = max(self.absolute_peak, self.absolute)
        if self.has_products:
            vector.outer(&self.products[0, 0], n, n, n, self.signed_deviation, self.deviation)
            for j in range(n):
                self.peaks[j] = max(self.peaks[j], self.products[j, j])

    cdef bint decayed(self) noexcept nogil:
        cdef Py_ssize_t j
        if self.has_products:
            for j in range(self.n):
                if self.products[j, j] - self.sums[j] * self.sums[j] / self.size < DECAY * self.peaks[j]:
                    return True
        return self.absolute < DECAY * self.absolute_peak

    def move(self, Py_ssize_t stop):
        """Slide forward until the window ends just before row `stop`."""
        cdef Py_ssize_t end = self.first + self.size, row
        if stop < end or stop - self.origin > self.values.shape[0]:
            raise ValueError("the window moves forward, inside the table")
        cdef bint afresh = 8 * (stop - end - 1) > self.size or stop - self.refreshed >= (
            self.refreshed if self.growing else 2 * self.size)
        if not afresh:
            with nogil:
                for row in range(end, stop):
                    self.count(row, 1.0)
                    if not self.growing:
                        self.count(row - self.size, -1.0)
                    spend(&self.work, self.n * self.n)
        self.size = stop if self.growing else self.size
        self.first = stop - self.size
        if afresh or self.decayed():
            self.refresh()

    def rebase(self, table, Py_ssize_t origin):
        """Go on in another table, whose first row is number `origin`."""
        cdef const double[:, ::1] values = table
        if table is None or values.shape[1] != self.n or not origin <= self.first <= origin + len(table) - self.size:
            raise ValueError("the window must lie inside the table")
        self.table, self.values, self.origin = table, values, origin

    cpdef rows(self):
        return self.table[self.first - self.origin : self.first - self.origin + self.size]

    def scenarios(self):
        return self.rows(), None

    def magnitude(self):
        """The mean absolute value."""
        return self.absolute / (self.size * self.n)

    def mean(self):
        cdef cnp.npy_intp n = self.n, j
        cdef cnp.ndarray result = cnp.PyArray_EMPTY(1, &n, cnp.NPY_DOUBLE, 0)
        cdef double *out = <double *>cnp.PyArray_DATA(result)
        for j in range(n):
            out[j] = self.centre[j] + self.sums[j] / self.size
        return result

    def cov(self):
        """The sample covariance, with divisor ``size - 1``."""
        if self.size < 2:
            raise ValueError("a covariance needs two rows")
        if not self.has_products:
            self.refresh_products()
        cdef cnp.npy_intp[2] shape = [self.n, self.n]
        cdef cnp.ndarray result = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)
        cdef double *out = <double *>cnp.PyArray_DATA(result)
        cdef const double *products = &self.products[0, 0]
        cdef double *drift = self.deviation
        cdef Py_ssize_t n = self.n, i, j
        cdef double divisor = 1.0 / (self.size - 1), root = 1.0 / sqrt(self.size)
        for j in range(n):
            drift[j] = self.sums[j] * root
        for i in range(n):
            for j in range(n):
                out[i * n + j] = (products[i * n + j] - drift[i] * drift[j]) * divisor
        return result

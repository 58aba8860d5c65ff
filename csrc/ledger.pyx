"""The books of a backtest: drift, self-financing trades and their costs."""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, copysign
from libc.stdint cimport int64_t

from fastport._kernels.inline cimport spend

cnp.import_array()


cdef class Ledger:
    """Starts from 1 in cash on price row `first`. ``returns[t]`` leads from price row t to row t + 1.

    Order k trades to the weights ``targets[k]`` at the close of row ``due[k]``, which must rise with k.
    The caller may write a target at any time before `advance` leaves that row. Cash earns nothing.
    """

    cdef const double[:, ::1] returns, targets
    cdef const int64_t[::1] due
    cdef double[::1] middle, half, amounts, wealth_out, gross_out, costs_out
    cdef double[:, ::1] trades_out
    cdef double cash, total, kept
    cdef Py_ssize_t n, first, order, work
    cdef readonly Py_ssize_t row
    cdef readonly object wealth, gross_wealth, costs, trades

    def __cinit__(self, const double[:, ::1] returns not None, Py_ssize_t first,
                  const double[:, ::1] targets not None, const int64_t[::1] due not None,
                  const double[::1] buy not None, const double[::1] sell not None):
        self.n = returns.shape[1]
        if not (self.n == targets.shape[1] == buy.shape[0] == sell.shape[0] > 0
                and due.shape[0] <= targets.shape[0] and 0 <= first <= returns.shape[0]):
            raise ValueError("returns, targets, rows and costs must agree in shape")
        self.returns, self.targets, self.due = returns, targets, due
        self.middle, self.half = 0.5 * np.subtract(buy, sell), 0.5 * np.add(buy, sell)
        self.first = self.row = first
        self.cash = self.total = self.kept = 1.0
        self.amounts = np.zeros(self.n)
        self.wealth_out = self.wealth = np.zeros(returns.shape[0] + 1 - first)
        self.gross_out = self.gross_wealth = np.zeros(len(self.wealth))
        self.costs_out = self.costs = np.zeros(len(self.wealth))
        self.trades_out = self.trades = np.empty((due.shape[0], self.n))

    cdef double after_costs(self, const double *target) noexcept nogil:
        """The wealth v left after trading, which solves ``v + cost(v * target - amounts) = total``.

        The left side is convex and piecewise linear, so Newton's method from v = total falls onto the
        root exactly, once no trade changes direction. Returns 0 if no positive v pays for the trades.
        """
        cdef double left = self.total, slope, level, rate, root, bought
        cdef Py_ssize_t n = self.n, j, _
        cdef const double *amounts = &self.amounts[0]
        cdef const double *middle = &self.middle[0]
        cdef const double *half = &self.half[0]
        for _ in range(n + 2):
            slope, level = 1.0, self.total
            for j in range(n):
                bought = left * target[j] - amounts[j]
                rate = middle[j] + copysign(half[j], bought)  # buy, or minus sell, without a branch
                slope += rate * target[j]
                level += rate * amounts[j]
            if slope <= 0.0 or level <= 0.0:
                return 0.0
            root = level / slope
            if root >= left:
                break
            left = root
        return left

    cdef bint close(self) noexcept nogil:
        """Trade if an order is due, and record the row."""
        cdef const double *target
        cdef double *trades
        cdef double *amounts = &self.amounts[0]
        cdef double left, per_wealth = 1.0 / self.total, invested = 0.0
        cdef Py_ssize_t n = self.n, j, line = self.row - self.first
        if self.order < self.due.shape[0] and self.due[self.order] == self.row:
            target, trades = &self.targets[self.order, 0], &self.trades_out[self.order, 0]
            left = self.after_costs(target)
            if not left > 0.0:
                return False
            for j in range(n):
                trades[j] = (left * target[j] - amounts[j]) * per_wealth
                amounts[j] = left * target[j]
                invested += amounts[j]
            self.costs_out[line] = self.total - left
            self.kept *= left / self.total
            self.cash, self.total = left - invested, left
            self.order += 1
        self.wealth_out[line] = self.total
        self.gross_out[line] = self.total / self.kept  # costs scale every holding alike
        return True

    cdef bint drift(self) noexcept nogil:
        cdef double *amounts = &self.amounts[0]
        cdef const double *returns = &self.returns[self.row, 0]
        cdef double invested = 0.0
        cdef Py_ssize_t n = self.n, j
        for j in range(n):
            amounts[j] += amounts[j] * returns[j]
            invested += amounts[j]
        self.total = self.cash + invested
        self.row += 1
        return 0.0 < self.total < INFINITY

    def advance(self, Py_ssize_t row):
        """Close every row before `row`, and drift into it. One past the last price row closes the books.

        Returns False, with `row` left where it happened, if wealth is no longer positive and finite.
        """
        cdef Py_ssize_t last = self.returns.shape[0]
        cdef bint solvent = True
        if not self.row <= row <= last + 1:
            raise ValueError("the ledger moves forward, inside the table")
        with nogil:
            while solvent and self.row < min(row, last):
                solvent = self.close() and self.drift()
                spend(&self.work, 8 * self.n)
            if solvent and row > last:
                solvent = self.close()
        return solvent

    def held(self):
        """The holdings as fractions of wealth, before this row's trade."""
        cdef cnp.npy_intp n = self.n, j
        cdef cnp.ndarray result = cnp.PyArray_EMPTY(1, &n, cnp.NPY_DOUBLE, 0)
        cdef double *out = <double *>cnp.PyArray_DATA(result)
        for j in range(n):
            out[j] = self.amounts[j] / self.total
        return result

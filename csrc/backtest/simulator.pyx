"""The backtest's loop over bars: it gets targets, smooths them, applies the no-trade band, and records."""

import numpy as np

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from fastport._kernels.inline cimport spend
from fastport._kernels.ledger cimport LEAVES, Ledger, BarTerms
from fastport._kernels.orders cimport ABSENT, Orders
from fastport._kernels.policies cimport Policy
from fastport._kernels.program cimport data, doubles, empty, zeros

cnp.import_array()

cdef enum:  # the bits of a bar's flag
    TARGET = 1
    CHECK = 2

cdef enum:  # why `run` has stopped
    DONE, ASKS, RUINED


cdef struct Rows:  # a row for each bar, or with step 0 one for all
    const double *values
    Py_ssize_t step


cdef Rows rows_of(object array, Py_ssize_t count, Py_ssize_t width) except *:
    if array is None:
        return Rows(NULL, 0)
    cdef bint one = len(array) == 1
    return Rows(doubles(array, width if one else count * width), 0 if one else width)


cdef inline const double *row_of(Rows rows, Py_ssize_t line) noexcept nogil:
    return rows.values + line * rows.step if rows.step else rows.values


cdef const unsigned char *bytes_of(object array, Py_ssize_t size) except NULL:
    if not (cnp.PyArray_Check(array) and cnp.PyArray_TYPE(array) == cnp.NPY_UINT8
            and cnp.PyArray_ISCARRAY_RO(array) and cnp.PyArray_SIZE(array) == size):
        raise ValueError(f"expected a contiguous uint8 array of {size} values")
    return <const unsigned char *>cnp.PyArray_DATA(array)


@cython.final
cdef class Simulator:
    """Takes bars in batches, of which the first begins with the first decision.

    Without a `policy`, `run` stops for each target, until it is given an `answer`. A negative `band` is none.
    `in_shares` and `most` are as for `Orders`. With `drifts`, the targets that are smoothed move with the
    prices.
    """

    cdef Ledger ledger
    cdef Orders pending
    cdef Policy policy
    cdef object memory, batch, record, marked, fill_marks
    cdef Py_ssize_t n, smoothing, age, aimed, count, n_targets, n_orders, n_trades, work
    cdef double band
    cdef bint to_edge, drifts, asks, asked, holds, ruined
    cdef BarTerms terms
    cdef double *targets
    cdef double *aim
    cdef const unsigned char *aim_marks
    cdef const double *returns
    cdef const double *actual
    cdef const unsigned char *states
    cdef const unsigned char *flags
    cdef Rows buy, sell, depth, shorting, interest, borrowing
    cdef double *money
    cdef double *holdings
    cdef double *orders
    cdef double *trades
    cdef unsigned char *marks
    cdef int64_t *lines
    cdef readonly Py_ssize_t line
    cdef readonly bint hindered  # whether a halt, a forced sale or lack of cash changed a fill of this batch

    def __cinit__(self, Ledger ledger not None, Policy policy, Py_ssize_t smoothing, double band, bint to_edge,
                  Py_ssize_t lag, bint in_shares=False, double most=1.0, bint drifts=False):
        cdef Py_ssize_t n = ledger.n
        if smoothing < 1 or lag < 0 or (policy is not None and policy.n != n):
            raise ValueError("the policy must fit the ledger, and the smoothing and the lag must be in range")
        self.ledger, self.policy, self.asks, self.n = ledger, policy, policy is None, n
        self.smoothing, self.band, self.to_edge, self.drifts = smoothing, band, to_edge, drifts and smoothing > 1
        self.pending, self.memory = Orders(ledger, lag, in_shares, most), np.zeros((smoothing + 1, n))
        self.aim = data(self.memory)
        self.targets = self.aim + n

    def load(self, returns, states, flags, terms, actual=None):
        """The next bars: the returns into them, their assets' states or None, and their flags.

        `terms` are buy, sell, depth, shorting, interest and borrowing, each with one row or one for every
        bar; the middle two may be None. `actual` replaces the holdings that drift into each bar.
        """
        cdef Py_ssize_t count = len(flags), n = self.n, checks = 0, line
        if self.line < self.count and not self.ruined:
            raise ValueError("the last bars are not done")
        self.count = self.line = self.n_orders = self.n_trades = 0
        self.hindered = False
        buy, sell, depth, shorting, interest, borrowing = terms
        if count < 1 or buy is None or sell is None or interest is None or borrowing is None:
            raise ValueError("there must be a bar, with its rates")
        self.batch = returns, states, flags, tuple(terms), actual
        self.returns, self.flags = doubles(returns, count * n), bytes_of(flags, count)
        self.states, self.actual = NULL, NULL
        if states is not None:
            self.states = bytes_of(states, count * n)
        if actual is not None:
            self.actual = doubles(actual, n)
        self.buy, self.sell = rows_of(buy, count, n), rows_of(sell, count, n)
        self.depth, self.shorting = rows_of(depth, count, n), rows_of(shorting, count, n)
        self.interest, self.borrowing = rows_of(interest, count, 1), rows_of(borrowing, count, 1)
        for line in range(count):
            checks += (self.flags[line] & CHECK) != 0
        most = min(checks + self.pending.n_placed - self.pending.n_filled, count)
        most = most if states is None and depth is None and not self.ledger.waits else count
        block = np.empty((count + checks + most, n))  # as one, which an allocator keeps and maps in large pages
        self.record = (np.empty((4, count)), block[:count], block[count : count + checks], block[count + checks :],
                       np.empty((3, count), np.int64))
        self.money, self.holdings, self.orders = data(self.record[0]), data(self.record[1]), data(self.record[2])
        self.trades, self.lines = data(self.record[3]), <int64_t *>cnp.PyArray_DATA(self.record[4])
        if self.asks:
            self.fill_marks = np.empty((most, n), np.uint8)
            self.marks = <unsigned char *>cnp.PyArray_DATA(self.fill_marks)
        self.count = count

    cdef double *next_target(self) noexcept nogil:
        return self.targets + self.n_targets % self.smoothing * self.n

    cdef void retarget(self) noexcept nogil:
        """Aim at the mean of the last targets, of which `next_target` has just been written."""
        cdef Py_ssize_t n = self.n, count, k, j
        self.n_targets, self.aimed = self.n_targets + 1, self.age
        count = min(self.n_targets, self.smoothing)
        memcpy(self.aim, self.targets, n * sizeof(double))
        for k in range(1, count):
            for j in range(n):
                self.aim[j] += self.targets[k * n + j]
        for j in range(n if count > 1 else 0):
            self.aim[j] /= count
        self.work += count * n

    cdef void drift_targets(self, const double *returns, double carry) noexcept nogil:
        """Each as if it were the portfolio, which earns `carry` of its wealth beside its returns."""
        cdef Py_ssize_t n = self.n, count = min(self.n_targets, self.smoothing), k, j
        cdef double *target
        cdef double growth
        for k in range(count):
            target, growth = self.targets + k * n, 1.0 + carry
            for j in range(n):
                growth += target[j] * returns[j]
            for j in range(n if growth > 0.0 else 0):
                target[j] *= 0.0 if self.is_sold(j) else (1.0 + returns[j]) / growth
        self.work += 2 * count * n

    cdef bint is_sold(self, Py_ssize_t j) noexcept nogil:
        """Whether it leaves on this bar, and is sold for that."""
        return self.ledger.sells and self.terms.states != NULL and self.terms.states[j] == LEAVES

    cdef double distance(self, Ledger ledger) noexcept nogil:
        """The furthest that an asset which can trade is from what an order would give it."""
        cdef double most = 0.0, over = 0.0, longs = 0.0, scale = 1.0, per_wealth = 1.0 / ledger.total
        cdef const double *funded = self.ledger.funded
        cdef Py_ssize_t j
        for j in range(self.n if self.terms.states != NULL or self.terms.depth != NULL else 0):
            if self.ledger.is_locked(&self.terms, j):
                over += funded[j] * ((0.0 if self.is_sold(j) else ledger.amounts[j] * per_wealth)
                                     - self.aim[j])
            else:
                longs += funded[j] * max(self.aim[j], 0.0)
        if over > 0.0 and longs > 0.0:
            scale = max(1.0 - over / longs, 0.0)
        for j in range(self.n):
            if not self.ledger.is_locked(&self.terms, j):
                most = max(most, fabs(ledger.amounts[j] * per_wealth
                                      - self.aim[j] * (scale if self.aim[j] > 0.0 and funded[j] else 1.0)))
        return most

    cdef void check(self) noexcept nogil:
        """Place an order; but under a band, only if an asset is outside it, and no order for weights is pending."""
        cdef Py_ssize_t n = self.n, j
        cdef double *order = self.orders + self.n_orders * n
        cdef double most = 0.0, per_wealth = 1.0 / self.ledger.total
        cdef const double *amounts = self.ledger.amounts
        if self.band >= 0.0 and self.pending.n_placed:
            if self.pending.n_placed == self.pending.n_filled:
                most = self.distance(self.ledger)
            elif self.pending.in_shares:
                self.pending.foresee(&self.terms)
                if self.pending.plan.total > 0.0:
                    amounts, per_wealth = self.pending.plan.amounts, 1.0 / self.pending.plan.total
                    most = self.distance(self.pending.plan)
            if not most > self.band + 1e-12:
                return
        memcpy(order, self.aim, n * sizeof(double))
        for j in range(n if self.to_edge and most else 0):
            order[j] += (amounts[j] * per_wealth - self.aim[j]) * (self.band / most)
        self.pending.place(&self.terms, order, self.aim_marks, self.age, self.aimed)
        self.lines[self.n_orders], self.n_orders = self.line, self.n_orders + 1
        self.work += 16 * n * (self.pending.n_placed - self.pending.n_filled - 1)

    cdef void close(self) noexcept nogil:
        cdef Py_ssize_t n = self.n, row = self.n_trades, j
        if self.pending.fill(&self.terms, self.age, self.trades + row * n):
            self.lines[self.count + row], self.lines[2 * self.count + row] = self.line, self.pending.decided
            for j in range(n if self.asks else 0):
                self.marks[row * n + j] = self.pending.marks[j]
                self.hindered |= (self.pending.marks[j] & ~ABSENT) != 0
            self.n_trades += 1

    cdef void open(self) noexcept nogil:
        cdef const double *returns
        cdef double invested = 0.0
        cdef Py_ssize_t j
        self.ledger.paid, self.holds = 0.0, False
        self.money[3 * self.count + self.line] = self.ledger.carry
        if self.age:
            returns = self.returns + self.line * self.n
            if self.drifts:
                self.drift_targets(returns, self.ledger.carry / self.ledger.total)
            self.ledger.drift(returns)
            if self.pending.in_shares:
                self.pending.drift(returns)
                self.work += self.n * (self.pending.n_placed - self.pending.n_filled)
            if not self.asks:
                self.policy.observe(returns, self.ledger.total, self.age)
        if self.actual != NULL:
            for j in range(self.n):
                self.ledger.amounts[j] = self.actual[j] * self.ledger.total
                invested += self.ledger.amounts[j]
            self.ledger.cash = self.ledger.total - invested
        self.money[self.count + self.line] = self.ledger.total / self.ledger.kept

    cdef int proceed(self) except -1 nogil:
        cdef Py_ssize_t n = self.n, line, j
        cdef double per_wealth
        while self.line < self.count and not self.ruined:
            line = self.line
            if not self.asked:
                self.terms = BarTerms(self.states, row_of(self.buy, line), row_of(self.sell, line),
                                      row_of(self.depth, line), row_of(self.shorting, line),
                                      row_of(self.interest, line)[0], row_of(self.borrowing, line)[0])
                if self.states != NULL:
                    self.terms.states += line * n
                self.open()
            if 0.0 < self.ledger.total < INFINITY:
                if self.flags[line] & TARGET and not self.asked:
                    if self.asks:
                        self.asked = self.holds = True
                        return ASKS
                    self.policy.target(self.ledger.total, self.age, self.next_target())
                    self.retarget()
                if self.flags[line] & CHECK and self.n_targets and not self.holds:
                    self.check()
                self.close()
                self.ledger.accrue(&self.terms)
            self.ruined, self.asked = not 0.0 < self.ledger.total < INFINITY, False
            self.money[line], self.money[2 * self.count + line] = self.ledger.total, self.ledger.paid
            per_wealth = 0.0 if self.ruined else 1.0 / self.ledger.total
            for j in range(n):
                self.holdings[line * n + j] = self.ledger.amounts[j] * per_wealth
            self.line, self.age = line + 1, self.age + 1
            spend(&self.work, 16 * n)
        return RUINED if self.ruined else DONE

    def run(self):
        """Whether it has stopped at `line` for a target. Left without an answer, that bar places no order."""
        cdef int reason
        if self.count * self.n < 10_000 or (self.asks and self.line + 1 < self.count and self.flags[self.line + 1]):
            return self.proceed() == ASKS  # too short to give up the GIL
        with nogil:
            reason = self.proceed()
        return reason == ASKS

    cdef int require_stop(self) except -1:
        if not self.asked:
            raise ValueError("no target is asked for")
        return 0

    def untradable(self):
        """At a stop: whether each asset cannot be traded on this bar, or None if all can."""
        cdef Py_ssize_t j
        cdef unsigned char *out = NULL
        self.require_stop()
        found = None
        for j in range(self.n if self.terms.states != NULL or self.terms.depth != NULL else 0):
            if self.ledger.is_locked(&self.terms, j):
                if out == NULL:
                    found = np.zeros(self.n, bool)
                    out = <unsigned char *>cnp.PyArray_DATA(found)
                out[j] = 1
        return found

    def planned(self):
        """At a stop: the weights after this bar's forced sales and the pending orders, at this bar's prices."""
        cdef cnp.ndarray result = empty(self.n)
        cdef double *out = data(result)
        cdef Ledger ledger = self.ledger
        cdef Py_ssize_t j
        self.require_stop()
        if self.pending.n_filled < self.pending.n_placed:
            self.pending.foresee(&self.terms)
            ledger = self.pending.plan if self.pending.plan.total > 0.0 else ledger
        for j in range(self.n):
            out[j] = 0.0 if self.is_sold(j) else ledger.amounts[j] / ledger.total
        return result

    def basis(self):
        """At a stop: what a strategy trades from. That is `planned`, or if targets drift, the last of them."""
        if not (self.drifts and self.n_targets):
            return self.planned()
        return self.memory[1 + (self.n_targets - 1) % self.smoothing].copy()

    def answer(self, weights, marks=None):
        """The target. `marks` have the bits FIXED, ABSENT and SOLD of each asset, and must stay as they are."""
        if not (self.asked and self.holds):
            raise ValueError("no target is asked for")
        memcpy(self.next_target(), doubles(weights, self.n), self.n * sizeof(double))
        self.aim_marks = NULL
        if marks is not None:
            self.aim_marks = bytes_of(marks, self.n)
        self.retarget()
        self.marked, self.holds = marks, False

    def smoothed(self):
        """The mean of the last targets."""
        return self.memory[0].copy()

    def amend(self, weights):
        """After an answer: aim at these instead. Earlier targets that drift move too, so that this is their mean."""
        cdef const double *given = doubles(weights, self.n)
        cdef Py_ssize_t n = self.n, count = min(self.n_targets, self.smoothing), k, j
        self.require_stop()
        for k in range(count if self.drifts else 0):
            for j in range(0 if k == (self.n_targets - 1) % self.smoothing else n):
                self.targets[k * n + j] += (given[j] - self.aim[j]) * count / (count - 1)
        memcpy(self.aim, given, n * sizeof(double))

    def fills(self):
        """For each row of the trades: the bars from the first decision to its order's target, and the marks."""
        return self.record[4][2, : self.n_trades], self.fill_marks[: self.n_trades]

    def recorded(self):
        """The record of this batch.

        Wealth, gross wealth, costs and interest as rows; holdings; orders and their bars; trades and their
        bars.
        """
        money, holdings, orders, trades, lines = self.record
        return (money[:, : self.line], holdings[: self.line], orders[: self.n_orders], lines[0, : self.n_orders],
                trades[: self.n_trades], lines[1, : self.n_trades])

    def over_paths(self, paths):
        """Run the batch afresh on each path, which has the returns into every bar but the first.

        Gives a row for each: final wealth, the largest drawdown, costs, and the sizes of trades.
        """
        cdef Py_ssize_t count = len(paths), n = self.n, size = (self.count - 1) * n, path, line, j
        cdef const double *values = doubles(paths, count * size)
        if self.asks or self.count < 2:
            raise ValueError("paths need a policy, and a stretch of two bars")
        results, returns = np.zeros((count, 4)), zeros(size + n)
        cdef double *out = data(results)
        cdef double *own = data(returns)
        cdef double peak
        self.batch, self.returns = (self.batch, returns), own
        with nogil:
            for path in range(count):
                memcpy(own + n, values + path * size, size * sizeof(double))
                self.line = self.age = self.n_targets = 0
                self.n_orders, self.n_trades, self.ruined, peak = 0, 0, False, 1.0
                self.ledger.reset()
                self.pending.reset()
                self.policy.reset()
                self.proceed()
                for line in range(self.line):
                    peak = max(peak, self.money[line])
                    out[1] = max(out[1], 1.0 - self.money[line] / peak)
                    out[2] += self.money[2 * self.count + line]
                for j in range(self.n_trades * n):
                    out[3] += fabs(self.trades[j])
                out[0] = self.ledger.total
                out += 4
        return results

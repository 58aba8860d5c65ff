"""From bar to bar: targets, their smoothing, the band, the orders in waiting, and the record."""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from fastport._kernels.inline cimport spend
from fastport._kernels.ledger cimport Ledger, Terms
from fastport._kernels.policies cimport Policy
from fastport._kernels.program cimport data, doubles, zeros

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


cdef class Desk:
    """Takes bars in stretches, of which the first begins with the first decision.

    Without a `policy`, `run` stops for each target, until it is given an `answer`. A negative `band` is none.
    """

    cdef Ledger ledger
    cdef Policy policy
    cdef object memory, due_memory, stretch, record
    cdef Py_ssize_t n, smoothing, lag, age, count, n_targets, n_placed, n_filled, n_orders, n_trades, work
    cdef double band
    cdef bint to_edge, asks, asked, holds, ruined
    cdef double *targets
    cdef double *aim
    cdef double *queue
    cdef double *order
    cdef int64_t *due
    cdef const double *returns
    cdef const double *actual
    cdef const unsigned char *states
    cdef const unsigned char *flags
    cdef Rows buy, sell, depth, shorting, interest, borrowing
    cdef double *money
    cdef double *holdings
    cdef double *orders
    cdef double *trades
    cdef int64_t *lines
    cdef readonly Py_ssize_t line

    def __cinit__(self, Ledger ledger not None, Policy policy, Py_ssize_t smoothing, double band, bint to_edge,
                  Py_ssize_t lag):
        cdef Py_ssize_t n = ledger.n
        if smoothing < 1 or lag < 0 or (policy is not None and policy.n != n):
            raise ValueError("the policy must fit the ledger, and the smoothing and the lag must be in range")
        self.ledger, self.policy, self.asks, self.n = ledger, policy, policy is None, n
        self.smoothing, self.band, self.to_edge, self.lag = smoothing, band, to_edge, lag
        self.memory, self.due_memory = np.zeros((smoothing + lag + 3, n)), np.zeros(lag + 1, np.int64)
        self.aim, self.due = data(self.memory), <int64_t *>cnp.PyArray_DATA(self.due_memory)
        self.order, self.targets, self.queue = self.aim + n, self.aim + 2 * n, self.aim + (2 + smoothing) * n

    def load(self, returns, states, flags, terms, actual=None):
        """The next bars: the returns into them, their assets' states or None, and their flags.

        `terms` are buy, sell, depth, shorting, interest and borrowing, each with one row or one for every
        bar; the middle two may be None. `actual` replaces the holdings that drift into each bar.
        """
        cdef Py_ssize_t count = len(flags), n = self.n, checks = 0, line
        if self.line < self.count and not self.ruined:
            raise ValueError("the last bars are not done")
        self.count = self.line = self.n_orders = self.n_trades = 0
        buy, sell, depth, shorting, interest, borrowing = terms
        if count < 1 or buy is None or sell is None or interest is None or borrowing is None:
            raise ValueError("there must be a bar, with its rates")
        self.stretch = returns, states, flags, tuple(terms), actual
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
        most = min(checks + self.n_placed - self.n_filled, count)
        most = most if states is None and depth is None and not self.ledger.waits else count
        block = np.empty((count + checks + most, n))  # as one, which an allocator keeps and maps in large pages
        self.record = (np.empty((4, count)), block[:count], block[count : count + checks], block[count + checks :],
                       np.empty((2, count), np.int64))
        self.money, self.holdings, self.orders = data(self.record[0]), data(self.record[1]), data(self.record[2])
        self.trades, self.lines = data(self.record[3]), <int64_t *>cnp.PyArray_DATA(self.record[4])
        self.count = count

    cdef double *next_target(self) noexcept nogil:
        return self.targets + self.n_targets % self.smoothing * self.n

    cdef void retarget(self) noexcept nogil:
        """Aim at the mean of the last targets, of which `next_target` has just been written."""
        cdef Py_ssize_t n = self.n, count, k, j
        self.n_targets += 1
        count = min(self.n_targets, self.smoothing)
        memcpy(self.aim, self.targets, n * sizeof(double))
        for k in range(1, count):
            for j in range(n):
                self.aim[j] += self.targets[k * n + j]
        for j in range(n if count > 1 else 0):
            self.aim[j] /= count
        self.work += count * n

    cdef void check(self, const Terms *terms) noexcept nogil:
        """Place an order; but under a band, only if none is waiting and an asset that can trade is outside."""
        cdef Py_ssize_t n = self.n, slot = self.n_placed % (self.lag + 1), j
        cdef double *order = self.queue + slot * n
        cdef double most = 0.0, per_wealth = 1.0 / self.ledger.total
        if self.band >= 0.0 and self.n_placed:
            for j in range(n if self.n_placed == self.n_filled else 0):
                if not self.ledger.is_locked(terms, j):
                    most = max(most, fabs(self.ledger.amounts[j] * per_wealth - self.aim[j]))
            if not most > self.band + 1e-12:
                return
        memcpy(order, self.aim, n * sizeof(double))
        for j in range(n if self.to_edge and most else 0):
            order[j] += (self.ledger.amounts[j] * per_wealth - self.aim[j]) * (self.band / most)
        memcpy(self.orders + self.n_orders * n, order, n * sizeof(double))
        self.due[slot], self.lines[self.n_orders] = self.age + self.lag, self.line
        self.n_placed, self.n_orders = self.n_placed + 1, self.n_orders + 1

    cdef void close(self, const Terms *terms) noexcept nogil:
        cdef Py_ssize_t n = self.n, slot = self.n_filled % (self.lag + 1)
        cdef double *trades = self.trades + self.n_trades * n
        cdef double before = self.ledger.total
        cdef bint due = self.n_filled < self.n_placed and self.due[slot] == self.age
        cdef bint sold = self.ledger.sell_leavers(terms, trades)
        if due:
            memcpy(self.order, self.queue + slot * n, n * sizeof(double))
            self.n_filled += 1
        due = (due or self.ledger.can_resume(terms)) and self.ledger.total > 0.0
        if due:
            if not sold:
                memset(trades, 0, n * sizeof(double))
            self.ledger.trade(terms, self.order, before, trades)
        if due or sold:
            self.lines[self.count + self.n_trades] = self.line
            self.n_trades += 1
            self.ledger.kept *= self.ledger.total / before

    cdef void open(self) noexcept nogil:
        cdef const double *returns
        cdef double invested = 0.0
        cdef Py_ssize_t j
        self.ledger.paid, self.holds = 0.0, False
        self.money[3 * self.count + self.line] = self.ledger.carry
        if self.age:
            returns = self.returns + self.line * self.n
            self.ledger.drift(returns)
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
        cdef Terms terms
        cdef double per_wealth
        while self.line < self.count and not self.ruined:
            line = self.line
            if not self.asked:
                self.open()
            terms = Terms(self.states, row_of(self.buy, line), row_of(self.sell, line), row_of(self.depth, line),
                          row_of(self.shorting, line), row_of(self.interest, line)[0],
                          row_of(self.borrowing, line)[0])
            if self.states != NULL:
                terms.states += line * n
            if 0.0 < self.ledger.total < INFINITY:
                if self.flags[line] & TARGET and not self.asked:
                    if self.asks:
                        self.asked = self.holds = True
                        return ASKS
                    self.policy.target(self.ledger.total, self.age, self.next_target())
                    self.retarget()
                if self.flags[line] & CHECK and self.n_targets and not self.holds:
                    self.check(&terms)
                self.close(&terms)
                self.ledger.accrue(&terms)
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

    def answer(self, weights):
        if not (self.asked and self.holds):
            raise ValueError("no target is asked for")
        memcpy(self.next_target(), doubles(weights, self.n), self.n * sizeof(double))
        self.retarget()
        self.holds = False

    def recorded(self):
        """Of the stretch: wealth, gross wealth, costs and interest as rows; holdings; orders and their lines;
        trades and theirs."""
        money, holdings, orders, trades, lines = self.record
        return (money[:, : self.line], holdings[: self.line], orders[: self.n_orders], lines[0, : self.n_orders],
                trades[: self.n_trades], lines[1, : self.n_trades])

    def over_paths(self, paths):
        """Run the stretch afresh on each path, which has the returns into every bar but the first.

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
        self.stretch, self.returns = (self.stretch, returns), own
        with nogil:
            for path in range(count):
                memcpy(own + n, values + path * size, size * sizeof(double))
                self.line = self.age = self.n_targets = self.n_placed = self.n_filled = 0
                self.n_orders, self.n_trades, self.ruined, peak = 0, 0, False, 1.0
                self.ledger.reset()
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

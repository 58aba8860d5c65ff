"""Pending orders: those placed but not yet filled, the holdings that they will leave, and their fills."""

import numpy as np

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from fastport._kernels.inline cimport largest
from fastport._kernels.ledger cimport Ledger, BarTerms
from fastport._kernels.program cimport data

cnp.import_array()


@cython.final
cdef class Orders:
    """A queue. With `in_shares`, each order after the first purchase fixes its shares when it is placed.

    Purchases of shares then shrink to keep what is invested within `most` of wealth, or the target's own sum.

    Each order has a row of `targets`, of the value `bought` at the latest prices, and of `marks`; and in `times`
    the bars of its fill and of its decision. Row 0 is the order that was filled last, with what is left of it.
    Until something is `marked`, all the marks are 0.
    """

    def __cinit__(self, Ledger ledger not None, Py_ssize_t lag, bint in_shares, double most):
        cdef Py_ssize_t n = ledger.n, rows = lag + 2
        if lag < 0:
            raise ValueError("the lag must be in range")
        self.ledger, self.n, self.lag, self.in_shares, self.most = ledger, n, lag, in_shares and lag > 0, most
        self.plan = ledger.alike() if lag else ledger
        self.memory = np.zeros((2 * rows + 1, n)), np.zeros((rows, n), np.uint8), np.zeros((rows, 2), np.int64)
        self.targets = data(self.memory[0])
        self.bought, self.spare = self.targets + rows * n, self.targets + 2 * rows * n
        self.marks = <unsigned char *>cnp.PyArray_DATA(self.memory[1])
        self.times = <int64_t *>cnp.PyArray_DATA(self.memory[2])
        self.reset()

    cdef void reset(self) noexcept nogil:
        self.n_placed, self.n_filled, self.opening, self.decided, self.to_weights = 0, 0, 0, 0, True

    cdef Py_ssize_t slot(self, Py_ssize_t number) noexcept nogil:
        return 1 + number % (self.lag + 1) if self.lag else 1

    cdef void drift(self, const double *returns) noexcept nogil:
        cdef Py_ssize_t n = self.n, number, j
        cdef double *bought
        for number in range(self.n_filled - 1, self.n_placed if self.in_shares else -1):
            bought = self.bought + (0 if number < self.n_filled else self.slot(number) * n)
            for j in range(n):
                bought[j] += bought[j] * returns[j]

    cdef void foresee(self, const BarTerms *terms) noexcept nogil:
        """Set `plan` to the ledger after this bar's forced sales and all pending orders, at its prices."""
        cdef Py_ssize_t n = self.n, number, row
        self.plan.copy(self.ledger)
        self.plan.sell_leavers(terms, self.spare)
        for number in range(self.n_filled, self.n_placed):
            row = self.slot(number) * n
            if not self.plan.total > 0.0:
                break
            if self.in_shares and number > self.opening:
                self.plan.trade_shares(terms, self.targets + row, self.bought + row, self.most, 1.0, self.spare)
            else:
                self.plan.trade(terms, self.targets + row, 1.0, self.spare)

    cdef void cancel_halted(self, const BarTerms *terms) noexcept nogil:
        """Take what cannot be traded now out of the pending orders, as `foresee` does."""
        cdef Py_ssize_t n = self.n, number, place, j
        cdef bint found
        for j in range(n if terms.states != NULL or terms.depth != NULL else 0):
            found = False
            for number in range(self.n_filled, self.n_placed if self.ledger.is_locked(terms, j) else 0):
                place = self.slot(number) * n + j
                found |= (self.bought[place] if number > self.opening else self.targets[place]) != 0.0
                if found:
                    self.marks[place], self.marked = self.marks[place] | UNFILLED, True
                self.bought[place] = 0.0
                if number <= self.opening:
                    self.targets[place] = 0.0

    cdef void place(self, const BarTerms *terms, const double *target, const unsigned char *marks,
                    int64_t now, int64_t decided) noexcept nogil:
        """It cancels what halts have left unfilled. `marks` may be NULL."""
        cdef Py_ssize_t n = self.n, slot = self.slot(self.n_placed), j
        cdef double *bought = self.bought + slot * n
        cdef bint waits = False
        self.ledger.waits = False
        memcpy(self.targets + slot * n, target, n * sizeof(double))
        if marks != NULL:
            memcpy(self.marks + slot * n, marks, n)
            self.marked = True
        elif self.marked:
            memset(self.marks + slot * n, 0, n)
        if self.in_shares and self.n_placed == self.opening:
            self.opening += largest(target, n) == 0.0
        elif self.in_shares:
            self.cancel_halted(terms)
            self.foresee(terms)
            memcpy(bought, self.plan.amounts, n * sizeof(double))
            if self.plan.total > 0.0:
                self.plan.trade(terms, target, 1.0, self.spare)
            for j in range(n if self.plan.waits else 0):
                if self.marks[slot * n + j] & FIXED:
                    self.plan.waiting[j] = 0.0
                waits |= self.plan.waiting[j] != 0.0
            for j in range(n):  # an order for a halted asset is at its last price, and so are those that it pays for
                if waits and (self.plan.waiting[j] or not self.plan.is_locked(terms, j)):
                    bought[j] = self.plan.total * target[j] - bought[j]
                elif self.plan.total > 0.0:
                    bought[j] = self.plan.amounts[j] - bought[j]
                else:  # its costs will take all the wealth
                    bought[j] = self.ledger.total * target[j] - bought[j]
        self.times[2 * slot], self.times[2 * slot + 1] = now + self.lag, decided
        self.n_placed += 1

    cdef void take_next(self) noexcept nogil:
        cdef Py_ssize_t n = self.n, slot = self.slot(self.n_filled), j
        cdef bint adds = self.ledger.waits and not self.to_weights
        memcpy(self.targets, self.targets + slot * n, n * sizeof(double))
        if self.marked:
            memcpy(self.marks, self.marks + slot * n, n)
        self.to_weights = not self.in_shares or self.n_filled <= self.opening
        self.decided = self.times[2 * slot + 1]
        for j in range(0 if self.to_weights else n):
            self.bought[j] = self.bought[slot * n + j] + (self.bought[j] if adds else 0.0)
        self.n_filled += 1

    cdef void mark(self, Py_ssize_t j, unsigned char bit) noexcept nogil:
        """On this fill, and on the pending orders, which were planned without it."""
        cdef Py_ssize_t number
        self.marks[j], self.marked = self.marks[j] | bit, True
        for number in range(self.n_filled, self.n_placed):
            self.marks[self.slot(number) * self.n + j] |= bit

    cdef bint fill(self, const BarTerms *terms, int64_t now, double *trades) noexcept nogil:
        """Whether there was a forced sale, a due order, or the end of a halt that one was waiting for.

        Only then are `trades` and the first row of `marks` this bar's.
        """
        cdef Py_ssize_t n = self.n, j
        cdef double before = self.ledger.total
        cdef bint due = self.n_filled < self.n_placed and self.times[2 * self.slot(self.n_filled)] == now
        cdef bint sold = self.ledger.sell_leavers(terms, trades)
        cdef bint locks = terms.states != NULL or terms.depth != NULL
        if due:
            self.take_next()
        due = (due or self.ledger.can_resume(terms)) and self.ledger.total > 0.0
        if not (due or sold):
            return False
        for j in range(n if sold else 0):
            if trades[j]:
                self.mark(j, SOLD)
        if due:
            if not sold:
                memset(trades, 0, n * sizeof(double))
            if self.to_weights:
                self.ledger.trade(terms, self.targets, before, trades)
            else:
                memcpy(self.spare, self.ledger.amounts, n * sizeof(double))
                self.ledger.trade_shares(terms, self.targets, self.bought, self.most, before, trades)
            for j in range(n if locks else 0):
                if self.marks[j] & FIXED:
                    self.ledger.waiting[j] = 0.0
                elif self.ledger.is_locked(terms, j) and (
                        self.targets[j] or self.ledger.amounts[j] if self.to_weights else self.bought[j]):
                    self.mark(j, UNFILLED)
            for j in range(n if self.ledger.shrunk else 0):
                self.marks[j], self.marked = self.marks[j] | SHRUNK, True
            for j in range(0 if self.to_weights else n):
                if self.ledger.waiting[j] or (self.ledger.shrunk and self.bought[j] > 0.0):
                    self.bought[j] -= self.ledger.amounts[j] - self.spare[j]
                else:
                    self.bought[j] = 0.0
            if self.n_filled < self.n_placed and self.times[2 * self.slot(self.n_placed - 1)] == now + self.lag:
                self.ledger.waits = False  # this bar's decision has seen the halt
        self.ledger.kept *= self.ledger.total / before
        return True

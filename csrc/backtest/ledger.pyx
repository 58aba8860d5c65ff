"""A backtest's accounting: holdings that drift with prices, self-financing trades, costs and interest."""

import numpy as np

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from fastport._kernels.program cimport data, doubles, empty, zeros
from fastport._kernels.simd cimport vector

cnp.import_array()

cdef enum:  # the rows of `sums`, which have a value for each asset and then one for cash
    PROFIT, COSTS, TRADED, RETURN, PRODUCT, N_SUMS

cdef double DUST = 1e-9  # a smaller trade is not made, where it would pay a fixed charge


@cython.final
cdef class Ledger:
    """Starts from 1 in cash. An asset that is not `funded` takes no money.

    A trade of x from a wealth of w pays ``square * x ** 2 / w + root * |x| ** 1.5 / sqrt(w) + fixed * w + ticket``,
    beside its bar's terms. With `sells`, an asset that leaves is sold at its last price.
    """

    def __cinit__(self, funded, square, root, fixed, ticket, bint sells):
        cdef Py_ssize_t n = len(funded), k
        if n < 1:
            raise ValueError("there must be an asset")
        self.n, self.sells, self.memory = n, sells, zeros(9 * n + N_SUMS * (n + 1))
        self.funded = data(self.memory)
        for k, values in enumerate((funded, square, root, fixed, ticket)):
            memcpy(self.funded + k * n, doubles(values, n), n * sizeof(double))
        self.square, self.root, self.fixed = self.funded + n, self.funded + 2 * n, self.funded + 3 * n
        self.ticket, self.amounts, self.wanted = self.funded + 4 * n, self.funded + 5 * n, self.funded + 6 * n
        self.locked, self.waiting, self.sums = self.funded + 7 * n, self.funded + 8 * n, self.funded + 9 * n
        self.plain = not self.memory[n : 5 * n].any()
        self.reset()

    cdef Ledger alike(self):
        """A new ledger with the same charges."""
        return Ledger(*self.memory[: 5 * self.n].reshape(5, self.n), self.sells)

    cdef void copy(self, Ledger other) noexcept nogil:
        """Copy the other ledger's holdings and cash."""
        memcpy(self.amounts, other.amounts, self.n * sizeof(double))
        self.cash, self.total = other.cash, other.total

    cdef void reset(self) noexcept nogil:
        memset(self.amounts, 0, (4 * self.n + N_SUMS * (self.n + 1)) * sizeof(double))
        self.cash = self.total = self.kept = 1.0
        self.carry, self.paid, self.waits = 0.0, 0.0, False

    cdef void drift(self, const double *returns) noexcept nogil:
        cdef Py_ssize_t n = self.n
        cdef double *gains = self.wanted  # and cash's, in the first entry of `locked`
        cdef double per_wealth = 1.0 / self.total
        gains[n] = self.carry
        self.cash += self.carry
        self.total = self.cash + vector.ledger.grow(n, returns, self.amounts, gains)
        vector.ledger.attribute(n + 1, gains, per_wealth, self.total * per_wealth - 1.0,
                                self.sums + PROFIT * (n + 1), self.sums + RETURN * (n + 1),
                                self.sums + PRODUCT * (n + 1))

    cdef bint is_locked(self, const BarTerms *terms, Py_ssize_t j) noexcept nogil:
        return (terms.states != NULL and terms.states[j] >= HALTED) or (
            terms.depth != NULL and not terms.depth[j] < INFINITY)

    cdef bint can_resume(self, const BarTerms *terms) noexcept nogil:
        """Whether an asset that the last order had to leave alone can be traded now."""
        cdef Py_ssize_t j
        cdef bint found = False
        for j in range(self.n if self.waits else 0):
            if terms.states != NULL and terms.states[j] >= LEAVES:
                self.waiting[j] = 0.0
            found |= self.waiting[j] != 0.0 and not self.is_locked(terms, j)
        return found

    cdef bint sell_leavers(self, const BarTerms *terms, double *trades) noexcept nogil:
        """Whether there were any. Only then is `trades` written."""
        cdef Py_ssize_t n = self.n, j
        cdef double before = self.total, cost, amount
        cdef bint found = False
        for j in range(n if self.sells and terms.states != NULL else 0):
            amount = self.amounts[j]
            if terms.states[j] == LEAVES and amount != 0.0:
                if not found:
                    memset(trades, 0, n * sizeof(double))
                cost = amount * (terms.sell[j] if amount > 0.0 else -terms.buy[j])
                found, trades[j], self.amounts[j] = True, -amount / before, 0.0
                self.cash, self.total, self.paid = self.cash + amount - cost, self.total - cost, self.paid + cost
                self.sums[COSTS * (n + 1) + j] += cost
                self.sums[TRADED * (n + 1) + j] += fabs(trades[j])
        return found

    cdef double after_rates(self, const BarTerms *terms, const double *target) noexcept nogil:
        """The wealth v left after trading, which solves ``v + cost(v * target - amounts) = total``.

        The left side is convex and piecewise linear, so Newton's method from v = total falls onto the
        root exactly, once no trade changes direction. Returns 0 if no positive v pays for the trades.
        """
        cdef double left = self.total, slope, level, root
        cdef double sums[3]
        cdef Py_ssize_t _
        for _ in range(self.n + 2):
            vector.ledger.rates(self.n, terms.buy, terms.sell, target, self.amounts, left, sums)
            slope, level = 1.0 + sums[0], self.total + sums[1]
            if slope <= 0.0 or level <= 0.0:
                return 0.0
            root = level / slope
            if root >= left:
                break
            if (left - root) * sums[2] < 1.0:
                return root
            left = root
        return left

    cdef double charge(self, const BarTerms *terms, Py_ssize_t j, double bought) noexcept nogil:
        cdef double size = fabs(bought), rate = terms.buy[j] if bought > 0.0 else terms.sell[j]
        if self.locked[j]:
            return 0.0
        if terms.depth != NULL:
            rate += terms.depth[j] * sqrt(size)
        if self.root[j]:
            rate += self.root[j] * sqrt(size / self.total)
        return size * (rate + self.square[j] * size / self.total) + self.fixed[j] * self.total + self.ticket[j]

    cdef double excess(self, const BarTerms *terms, const double *target, double left) noexcept nogil:
        """By how much `left` and the costs of reaching it exceed the wealth. Sets `wanted`.

        What locked assets hold beyond their targets is taken off the long positions, so it is not borrowed.
        """
        cdef double over = 0.0, longs = 0.0, costs = 0.0, scale = 1.0
        cdef Py_ssize_t j
        for j in range(self.n):
            over += self.locked[j] * self.funded[j] * (self.amounts[j] - left * target[j])
            longs += (1.0 - self.locked[j]) * self.funded[j] * max(left * target[j], 0.0)
        if over > 0.0 and longs > 0.0:
            scale = max(1.0 - over / longs, 0.0)
        self.shrunk = scale < 1.0 - DUST
        for j in range(self.n):
            self.wanted[j] = left * target[j] * (scale if target[j] > 0.0 and self.funded[j] else 1.0)
            if self.locked[j]:
                self.wanted[j] = self.amounts[j]
            costs += self.charge(terms, j, self.wanted[j] - self.amounts[j])
        return left - self.total + costs

    cdef double after_charges(self, const BarTerms *terms, const double *target) noexcept nogil:
        """As `after_rates`, for any charges, by the Illinois method."""
        cdef double last = self.total, left, before = self.excess(terms, target, last), now, latest, middle
        cdef Py_ssize_t _
        left = max(last - before, 0.0)
        now = self.excess(terms, target, left)
        if now > 2e-16 * self.total:
            last, before, left = left, now, 0.0
            now = self.excess(terms, target, left)
        if not now <= 2e-16 * self.total:
            return 0.0
        for _ in range(200):
            if fabs(now) <= 2e-16 * self.total or fabs(left - last) <= 4e-16 * left:
                break
            middle = left - now * (left - last) / (now - before)
            latest = self.excess(terms, target, middle)
            last, before = (left, now) if latest * now < 0.0 else (last, 0.5 * before)
            left, now = middle, latest
        return left

    cdef void trade(self, const BarTerms *terms, const double *target, double before,
                    double *trades) noexcept nogil:
        """To target weights. Adds to `trades`, as fractions of `before`. Unless they can be paid for, wealth is 0."""
        cdef Py_ssize_t n = self.n, j
        cdef double *amounts = self.amounts
        cdef bint plain = self.plain and terms.depth == NULL
        self.waits = self.shrunk = False
        for j in range(0 if plain and terms.states == NULL else n):
            self.locked[j] = self.is_locked(terms, j)
            self.waiting[j] = self.locked[j] and (target[j] != 0.0 or amounts[j] != 0.0) and not (
                terms.states != NULL and terms.states[j] >= LEAVES)
            self.waits |= self.waiting[j] != 0.0
            if self.fixed[j] + self.ticket[j] and fabs(self.total * target[j] - amounts[j]) <= DUST * self.total:
                self.locked[j] = 1.0
            plain &= not self.locked[j] or target[j] == amounts[j] == 0.0
        if plain:
            self.settle(terms, target, self.after_rates(terms, target), before, trades)
        else:
            self.settle(terms, NULL, self.after_charges(terms, target), before, trades)

    cdef double shortfall(self, const BarTerms *terms, const double *target, const double *bought,
                          double most, double share) noexcept nogil:
        """By how much the investment exceeds `most` of wealth, with this `share` of each purchase. Sets `wanted`.

        Whatever is held by now, a target of 0 leaves nothing, and no trade passes 0 unless its target does.
        """
        cdef double invested = 0.0, costs = 0.0, amount, wanted
        cdef Py_ssize_t j
        for j in range(self.n):
            amount = wanted = self.amounts[j]
            if not self.locked[j]:
                wanted += bought[j] * (share if bought[j] > 0.0 and self.funded[j] else 1.0)
                if target[j] == 0.0 or (wanted * target[j] < 0.0 <= amount * target[j]):
                    wanted = 0.0
            if wanted != amount:
                costs += self.charge(terms, j, wanted - amount)
            self.wanted[j], invested = wanted, invested + self.funded[j] * wanted
        return invested - most * (self.total - costs)

    cdef void trade_shares(self, const BarTerms *terms, const double *target, const double *bought,
                           double most, double before, double *trades) noexcept nogil:
        """As `trade`, for the values `bought`. Purchases shrink to invest at most `most`, or the target's sum."""
        cdef double low = 0.0, high = 1.0, share, under, over, now, total = 0.0, costs = 0.0
        cdef Py_ssize_t n = self.n, j
        self.waits = False
        for j in range(n):
            self.locked[j] = self.is_locked(terms, j)
            self.waiting[j] = self.locked[j] and bought[j] != 0.0 and not (
                terms.states != NULL and terms.states[j] >= LEAVES)
            self.waits |= self.waiting[j] != 0.0
            if fabs(bought[j]) <= DUST * self.total * (self.fixed[j] + self.ticket[j] > 0.0):
                self.locked[j] = 1.0
            total += self.funded[j] * target[j]
        most = max(most, total)
        over = self.shortfall(terms, target, bought, most, 1.0) if most < INFINITY else 0.0
        self.shrunk = over > 1e-14 * self.total
        under = self.shortfall(terms, target, bought, most, 0.0 if self.shrunk else 1.0)
        for j in range(60 if self.shrunk and under < 0.0 else 0):  # false position, with every third step a bisection
            share = 0.5 * (low + high) if j % 3 == 2 else low + (high - low) * under / (under - over)
            now = self.shortfall(terms, target, bought, most, share)
            if fabs(now) <= 1e-15 * self.total:
                break
            low, under, high, over = (share, now, high, over) if now < 0.0 else (low, under, share, now)
            if j == 59:  # a fixed charge makes a step, before which it stops
                self.shortfall(terms, target, bought, most, low)
        for j in range(n):
            self.locked[j] = self.wanted[j] == self.amounts[j]
            costs += self.charge(terms, j, self.wanted[j] - self.amounts[j])
        self.settle(terms, NULL, self.total - costs, before, trades)

    cdef void settle(self, const BarTerms *terms, const double *target, double left, double before,
                     double *trades) noexcept nogil:
        """Hold ``left * target``, having paid the rates; or without a target `wanted`, having paid every charge."""
        cdef Py_ssize_t n = self.n, j
        cdef double *costs = self.sums + COSTS * (n + 1)
        cdef double invested, scale = left
        if not left > 0.0:
            self.paid, self.total = self.paid + self.total, 0.0
            return
        if target == NULL:  # it is charged here, and what the rates alone would cost goes to spare room
            for j in range(n):
                costs[j] += self.charge(terms, j, self.wanted[j] - self.amounts[j])
            target, costs, scale = self.wanted, self.locked, 1.0
        invested = vector.ledger.settle(n, terms.buy, terms.sell, target, scale, 1.0 / before, self.amounts,
                                        costs, trades, self.sums + TRADED * (n + 1))
        self.paid += self.total - left
        self.cash, self.total = left - invested, left

    cdef void accrue(self, const BarTerms *terms) noexcept nogil:
        """Fix what the next bar earns in interest, less the fees for shorts."""
        cdef double cash = self.cash, fees = 0.0
        cdef Py_ssize_t j
        for j in range(self.n if terms.interest or terms.borrowing or terms.shorting != NULL else 0):
            cash += (1.0 - self.funded[j]) * self.amounts[j]
            if terms.shorting != NULL and self.amounts[j] < 0.0:
                fees -= self.funded[j] * self.amounts[j] * terms.shorting[j]
        self.carry = cash * (terms.interest if cash > 0.0 else terms.borrowing) - fees

    def held(self):
        """The holdings as fractions of wealth."""
        cdef cnp.ndarray result = empty(self.n)
        cdef double *out = data(result)
        cdef Py_ssize_t j
        for j in range(self.n):
            out[j] = self.amounts[j] / self.total
        return result

    def totals(self):
        """A column for each asset and then for cash, of sums over the bars.

        The rows are: profit, costs, sizes of trades, parts of the return before costs, and those times it.
        """
        return self.memory[9 * self.n :].reshape(N_SUMS, self.n + 1).copy()

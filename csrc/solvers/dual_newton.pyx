"""Newton's method on the dual of a separable program.

Given the rows' multipliers and a tangent to the risk, each asset has its own best weight, in closed form. The dual is
concave in those prices, and only the assets that are at no kink and no bound give it curvature.

An asset with little curvature of its own jumps from kink to kink, which would make the steps short. So it pays a
proximal term for leaving its last weight. That term shrinks with each round, and drops out once it is below the
asset's own curvature or moves no weight. The answer is that of the program as it was given.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from fastport._kernels.inline cimport largest, spend
from fastport._kernels.newton_system cimport NewtonSystem, eliminate, padded, substitute
from fastport._kernels.program cimport data, doubles, empty
from fastport._kernels.separable cimport (
    BUY, IMPACT, N_TOTALS, ROOT_IMPACT, SELL, SHORT, SHORTING, TRADED, SeparableView
)
from fastport._kernels.simd cimport dot, fp_assets, fp_prices, vector

from fastport._kernels.newton_system import system_for

cnp.import_array()

cdef enum:
    MOST_STEPS = 1500  # and rounds
    MOST_TRIALS = 60

# A level of 1 is the proximal term under which a usual slope moves a usual weight. It shrinks after a round that
# has moved the weights by more than half as much as the last, or by so little that a jump does no harm.
cdef double SHRINK = 0.1, LEAST_LEVEL = 1e-9, SMALL_MOVE = 1e-4
cdef double MOST_PRICE = 1e10, MOST_WEIGHT = 262144.0  # past which it gives up: infeasible, or unbounded


cdef struct Progress:
    double size  # of the largest weight, or the unit
    double moved, moved_in_all, paid  # from the anchors: the most, the sum, and twice the proximal term
    double slope, free  # the mean slope of the free assets, and their share of all
    double noise  # what rounding in the prices does to a weight
    double energy, violation  # of the dual's gradient: its square in the dual's own unit, and its largest row


@cython.final
cdef class DualNewton:
    """Memory for programs of one shape. The only state between solves is the caller's start.

    The objective is divided by `price`, which is a usual slope of it, and `usual` is a usual weight. `steps`
    counts those of the last solve.
    """

    cdef SeparableView view
    cdef NewtonSystem system
    cdef fp_assets assets
    cdef object memory, shape
    cdef Py_ssize_t n, m, work
    cdef readonly Py_ssize_t steps
    cdef double price, usual, furthest, level
    cdef bint is_proximal
    cdef double[N_TOTALS] charged, extra
    # By asset:
    cdef double *gradient
    cdef double *change
    cdef double *own  # the curvature without the proximal term
    cdef double *curvature
    cdef double *stiffest  # the curvature at a level of 1
    cdef double *proximal
    cdef double *anchor
    cdef double *rates
    cdef double *weights
    cdef double *slopes
    cdef double *trial
    cdef double *spare
    cdef double *bends
    # By row:
    cdef double *duals
    cdef double *values
    cdef double *excess
    cdef double *least
    cdef double *most
    cdef double *target
    cdef double *row_steps
    cdef double *moving
    cdef double *norms
    cdef double *damping
    cdef double *soft_slopes
    cdef double *small

    def __cinit__(self, SeparableView view not None):
        cdef Py_ssize_t n = view.n, m = view.n_rows, width = padded(m) + 4
        self.n, self.m, self.shape, self.system = n, m, shape_of(view), system_for(view)
        self.memory = empty((17 + view.n_soft) * n + 10 * m + 2 * view.n_soft + (width + 1) * width)
        cdef double *first = data(self.memory)
        self.gradient, self.change, self.own, self.curvature = first, first + n, first + 2 * n, first + 3 * n
        self.stiffest, self.proximal, self.anchor = first + 4 * n, first + 5 * n, first + 6 * n
        self.weights, self.slopes, self.trial, self.spare = first + 7 * n, first + 8 * n, first + 9 * n, first + 10 * n
        self.rates, self.bends = first + 11 * n, first + 16 * n
        first += (17 + view.n_soft) * n
        self.duals, self.values, self.excess, self.least = first, first + m, first + 2 * m, first + 3 * m
        self.most, self.target, self.row_steps = first + 4 * m, first + 5 * m, first + 6 * m
        self.moving, self.norms, self.damping = first + 7 * m, first + 8 * m, first + 9 * m
        self.soft_slopes = first + 10 * m
        self.small = self.soft_slopes + 2 * view.n_soft

    def fits(self, SeparableView view not None):
        return shape_of(view) == self.shape

    cdef double scale(self, const double *start) noexcept nogil:
        """Take the weights from a start, and the assets' own terms over the price. Returns the variance's factor."""
        cdef Py_ssize_t n = self.n, j
        cdef const double *rates = self.view.rates
        cdef double gross = 0.0, slope = 0.0, variance = 0.0, calmest = INFINITY
        self.furthest = MOST_WEIGHT * self.view.unit
        for j in range(n):
            self.weights[j] = min(max(start[j], self.view.lower[j]), self.view.upper[j])
            gross += fabs(self.weights[j])
            if max(-self.view.lower[j], self.view.upper[j]) < INFINITY:
                self.furthest = max(self.furthest, -self.view.lower[j], self.view.upper[j])
            slope += self.view.reward * fabs(self.view.linear[j]) + self.view.expense * (
                0.5 * (rates[BUY * n + j] + rates[SELL * n + j]) + rates[SHORTING * n + j])
            variance += self.view.variances[j]
            calmest = min(calmest, self.view.variances[j] if self.view.variances[j] > 0.0 else INFINITY)
        self.usual = min(4.0 / n, 1.0) * max(gross, self.view.unit)
        slope += self.view.expense * (vector.kinks.sum(n, rates + IMPACT * n) * self.usual
                                      + vector.kinks.sum(n, rates + ROOT_IMPACT * n) * sqrt(self.usual) * 0.1)
        cdef double risk = 2.0 * self.view.aversion, least = 1e-6 * self.view.penalty
        slope = max(slope / n, least) if slope or risk * variance else self.view.scale / self.view.unit
        cdef double flat = slope / self.usual
        self.price = slope + risk * variance * self.usual / n
        cdef double over = 1.0 / self.price, expense = self.view.expense * over, reward = self.view.reward * over
        risk, flat, calmest = risk * over, flat * over, calmest if variance else 0.0
        for j in range(n):
            self.own[j] = risk * self.view.specific[j] + 2.0 * expense * rates[IMPACT * n + j]
            self.stiffest[j] = flat + risk * max(self.view.variances[j], calmest)
            self.gradient[j] = reward * self.view.linear[j] + (
                risk * self.view.specific[j] * (self.view.held[j] - self.view.centre[j]))
        for j in range(5 * n):
            self.rates[j] = expense * rates[j]
        for j in range(n):
            self.rates[ROOT_IMPACT * n + j] *= 1.5
        return risk

    cdef void begin(self, const double *start, const double *duals) noexcept nogil:
        cdef Py_ssize_t n = self.n, i
        cdef double risk = self.scale(start), over = 1.0 / self.price, limit
        memset(self.proximal, 0, 2 * n * sizeof(double))
        memset(self.change, 0, n * sizeof(double))
        for i in range(2 * self.view.n_soft):
            self.soft_slopes[i] = self.view.soft_slopes[i] * over
        for i in range(self.m):
            limit = self.view.row_upper[i] if duals[i] > 0.0 else self.view.row_lower[i]
            self.duals[i] = copysign(min(fabs(duals[i]), self.view.row_prices[i]), duals[i]) * over * isfinite(limit)
            self.norms[i] = dot(self.view.matrix + i * n, self.view.matrix + i * n, n) if i < self.view.n_linear else n
        self.view.add_rows(self.duals, self.gradient, self.charged)
        self.system.begin(self.view, risk, self.weights, self.gradient)
        self.assets = fp_assets(
            n, self.view.n_soft, self.gradient, self.curvature, self.rates + ROOT_IMPACT * n, self.view.held,
            self.rates + BUY * n, self.rates + SELL * n, self.rates + SHORTING * n, self.view.lower, self.view.upper,
            self.view.soft_ends, self.soft_slopes, self.bends)
        if vector.within(self.assets.root, n, 0.0, 0.0):
            self.assets.root = NULL

    cdef void next_round(self, double level) noexcept nogil:
        """Anchor the proximal term at the weights, at a new level."""
        cdef Py_ssize_t n = self.n, k, j
        cdef const double *held = self.view.held
        cdef const double *root = self.rates + ROOT_IMPACT * n
        cdef double added, trade, per_root = 0.5 / sqrt(self.usual)
        self.level = level
        for j in range(n):
            added = level * self.stiffest[j]
            added = added - self.own[j] if added > 2.0 * self.own[j] + per_root * root[j] else 0.0
            self.gradient[j] += added * (held[j] - self.weights[j]) - self.proximal[j] * (held[j] - self.anchor[j])
            self.proximal[j], self.anchor[j], self.curvature[j] = added, self.weights[j], self.own[j] + added
        self.is_proximal = not vector.within(self.proximal, n, 0.0, 0.0)
        for k in range(1 + self.view.n_soft):
            for j in range(n):
                trade = (self.view.soft_ends[(k - 1) * n + j] if k else 0.0) - held[j]
                self.bends[k * n + j] = self.curvature[j] * trade + root[j] * copysign(sqrt(fabs(trade)), trade)
        self.system.restart()
        self.try_length(0.0)
        self.adopt()

    cdef double try_length(self, double length) noexcept nogil:
        """Set `trial` and `slopes` that far along the direction. Returns what the assets add to the dual's slope."""
        cdef double[3] sums
        cdef fp_prices prices = fp_prices(self.change, length,
                                          max(self.charged[TRADED] + length * self.extra[TRADED], 0.0),
                                          max(self.charged[SHORT] + length * self.extra[SHORT], 0.0))
        vector.separable.minimise(&self.assets, &prices, self.weights, self.trial, self.slopes, sums)
        return sums[0] + self.extra[TRADED] * sums[1] + self.extra[SHORT] * sums[2]

    cdef void adopt(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.spare[j] = self.trial[j] - self.weights[j]
        self.weights, self.trial = self.trial, self.weights
        self.system.move(self.spare)
        self.view.measure(self.weights, self.values)

    cdef void survey_rows(self) noexcept nogil:
        """Each multiplier's range in this step, which keeps to one side of 0, and the dual's slope by it."""
        cdef Py_ssize_t i
        cdef double lower, upper, cap, dual
        for i in range(self.m):
            lower, upper, dual = self.view.row_lower[i], self.view.row_upper[i], self.duals[i]
            cap = self.view.row_prices[i] / self.price
            if dual > 0.0 or (dual == 0.0 and self.values[i] > upper) or lower == upper:
                self.least[i], self.most[i] = -cap if lower == upper else 0.0, cap
                self.excess[i] = self.values[i] - upper
            elif dual < 0.0 or self.values[i] < lower:
                self.least[i], self.most[i], self.excess[i] = -cap, 0.0, self.values[i] - lower
            else:
                self.least[i] = self.most[i] = self.excess[i] = 0.0
            self.moving[i] = dual < self.most[i] if self.excess[i] > 0.0 else dual > self.least[i]

    cdef int step_rows(self) except -1 nogil:
        """Newton's step in the multipliers, to `target`. One that meets an end of its range stays there."""
        cdef Py_ssize_t m = self.m, wide = self.system.width, count, lead, width, i, j, r, c
        cdef const double *reduced = self.system.matrix + self.system.lead * (wide + 1)
        cdef double *row
        cdef double *steps = self.small + (padded(m) + 4) * (padded(m) + 4)
        cdef double length = 0.0, room
        memcpy(self.target, self.duals, m * sizeof(double))
        while length < 1.0:
            count = 0
            for i in range(m):
                count += self.moving[i] != 0.0
            lead = padded(count)
            width, r = lead + 4, 0
            memset(self.small, 0, (width + 1) * width * sizeof(double))
            for i in range(m):
                if not self.moving[i]:
                    continue
                row, c = self.small + r * width, r
                row[lead] = self.excess[i] + reduced[i * wide + m] - self.damping[i] * (self.target[i] - self.duals[i])
                for j in range(m):
                    row[lead] -= reduced[min(i, j) * wide + max(i, j)] * (self.target[j] - self.duals[j])
                    if j >= i and self.moving[j]:
                        row[c], c = reduced[i * wide + j], c + 1
                row[r], r = max(row[r], 0.0) + self.damping[i], r + 1
            for r in range(count, lead):
                self.small[r * width + r] = 1.0
            eliminate(self.small, width, lead, &self.work)
            memset(steps, 0, width * sizeof(double))
            steps[lead] = -1.0
            substitute(self.small, width, lead, steps)
            r = 0
            for i in range(m):
                self.row_steps[i] = steps[r] if self.moving[i] else 0.0
                r += self.moving[i] != 0.0
            length = min(self.room(self.target), 1.0)
            self.walk(self.target, length)
        for i in range(m):
            self.row_steps[i] = self.target[i] - self.duals[i]
        return 0

    cdef inline double room_of(self, const double *duals, Py_ssize_t i) noexcept nogil:
        cdef double step = self.row_steps[i]
        return ((self.most[i] if step > 0.0 else self.least[i]) - duals[i]) / step if fabs(step) > 0.0 else INFINITY

    cdef double room(self, const double *duals) noexcept nogil:
        """How many `row_steps` these multipliers can take within their ranges."""
        cdef double length = INFINITY
        cdef Py_ssize_t i
        for i in range(self.m):
            length = min(length, self.room_of(duals, i))
        return length

    cdef void walk(self, double *duals, double length) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.m):
            if self.room_of(duals, i) <= length:
                duals[i], self.moving[i] = self.most[i] if self.row_steps[i] > 0.0 else self.least[i], 0.0
            else:
                duals[i] = min(max(duals[i] + length * self.row_steps[i], self.least[i]), self.most[i])

    cdef double search(self) noexcept nogil:
        """A length at which the dual's slope is near 0, by false position. The last trial is at that length."""
        cdef double first = self.system.ascent + dot(self.excess, self.row_steps, self.m), length = 1.0, slope
        cdef double longest = self.room(self.duals), low = 0.0, high = INFINITY, at_low = first, at_high = 0.0
        cdef int trial, side = 0
        for trial in range(MOST_TRIALS):
            slope = first + self.try_length(length) - length * self.system.bend
            if not (slope > 0.3 * first or slope < -0.1 * first) or trial == MOST_TRIALS - 1 or not first > 0.0:
                break
            if slope > 0.0:
                if length >= min(longest, 1e6):
                    break
                low, at_low, at_high, side = length, slope, at_high * (0.5 if side > 0 else 1.0), 1
            else:
                high, at_high, at_low, side = length, slope, at_low * (0.5 if side < 0 else 1.0), -1
            if high == INFINITY:
                length = min(length * min(first / max(first - slope, 1e-300), 10.0), longest)
            elif trial % 3 == 2 and high > 4.0 * low:
                length = sqrt(low * high) if low else min(0.1 * high, high * at_low / (at_low - at_high))
            else:
                length = low + (high - low) * at_low / (at_low - at_high)
        return length

    cdef double predict(self) noexcept nogil:
        """Set `spare` to the weights' own Newton step, and return its largest entry."""
        cdef const double *held = self.view.held
        cdef const double *slopes = self.system.slopes
        cdef double on_trades = self.extra[TRADED], on_shorts = self.extra[SHORT]
        cdef Py_ssize_t j
        for j in range(self.n):
            self.spare[j] = -slopes[j] * (self.change[j] + copysign(on_trades, self.weights[j] - held[j])
                                          - (on_shorts if self.weights[j] < 0.0 else 0.0))
        return largest(self.spare, self.n)

    cdef Progress progress(self, double caution) noexcept nogil:
        """Also damps each row, as if it had a share of one more free asset: the more, the further it is off."""
        cdef Py_ssize_t n = self.n, free = 0, i, j
        cdef double moved = 0.0, moved_in_all = 0.0, paid = 0.0, slope = 0.0, steepest = 0.0, pull, missed
        for j in range(n if self.is_proximal else 0):
            pull = fabs(self.weights[j] - self.anchor[j]) if self.proximal[j] else 0.0
            moved, moved_in_all, paid = max(moved, pull), moved_in_all + pull, paid + self.proximal[j] * pull * pull
        for j in range(n):
            slope, steepest, free = slope + self.slopes[j], max(steepest, self.slopes[j]), free + (self.slopes[j] > 0.0)
        slope = max(slope / free, 0.1 * self.usual) if free else self.usual / self.level
        pull = max(1.0, largest(self.duals, self.m), self.view.penalty / self.price if self.view.n_soft else 0.0)
        cdef Progress now = Progress(max(self.view.unit, largest(self.weights, n)), moved, moved_in_all, paid, slope,
                                     <double>free / n, 1e-15 * steepest * pull, self.system.energy(), 0.0)
        self.survey_rows()
        for i in range(self.m):
            missed = fabs(self.excess[i]) * self.moving[i]
            now.violation = max(now.violation, missed)
            now.energy += missed * missed / (slope * max(self.norms[i] * now.free, 1.0))
            pull = 0.1 * caution * min(missed / self.usual, 1.0)
            self.damping[i] = slope * max(pull, 1e-11 * max(self.norms[i], 1.0))
        return now

    cdef bint find_step(self, const Progress *now) except -1 nogil:
        """Newton's direction. Returns whether it is too short for the prices to take, and leaves no row off."""
        cdef Py_ssize_t i
        cdef double short
        self.steps += 1
        self.system.reduce(self.weights, self.slopes)
        self.step_rows()
        memset(self.change, 0, self.n * sizeof(double))
        self.view.add_rows(self.row_steps, self.change, self.extra)
        self.system.direct(self.row_steps, self.change)
        for i in range(self.m):
            if not fabs(self.damping[i] * self.row_steps[i]) <= 1e-13 * now.size + now.noise:
                return False
        short = 1e-10 * self.usual + now.noise
        return self.system.bend * self.usual <= 100.0 * self.n * short * short and self.predict() <= short

    cdef void take_step(self, double length) noexcept nogil:
        """That of the last trial."""
        self.walk(self.duals, length)
        vector.outer(self.gradient, self.n, 1, self.n, &length, self.change)
        self.charged[TRADED] += length * self.extra[TRADED]
        self.charged[SHORT] += length * self.extra[SHORT]
        self.system.advance(length)
        self.adopt()

    cdef void finish(self) noexcept nogil:
        """The weights take the last step themselves, so that the rows hold to the last digits."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.weights[j] = min(max(self.weights[j] + self.spare[j], self.view.lower[j]), self.view.upper[j])
        memcpy(self.duals, self.target, self.m * sizeof(double))

    cdef int run(self) except -1 nogil:
        cdef double caution = 1.0, moved_before = 0.0, length
        cdef bint settled, keeps_level
        cdef Progress now
        cdef Py_ssize_t _
        self.extra[TRADED] = self.extra[SHORT] = 0.0
        self.next_round(1.0)
        for _ in range(MOST_STEPS):
            spend(&self.work, self.n * (20 + 2 * self.m + 2 * self.view.n_factors))
            now = self.progress(caution)
            if not (now.size <= self.furthest and largest(self.duals, self.m) <= MOST_PRICE):
                break
            settled = self.level * now.moved <= 1e-13 * now.size or now.moved <= 10.0 * now.noise
            if settled and now.energy <= 1e-28 * self.usual and now.violation <= 1e-15 * now.size:
                break
            if not settled and now.energy <= 0.1 * now.paid and now.violation <= 0.03 * now.moved_in_all:
                keeps_level, moved_before = SMALL_MOVE * self.usual < now.moved <= 0.5 * moved_before, now.moved
                self.next_round(self.level if keeps_level else max(SHRINK * self.level, LEAST_LEVEL))
            elif not self.find_step(&now):
                self.take_step(length := self.search())
                caution = 0.1 * caution if length > 1.0 else min(3.0 * caution, 1.0) if length < 0.5 else caution
            elif settled:
                self.finish()
                break
            else:
                self.next_round(max(SHRINK * self.level, LEAST_LEVEL))
        return 0

    def solve(self, SeparableView view not None, start, start_duals):
        """Return the last weights and the rows' multipliers, for the caller to check."""
        if not self.fits(view):
            raise ValueError("the program must keep its shape")
        cdef const double *first = doubles(start, self.n)
        cdef const double *first_duals = doubles(start_duals, self.m)
        cdef cnp.ndarray weights = empty(self.n), duals = empty(self.m)
        cdef Py_ssize_t i
        self.view = self.system.view = view
        self.steps = 0
        with nogil:
            self.begin(first, first_duals)
            self.run()
        memcpy(data(weights), self.weights, self.n * sizeof(double))
        for i in range(self.m):
            data(duals)[i] = self.duals[i] * self.price
        return weights, duals


cdef tuple shape_of(SeparableView view):
    return view.n, view.n_factors, view.cov == NULL, view.n_soft, view.n_rows

"""A simplex method for ``min c'x + sum(phi_i(a_i'x - b_i))``, where each phi is linear but for a kink at 0.

The basis is the n rows that sit at their kink, so it is n by n however many rows there are, and one step
passes many kinks, as in Barrodale and Roberts' L1 regression. Rows are numbered:

    0 .. 2n         bounds: x_j >= lower_j, then -x_j >= -upper_j
    2n .. n_hard    linear constraints, in the same way; an equality is a pair
    n_hard ..       the piecewise linear terms, one for each kink

A bound or constraint is a row whose slope is infinite below zero. A slot of the basis may also hold a FREE
row, of slope zero on both sides, which only pins x until a real row replaces it. That is how a solve starts
from any point, and how it carries on when a basic row has left a sliding window.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy, memmove, memset

from fastport._kernels.basis cimport Basis
from fastport._kernels.inline cimport largest, select, spend, uniform
from fastport._kernels.linesearch cimport Crossing, search
from fastport._kernels.program cimport View, at, data, doubles, zeros
from fastport._kernels.simd cimport dot, fp_series, vector

cnp.import_array()

cdef enum:
    FREE = -1
    SAMPLED = 12  # about the rank, in a sample, of the furthest kink that is chosen

cdef enum Outcome:
    OPTIMAL
    RAY
    UNFINISHED

# Every row is moved by a tiny amount of its own, which breaks ties so that the method cannot cycle. The
# answer is read from the final basis with the rows back in place, so the moves leave no trace in it.
cdef double KINK_NUDGE = 1e-10, CONSTRAINT_NUDGE = 2e-11
# A row keeps its side until it is this far across, so that rounding does not flip it to and fro.
cdef double KINK_SLACK = 1e-13, CONSTRAINT_SLACK = 5e-12
cdef double DUAL_SLACK = 1e-12, LEAST_PIVOT = 1e-10, INVERSE_ERROR = 1e-13
cdef Py_ssize_t UPDATES_PER_INVERSE = 1000, MOST_ROUNDS = 200


cdef bint continues(View view, View last, Py_ssize_t shift) noexcept:
    """Whether the kinks are those of the last program, `shift` rows further down the same table."""
    return (view.width == last.width and view.rows == last.rows + shift * view.width and view.factor == last.factor
            and memcmp(view.shared, last.shared, view.n * sizeof(double)) == 0 and same(view.offsets, last.offsets)
            and same(view.below, last.below) and same(view.above, last.above))


cdef inline bint same(fp_series one, fp_series other) noexcept:
    return one.step == other.step == 0 and one.values[0] == other.values[0]


cdef class Simplex:
    """Solves a run of programs of one shape, each from the basis of the last. One thread at a time."""

    cdef View view
    cdef Basis basis
    cdef Py_ssize_t n, n_constraints, n_hard, n_kinks, n_working, capacity, work
    cdef readonly Py_ssize_t pivots
    cdef bint restoring  # phase one: the objective is the sum of violations
    cdef bint surveyed  # the kinks' slopes are those of this basis, at the x that `seen` holds
    cdef uint64_t random
    cdef object fixed_memory, index_memory, working_memory, kink_duals
    # Per slot of the basis, or per variable.
    cdef Py_ssize_t *basic
    cdef Py_ssize_t *position
    cdef double *level
    cdef double *dual
    cdef double *x
    cdef double *seen
    cdef double *gradient
    cdef double *direction
    cdef double *row
    cdef double *scratch
    # Per row, bounds and constraints included.
    cdef double *nudge
    # Per kink.
    cdef double *kink_residual
    cdef double *kink_side
    cdef double *kink_slope
    cdef double *chosen
    cdef ptrdiff_t *member
    # Per working row: every bound and constraint, then the kinks near x, whose coefficients `columns` holds.
    cdef double *residual
    cdef double *side
    cdef double *jump
    cdef double *rate
    cdef Crossing *heap
    cdef double *columns

    def __cinit__(self, View view not None, start):
        cdef Py_ssize_t n = view.n, m = view.n_kinks, total, i
        cdef const double *point = doubles(start, n)
        self.n, self.n_constraints, self.n_kinks = n, view.n_limits, m
        self.n_hard = 2 * (n + view.n_limits)
        total = self.n_hard + m
        self.basis = Basis(n)
        self.index_memory = np.zeros(2 * n + m, np.intp)
        self.basic = <Py_ssize_t *>cnp.PyArray_DATA(self.index_memory)
        self.position = self.basic + n
        self.member = <ptrdiff_t *>(self.position + n)
        self.fixed_memory = np.empty(8 * n + 3 * m + 8 * total)
        self.level = data(self.fixed_memory)
        self.dual = self.level + n
        self.x = self.dual + n
        self.seen = self.x + n
        self.gradient = self.seen + n
        self.direction = self.gradient + n
        self.row = self.direction + n
        self.scratch = self.row + n
        self.kink_residual = self.scratch + n
        self.kink_side = self.kink_residual + m
        self.chosen = self.kink_side + m
        self.nudge = self.chosen + m
        self.residual = self.nudge + total
        self.side = self.residual + total
        self.jump = self.side + total
        self.rate = self.jump + total
        self.heap = <Crossing *>(self.rate + total)
        self.kink_duals = zeros(m)
        self.kink_slope = data(self.kink_duals)
        for i in range(self.n_hard):
            self.nudge[i] = -CONSTRAINT_NUDGE * (1.0 + uniform(&self.random))
        self.basis.reset()
        for i in range(n):
            self.basic[i] = FREE
            self.level[i] = self.x[i] = point[i]
        self.slide(m)

    # Rows

    cdef inline Py_ssize_t axis(self, Py_ssize_t index) noexcept nogil:
        """The variable that a bound applies to; -1 for any other row."""
        return -1 if not 0 <= index < 2 * self.n else index if index < self.n else index - self.n

    cdef void add_row(self, Py_ssize_t index, double weight, double *out) noexcept nogil:
        cdef Py_ssize_t n = self.n
        cdef const double *source
        cdef double scaled
        if index < 2 * n:
            out[self.axis(index)] += weight if index < n else -weight
        elif index < self.n_hard:
            index -= 2 * n
            scaled = weight if index < self.n_constraints else -weight
            vector.outer(out, n, 1, n, &scaled, self.view.matrix + (index % self.n_constraints) * n)
        else:
            source = self.view.rows + (index - self.n_hard) * self.view.width
            scaled = weight * self.view.factor
            vector.outer(out, n, 1, self.view.width, &scaled, source)
            vector.outer(out, n, 1, n, &weight, self.view.shared)

    cdef inline void load_row(self, Py_ssize_t index) noexcept nogil:
        memset(self.row, 0, self.n * sizeof(double))
        self.add_row(index, 1.0, self.row)

    cdef inline double kink_of(self, Py_ssize_t index) noexcept nogil:
        """The value of ``a'x`` at the row's kink; minus infinity for a constraint that is absent."""
        if index >= self.n_hard:
            return at(self.view.offsets, index - self.n_hard)
        if index < 2 * self.n:
            return self.view.lower[index] if index < self.n else -self.view.upper[index - self.n]
        index -= 2 * self.n
        return (self.view.row_lower[index] if index < self.n_constraints
                else -self.view.row_upper[index - self.n_constraints])

    cdef inline double slope(self, Py_ssize_t index, double side) noexcept nogil:
        if index >= self.n_hard and not self.restoring:
            return at(self.view.above if side > 0.0 else self.view.below, index - self.n_hard)
        if 0 <= index < self.n_hard and side < 0.0:
            return -1.0 if self.restoring else -INFINITY
        return 0.0

    cdef inline Py_ssize_t row_at(self, Py_ssize_t position) noexcept nogil:
        return position if position < self.n_hard else self.n_hard + self.member[position - self.n_hard]

    cdef void hard_values(self, const double *point, double *out) noexcept nogil:
        cdef Py_ssize_t n = self.n, i
        for i in range(n):
            out[i], out[n + i] = point[i], -point[i]
        out += 2 * n
        vector.dots(self.view.matrix, n, self.n_constraints, n, point, out)
        for i in range(self.n_constraints):
            out[self.n_constraints + i] = -out[i]

    # From one program to the next

    cdef void slide(self, Py_ssize_t shift) noexcept nogil:
        """Renumber the kinks after the first `shift` have left and as many have joined at the end."""
        cdef Py_ssize_t kept = self.n_kinks - shift, i
        cdef double *nudge = self.nudge + self.n_hard
        memmove(nudge, nudge + shift, kept * sizeof(double))
        memmove(self.kink_side, self.kink_side + shift, kept * sizeof(double))
        if self.surveyed:
            memmove(self.kink_slope, self.kink_slope + shift, kept * sizeof(double))
        for i in range(kept, self.n_kinks):
            nudge[i] = KINK_NUDGE * (2.0 * uniform(&self.random) - 1.0)
            self.kink_side[i] = 0.0
        for i in range(self.n):
            if self.basic[i] >= self.n_hard:
                self.basic[i] = self.basic[i] - shift if self.basic[i] - shift >= self.n_hard else FREE

    cdef int adopt(self) except -1 nogil:
        """Bring the basis into line with the program, whose rows and right-hand sides may have changed."""
        cdef Py_ssize_t n = self.n, slot, index
        cdef bint changed = False
        for slot in range(n):
            index = self.basic[slot]
            if index == FREE:
                continue
            if not isfinite(self.kink_of(index)):
                self.basic[slot], self.surveyed = FREE, False
                continue
            self.level[slot] = self.kink_of(index) + self.nudge[index]
            if index >= 2 * n and not changed:
                self.load_row(index)
                changed = memcmp(self.row, self.basis.rows + slot * n, n * sizeof(double)) != 0
        return self.invert() if changed else 0

    cdef int invert(self) except -1 nogil:
        """Build the inverse afresh, with partial pivoting. A row that depends on the others is left out."""
        cdef Py_ssize_t n = self.n, k, index, slot, best
        cdef Py_ssize_t *wanted = self.position
        cdef const double *rates = self.basis.rates
        cdef int bounds_done
        self.basis.reset()
        self.surveyed = False
        for k in range(n):
            wanted[k], self.basic[k], self.level[k] = self.basic[k], FREE, self.x[k]
        for bounds_done in range(2):
            for k in range(n):
                index = wanted[k]
                if index == FREE or (index >= 2 * n) != bounds_done:
                    continue
                self.load_row(index)
                self.basis.measure(self.row, self.axis(index))
                best = -1
                for slot in range(n):
                    if self.basic[slot] == FREE and (best < 0 or fabs(rates[slot]) > fabs(rates[best])):
                        best = slot
                if fabs(rates[best]) > LEAST_PIVOT * largest(self.row, n):
                    self.enter(best, index)
                spend(&self.work, n * n)
        self.basis.updates = 0
        return 0

    cdef inline void enter(self, Py_ssize_t slot, Py_ssize_t index) noexcept nogil:
        self.basis.replace(slot, self.row, self.axis(index))
        self.basic[slot], self.surveyed = index, False
        self.level[slot] = self.kink_of(index) + self.nudge[index]

    # A fresh look at every row

    cdef Py_ssize_t locate(self) except -1 nogil:
        """Recompute x and the side of each bound and constraint. Returns how many are violated."""
        cdef Py_ssize_t i, broken = 0
        if self.basis.updates > UPDATES_PER_INVERSE or self.basis.solve(self.level, self.x) > INVERSE_ERROR:
            self.invert()
            self.basis.solve(self.level, self.x)
        cdef double slack = CONSTRAINT_SLACK * max(1.0, largest(self.x, self.n)), kink
        self.hard_values(self.x, self.residual)
        for i in range(self.n_hard):
            kink = self.kink_of(i)
            if isfinite(kink):
                self.residual[i] -= kink + self.nudge[i]
                self.side[i] = 1.0 if self.residual[i] >= -slack else -1.0
            else:
                self.side[i] = 0.0
        for i in range(self.n):
            self.position[i] = self.basic[i] if self.basic[i] < self.n_hard else FREE
            if self.position[i] != FREE:
                self.side[self.position[i]] = 0.0
        for i in range(self.n_hard):
            broken += self.side[i] < 0.0
        return broken

    cdef void survey(self, Py_ssize_t first) noexcept nogil:
        """Recompute the residual, side and slope of the kinks from `first` on, and the gradient off the basis."""
        cdef Py_ssize_t m = self.n_kinks, i
        memcpy(self.gradient, self.view.linear, self.n * sizeof(double))
        if m == 0:
            return
        terms = self.view.products(self.x, first, m - first, self.kink_residual + first)
        vector.kinks.survey(m - first, &terms, self.nudge + self.n_hard + first,
                            KINK_SLACK * max(1.0, largest(self.x, self.n)), self.kink_residual + first,
                            self.kink_side + first, self.chosen + first, self.kink_slope + first)
        memcpy(self.seen, self.x, self.n * sizeof(double))
        self.surveyed = True
        for i in range(self.n):
            if self.basic[i] >= self.n_hard:
                self.kink_slope[self.basic[i] - self.n_hard] = 0.0
        self.view.add_kinks(self.kink_slope, 0, m, self.gradient, self.scratch)

    cdef (double, double) nearest(self, Py_ssize_t reach) noexcept nogil:
        """The range of residuals that holds about `reach` kinks on each side, judged from a sample."""
        cdef Py_ssize_t stride = reach // SAMPLED | 1, rank = reach // stride, n_above = 0, n_below = 0, i
        cdef Py_ssize_t count = (self.n_kinks + stride - 1) // stride
        cdef double *distance = self.rate
        cdef double value
        for i in range(count):
            value = self.kink_residual[i * stride]
            distance[n_above] = distance[count - 1 - n_below] = fabs(value)
            n_above += value > 0.0
            n_below += not value > 0.0
        return (-select(distance + n_above, n_below, rank) if n_below > rank else -INFINITY,
                select(distance, n_above, rank) if n_above > rank else INFINITY)

    cdef int choose(self, Py_ssize_t reach) except -1 nogil:
        """Add to the working rows the `nearest` kinks. The rest keep their slope."""
        cdef Py_ssize_t m = self.n_kinks, width = self.view.width, i, position, count = 0
        cdef const double *residual = self.kink_residual
        cdef double *chosen = self.chosen
        cdef ptrdiff_t *member = self.member
        bottom, top = self.nearest(reach)
        for i in range(self.n):
            if self.basic[i] >= self.n_hard:
                chosen[self.basic[i] - self.n_hard] = -1 - i
        for i in range(m):
            member[count] = i
            count += (fabs(chosen[i]) > 0.0) | ((residual[i] <= top) & (residual[i] >= bottom))
        if count * width > self.capacity:
            with gil:
                self.working_memory, self.capacity = None, 0
                self.working_memory = np.empty(min(m, count + count // 2) * width)
                self.columns, self.capacity = data(self.working_memory), len(self.working_memory)
        self.n_working = count
        for position in range(self.n_hard, self.n_hard + count):
            i = member[position - self.n_hard]
            self.residual[position], self.side[position] = residual[i], self.kink_side[i]
            self.jump[position] = at(self.view.above, i) - at(self.view.below, i)
            if chosen[i] < 0.0:
                self.position[<Py_ssize_t>(-1.0 - chosen[i])], self.side[position] = position, 0.0
            chosen[i] = 1.0
        vector.transpose(self.view.rows, width, member, count, width, self.columns)
        return 0

    # Pivots

    cdef Py_ssize_t price(self, bint refine, double *side, double *descent) noexcept nogil:
        """The slot whose edge falls most steeply, the side that its row leaves to, and the rate; or -1."""
        cdef Py_ssize_t n = self.n, slot, best = -1
        cdef double steepest = 0.0, up, down, excess, length, noise = 2e-15 * largest(self.gradient, n)
        self.basis.multipliers(self.gradient, self.dual, refine)
        for slot in range(n):
            up = self.dual[slot] - self.slope(self.basic[slot], 1.0)
            down = self.slope(self.basic[slot], -1.0) - self.dual[slot]
            excess = max(up, down)
            if excess > DUAL_SLACK:
                length = sqrt(dot(self.basis.edges + slot * n, self.basis.edges + slot * n, n))
                if excess > max(noise, steepest) * length:
                    steepest, best = excess / length, slot
                    side[0], descent[0] = 1.0 if up > down else -1.0, excess
        return best

    cdef void rates(self) noexcept nogil:
        """How fast each working row changes along `direction`."""
        cdef Py_ssize_t count = self.n_working, width = self.view.width, i
        cdef double *out = self.rate + self.n_hard
        cdef double common
        self.hard_values(self.direction, self.rate)
        if count:
            common = dot(self.view.shared, self.direction, self.n)
            for i in range(count):
                out[i] = common
            for i in range(width):
                self.scratch[i] = self.view.factor * self.direction[i]
            vector.combine(self.columns, count, width, count, self.scratch, out)

    cdef int descend(self) except -1 nogil:
        """Pivot on the working rows until they are optimal."""
        cdef Py_ssize_t n = self.n, total = self.n_hard + self.n_working, slot, count, i, position, index, _
        cdef double side = 0.0, descent = 0.0, step
        for i in range(self.n_hard):
            self.jump[i] = 1.0 if self.restoring else INFINITY
        for _ in range(UPDATES_PER_INVERSE + 2 * n):
            slot = self.price(False, &side, &descent)
            if slot < 0:
                return OPTIMAL
            for i in range(n):
                self.direction[i] = side * self.basis.edges[slot * n + i]
            self.rates()
            # A slope that levels out exactly must end the step, whichever way it was rounded.
            count = search(self.residual, self.rate, self.side, self.jump, total,
                           descent * (1.0 - 1e-9) - 0.5 * DUAL_SLACK, LEAST_PIVOT * largest(self.direction, n),
                           self.heap)
            if count == 0:
                return RAY
            step = self.heap[0].step
            vector.outer(self.x, n, 1, n, &step, self.direction)
            vector.outer(self.residual, total, 1, total, &step, self.rate)
            for i in range(1, count):
                position = self.heap[i].position
                self.side[position] = -self.side[position]
                self.add_row(self.row_at(position), self.side[position] * self.jump[position], self.gradient)
            if self.position[slot] != FREE:
                self.side[self.position[slot]], self.residual[self.position[slot]] = side, side * step
                self.add_row(self.basic[slot], self.slope(self.basic[slot], side), self.gradient)
            position = self.heap[0].position
            index = self.row_at(position)
            self.add_row(index, -self.slope(index, self.side[position]), self.gradient)
            self.side[position], self.position[slot] = 0.0, position
            self.load_row(index)
            self.basis.measure(self.row, self.axis(index))
            self.enter(slot, index)
            self.pivots += 1
            spend(&self.work, (total + 4 * n) * n)
        return UNFINISHED

    cdef int restore(self) except -1 nogil:
        """Phase one: minimise the sum of violations."""
        cdef Py_ssize_t i, before = self.pivots
        self.restoring, self.n_working = True, 0
        memset(self.gradient, 0, self.n * sizeof(double))
        for i in range(self.n_hard):
            if self.side[i] < 0.0:
                self.add_row(i, -1.0, self.gradient)
        self.descend()
        self.restoring = False
        return self.pivots > before

    cdef int run(self, bint optimise, bint cold, Py_ssize_t shift) except -1 nogil:
        """Solve on the kinks near x, look at all of them again, and repeat until none has crossed."""
        cdef Py_ssize_t m = self.n_kinks, reach = 2 * self.n + 16, i, before, _
        cdef double side, descent
        cdef bint first = True
        cdef int outcome
        for _ in range(MOST_ROUNDS):
            if self.locate():
                if self.restore():
                    continue
                return False
            if not optimise:
                return True
            if first and self.surveyed and memcmp(self.seen, self.x, self.n * sizeof(double)) == 0:
                self.survey(m - shift)  # on most bars, the new kinks leave the optimum where it was
                if self.price(True, &side, &descent) < 0:
                    return True
            self.survey(0)
            if self.price(True, &side, &descent) < 0:
                return True
            if first:
                memset(self.chosen, 0, m * sizeof(double))
            if first and cold:
                self.choose(reach + (m - <Py_ssize_t>fabs(vector.kinks.sum(m, self.kink_side))) // 2)
            else:
                self.choose(reach)
            first, self.surveyed, before = False, False, self.pivots
            outcome = self.descend()
            for i in range(self.n_working):
                if self.side[self.n_hard + i] != 0.0:
                    self.kink_side[self.member[i]] = self.side[self.n_hard + i]
            if outcome == RAY:
                if self.n_working == m:
                    return False
                reach *= 4
            elif self.pivots == before:
                return True
            spend(&self.work, m * self.n)
        return False

    cdef void read(self, double *x, double *constraint_duals) noexcept nogil:
        """The vertex and the multipliers of the final basis, with the rows back in place."""
        cdef Py_ssize_t n = self.n, slot, index
        cdef double *levels = self.scratch
        for slot in range(n):
            index = self.basic[slot]
            levels[slot] = self.level[slot] if index == FREE else self.kink_of(index)
            if index >= self.n_hard:
                self.kink_slope[index - self.n_hard] = self.dual[slot]
            elif index >= 2 * n + self.n_constraints:
                constraint_duals[index - 2 * n - self.n_constraints] -= self.dual[slot]
            elif index >= 2 * n:
                constraint_duals[index - 2 * n] += self.dual[slot]
        memcpy(x, self.x, n * sizeof(double))
        self.basis.solve(levels, x)
        for index in range(n):
            if x[index] < self.view.lower[index] + 1e-14:
                x[index] = self.view.lower[index]
            elif x[index] > self.view.upper[index] - 1e-14:
                x[index] = self.view.upper[index]

    def solve(self, View view not None, Py_ssize_t shift=0, bint optimise=True):
        """Return x and the multipliers of the constraints and kinks, or None if no optimum was found.

        `shift` says how far the kinks have slid since the last call. It affects speed only. The kinks'
        multipliers are overwritten by the next call. Without `optimise`, x is only made feasible.
        """
        if (view.n, view.n_limits, view.n_kinks) != (self.n, self.n_constraints, self.n_kinks):
            raise ValueError("the program has changed shape")
        cdef cnp.ndarray point = zeros(self.n), constraint_duals = zeros(self.n_constraints)
        cdef double *x = data(point)
        cdef double *duals = data(constraint_duals)
        cdef bint found, cold = self.view is None or not 0 <= 4 * shift <= self.n_kinks
        self.surveyed = self.surveyed and not cold and shift > 0 and continues(view, self.view, shift)
        self.view, self.restoring = view, False
        with nogil:
            self.slide(shift if 0 <= shift <= self.n_kinks else self.n_kinks)
            self.adopt()
            found = self.run(optimise, cold, shift)
            self.surveyed &= found and optimise
            if found:
                self.read(x, duals)
        return (point, constraint_duals, self.kink_duals) if found else None

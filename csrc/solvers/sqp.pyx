"""Sequential quadratic programming to a local minimum, following Kraft's SLSQP.

Each step minimises a quadratic model within the linearised constraints, and is shortened until it lowers the
merit function: the objective plus a penalty on each violation. The model's Hessian is that of damped BFGS.
"""

cimport numpy as cnp
from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from fastport._kernels.goldfarb_idnani cimport GoldfarbIdnani, workspace_size, lay_out, solve
from fastport._kernels.program cimport View, data, doubles, empty, zeros
from fastport._kernels.simd cimport dot, vector
from fastport._kernels.smooth cimport Smooth

cnp.import_array()

cdef double ACCURACY = 1e-11  # of the objective, and of the summed violations
cdef int MOST_RESETS = 5, MOST_TRIALS = 11
# Where the linearised constraints conflict, a step removes only such a share of each violation.
cdef double[7] SHARES = [1.0, 0.5, 0.2, 0.05, 0.01, 0.001, 0.0]


cdef class SQP:
    """Minimises a program's linear and quadratic terms under its linear constraints and some smooth ones.

    Each of `curves` is a `Smooth`, its columns, and the column that it must not exceed. For one thread at a
    time.
    """

    cdef View view
    cdef GoldfarbIdnani model
    cdef object arrays
    cdef list functions
    cdef const Py_ssize_t[::1] columns  # for each curve: how many it has, which, and its upper bound's
    cdef Py_ssize_t n, m, n_straight
    cdef double value
    cdef double *rows
    cdef double *levels  # of the linear constraints
    cdef double *rooms  # each constraint's value, which must not be below 0
    cdef double *penalties
    cdef double *gradient
    cdef double *origin
    cdef double *pull  # the Lagrangian's gradient at the origin
    cdef double *scratch

    def __cinit__(self, View view not None, curves):
        cdef Py_ssize_t n = view.n, i, j
        self.view, self.n, self.functions, sides, columns = view, n, [], [], []
        for i in range(view.n_limits):
            if view.row_lower[i] == view.row_upper[i]:
                sides.insert(self.model.n_equal, (i, 1.0, view.row_lower[i]))
                self.model.n_equal += 1
            else:
                sides += [(i, 1.0, view.row_lower[i])] * isfinite(view.row_lower[i])
                sides += [(i, -1.0, view.row_upper[i])] * isfinite(view.row_upper[i])
        for function, indices, column in curves:
            indices = [*indices.tolist(), column]
            if (function is None or not len(indices) - 1 == (<Smooth?>function).n <= n
                    or min(indices) < 0 or max(indices) >= n):
                raise ValueError("a curve's columns must be among the variables, one for each of its own")
            self.functions.append(function)
            columns += [len(indices) - 1, *indices]
        self.columns, self.n_straight = np.array([*columns, 0], dtype=np.intp), len(sides)
        self.m = self.model.m = self.n_straight + len(self.functions)
        self.arrays = zeros((n + 3) * self.m + 6 * n + workspace_size(n, self.m))
        self.rows = data(self.arrays)
        self.levels = self.rows + n * self.m
        self.rooms, self.penalties = self.levels + self.m, self.levels + 2 * self.m
        self.gradient = self.penalties + self.m
        self.origin, self.pull, self.scratch = self.gradient + n, self.gradient + 2 * n, self.gradient + 3 * n
        self.model.n, self.model.gradient, self.model.rows = n, self.gradient, self.rows
        lay_out(&self.model, self.scratch + 3 * n)
        cdef double sign, end
        cdef Py_ssize_t row
        for row, (i, sign, end) in enumerate(sides):
            self.levels[row] = -sign * end
            for j in range(n):
                self.rows[row * n + j] = sign * view.matrix[i * n + j]

    cdef int evaluate(self, const double *x, void **functions) except -1 nogil:
        cdef Py_ssize_t n = self.n, at = 0, count, i, j
        cdef double *y = self.scratch
        cdef double *row
        memset(self.gradient, 0, n * sizeof(double))
        if self.view.quadratic:
            vector.dots(self.view.quadratic, n, n, n, x, self.gradient)
        self.value = 0.0
        for i in range(n):
            self.value += (self.view.linear[i] + 0.5 * self.gradient[i]) * x[i]
            self.gradient[i] += self.view.linear[i]
        for j in range(self.n_straight):
            self.rooms[j] = self.levels[j] + dot(self.rows + j * n, x, n)
        for j in range(self.n_straight, self.m):
            count, row = self.columns[at], self.rows + j * n
            for i in range(count):
                y[i] = x[self.columns[at + 1 + i]]
            self.rooms[j] = x[self.columns[at + 1 + count]] - (<Smooth>functions[j - self.n_straight]).evaluate(y, y + n)
            memset(row, 0, n * sizeof(double))
            for i in range(count):
                row[self.columns[at + 1 + i]] -= y[n + i]
            row[self.columns[at + 1 + count]] += 1.0
            at += count + 2
        return 0

    cdef double breach(self, Py_ssize_t j) noexcept nogil:
        return 0.0 if j >= self.model.n_equal and self.rooms[j] >= 0.0 else fabs(self.rooms[j])

    cdef double breaches(self, const double *weights) noexcept nogil:
        """The sum of the violations, by `weights` if there are any."""
        cdef double total = 0.0
        cdef Py_ssize_t j
        for j in range(self.m):
            total += self.breach(j) * (weights[j] if weights else 1.0)
        return total

    cdef void lagrangian(self, double *out) noexcept nogil:
        """The Lagrangian's gradient, at the last step's multipliers."""
        cdef Py_ssize_t i
        memset(out, 0, self.n * sizeof(double))
        vector.combine(self.rows, self.n, self.m, self.n, self.model.prices, out)
        for i in range(self.n):
            out[i] = self.gradient[i] - out[i]

    cdef double plan(self, const double *x, const double *lower, const double *upper) except? -2.0 nogil:
        """Find the step. Returns the share of the violations that it removes, or -1 if there is none."""
        cdef Py_ssize_t j, tried
        for j in range(self.n):
            self.model.low[j], self.model.high[j] = lower[j] - x[j], upper[j] - x[j]
        for tried in range(7):
            for j in range(self.m):
                self.model.levels[j] = self.rooms[j] * (SHARES[tried] if self.breach(j) else 1.0)
            if solve(&self.model):
                return SHARES[tried] if isfinite(dot(self.model.step, self.model.step, self.n)) else -1.0
        return -1.0

    cdef void learn(self, double length) noexcept nogil:
        """BFGS on the factor of the inverse, after that share of the step, with Powell's damping."""
        cdef Py_ssize_t n = self.n, i
        cdef double *change = self.scratch
        cdef double *expected = change + n
        cdef double *weights = expected + n
        cdef const double *on_bounds = self.model.prices + self.m
        self.lagrangian(change)
        for i in range(n):
            change[i], expected[i] = (change[i] - self.pull[i]) / length, on_bounds[i] - on_bounds[n + i] - self.pull[i]
        cdef double seen = dot(self.model.step, change, n), curved = dot(self.model.step, expected, n), share = 1.0
        if not (curved > 0.0 and isfinite(seen)):
            return
        if seen < 0.2 * curved:
            share, seen = 0.8 * curved / (curved - seen), 0.2 * curved
        for i in range(n):
            change[i] = expected[i] / sqrt(seen * curved) - (share * change[i] + (1.0 - share) * expected[i]) / seen
        vector.dots(self.model.inverse, n, n, n, change, weights)
        vector.outer(self.model.inverse, n, n, n, weights, self.model.step)

    cdef int run(self, double *x, const double *lower, const double *upper, Py_ssize_t most_steps,
                 void **functions) except -1 nogil:
        cdef Py_ssize_t n = self.n, resets = 0, i, trial
        cdef const double *step = self.model.step
        cdef double share, slope, left, price, before, merit, length, rise
        cdef bint reset = True
        memset(self.penalties, 0, self.m * sizeof(double))
        for i in range(n):
            x[i] = min(max(x[i], lower[i]), upper[i])
        self.evaluate(x, functions)
        for _ in range(most_steps):
            if reset:
                resets += 1
                if resets > MOST_RESETS:
                    break
                for i in range(n * n):
                    self.model.inverse[i] = i % (n + 1) == 0
            share = self.plan(x, lower, upper)
            reset = share < 0.0
            if reset:
                continue
            slope, before = dot(self.gradient, step, n), self.value
            left = fabs(slope)
            for i in range(self.m):
                price = fabs(self.model.prices[i])
                left += price * fabs(self.rooms[i])
                self.penalties[i] = max(price, 0.5 * (self.penalties[i] + price))
            if share == 1.0 and left < ACCURACY and self.breaches(NULL) < ACCURACY:
                break
            merit, slope = before + self.breaches(self.penalties), slope - share * self.breaches(self.penalties)
            reset = not slope < 0.0
            if reset:
                continue
            self.lagrangian(self.pull)
            memcpy(self.origin, x, n * sizeof(double))
            length = 1.0
            for trial in range(1, MOST_TRIALS + 1):
                for i in range(n):
                    x[i] = min(max(self.origin[i] + length * step[i], lower[i]), upper[i])
                self.evaluate(x, functions)
                rise = self.value + self.breaches(self.penalties) - merit
                if rise <= 0.1 * length * slope or trial == MOST_TRIALS:
                    break
                length *= max(0.5 * length * slope / (length * slope - rise), 0.1) if isfinite(rise) else 0.1
            if share == 1.0 and self.breaches(NULL) < ACCURACY and (
                fabs(self.value - before) < ACCURACY or length * sqrt(dot(step, step, n)) < ACCURACY
            ):
                break
            self.learn(length)
        return 0

    def descend(self, start, lower, upper, Py_ssize_t most_steps):
        """The last point, within `lower` and `upper`, and the largest violation of a constraint there.

        A violation is relative to the largest of the constraint's variables, if any is above 1.
        """
        cdef const double *low = doubles(lower, self.n)
        cdef const double *high = doubles(upper, self.n)
        result, pointers = empty(self.n), empty(len(self.functions))
        cdef double *x = data(result)
        cdef void **functions = <void **>data(pointers)
        cdef Py_ssize_t i, j
        memcpy(x, doubles(start, self.n), self.n * sizeof(double))
        for j, function in enumerate(self.functions):
            functions[j] = <void *>function
        with nogil:
            self.run(x, low, high, most_steps, functions)
        cdef double worst = 0.0, size
        for j in range(self.m):
            size = 1.0
            for i in range(self.n):
                size = max(size, fabs(x[i]) if self.rows[j * self.n + i] else 0.0)
            if self.breach(j) > worst * size or self.rooms[j] != self.rooms[j]:
                worst = self.breach(j) / size
        return result, worst

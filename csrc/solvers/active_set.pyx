"""A primal active-set method for a convex quadratic program, by conjugate directions.

With H the Hessian plus a tiny diagonal, it keeps

    free        directions that hold every active bound and linear constraint, with ``free H free' = I``
    releasing   for each active linear constraint, a direction that moves it by one and holds the others

so a Newton step is ``-free' free g``, and each change of the active set is a rank-one update. Work per step
grows with the variables off their bounds, not with n squared. The diagonal makes a singular Hessian safe.
Steps use the true gradient, so repeating them removes its effect from the answer.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.string cimport memcpy, memset

from fastport._kernels.inline cimport largest, spend
from fastport._kernels.program cimport View, data, doubles, zeros
from fastport._kernels.simd cimport dot, vector

cnp.import_array()

cdef double DIAGONAL = 1e-10, TOUCHING = 1e-13, START_SLACK = 1e-10, DUAL_SLACK = 1e-13
cdef double RATE_NOISE = 1e-13, LEAST_RATE = 1e-11, LEAST_CURVATURE = 1e-26
cdef int MOST_REPEATS = 8


cdef class ActiveSet:
    """Memory for programs of one shape; the only state between solves is the caller's start.

    The variables' bounds are numbered first, then the linear constraints. `side` is -1 on the lower end, 1 on
    the upper, and 0 when inactive.
    """

    cdef View view
    cdef object memory, index_memory
    cdef Py_ssize_t n, n_constraints, n_free, n_active, work
    cdef Py_ssize_t *active
    cdef double *free
    cdef double *releasing
    cdef double *x
    cdef double *gradient
    cdef double *direction
    cdef double *curved
    cdef double *diagonal
    cdef double *root
    cdef double *rates
    cdef double *side
    cdef double *dual

    def __cinit__(self, View view not None):
        cdef Py_ssize_t n = view.n, n_constraints = view.n_limits
        self.n, self.n_constraints = n, n_constraints
        self.index_memory = np.zeros(n, np.intp)
        self.active = <Py_ssize_t *>cnp.PyArray_DATA(self.index_memory)
        self.memory = np.empty((n + min(n, n_constraints) + 7) * n + 2 * (n + n_constraints))
        self.free = data(self.memory)
        self.releasing = self.free + n * n
        self.x = self.releasing + min(n, n_constraints) * n
        self.gradient = self.x + n
        self.direction = self.gradient + n
        self.curved = self.direction + n
        self.diagonal = self.curved + n
        self.root = self.diagonal + n
        self.rates = self.root + n
        self.side = self.rates + n
        self.dual = self.side + n + n_constraints

    cdef inline double value(self, Py_ssize_t index, const double *point) noexcept nogil:
        return point[index] if index < self.n else dot(self.view.matrix + (index - self.n) * self.n, point, self.n)

    cdef inline double end(self, Py_ssize_t index, double side) noexcept nogil:
        if index < self.n:
            return self.view.upper[index] if side > 0.0 else self.view.lower[index]
        return self.view.row_upper[index - self.n] if side > 0.0 else self.view.row_lower[index - self.n]

    cdef void measure(self, Py_ssize_t index, const double *directions, Py_ssize_t count) noexcept nogil:
        """Set `rates` to how fast a constraint changes along each direction."""
        cdef Py_ssize_t n = self.n, k
        if index < n:
            for k in range(count):
                self.rates[k] = directions[k * n + index]
        else:
            vector.dots(directions, n, count, n, self.view.matrix + (index - n) * n, self.rates)

    cdef void widen(self) noexcept nogil:
        """Make `direction` conjugate to the free directions, and add it to them."""
        cdef Py_ssize_t n = self.n, j
        cdef double *new = self.direction
        cdef double before, curvature = 1.0, least = 0.0
        cdef int _
        for _ in range(3):  # again only after cancellation
            for j in range(n):
                self.curved[j] = self.diagonal[j] * new[j]
            least = dot(new, self.curved, n)
            vector.combine(self.view.quadratic, n, n, n, new, self.curved)
            before = dot(new, self.curved, n)
            vector.dots(self.free, n, self.n_free, n, self.curved, self.rates)
            curvature = before - dot(self.rates, self.rates, self.n_free)
            for j in range(self.n_free):
                self.rates[j] = -self.rates[j]
            vector.combine(self.free, n, self.n_free, n, self.rates, new)
            if curvature > 1e-3 * before:
                break
        curvature = 1.0 / sqrt(max(curvature, 1e-3 * least))
        for j in range(n):
            self.free[self.n_free * n + j] = curvature * new[j]
        self.n_free += 1

    cdef void release(self, Py_ssize_t index) noexcept nogil:
        cdef Py_ssize_t n = self.n, k
        self.side[index] = 0.0
        if index < n:
            memset(self.direction, 0, n * sizeof(double))
            self.direction[index] = 1.0
            for k in range(self.n_active):
                self.rates[k] = -self.view.matrix[(self.active[k] - n) * n + index]
            vector.combine(self.releasing, n, self.n_active, n, self.rates, self.direction)
        else:
            k = 0
            while self.active[k] != index:
                k += 1
            memcpy(self.direction, self.releasing + k * n, n * sizeof(double))
            self.n_active -= 1
            if k < self.n_active:
                self.active[k] = self.active[self.n_active]
                memcpy(self.releasing + k * n, self.releasing + self.n_active * n, n * sizeof(double))
        self.widen()

    cdef bint hold(self, Py_ssize_t index, double side) noexcept nogil:
        """Make a constraint active, unless the active ones hold it already."""
        cdef Py_ssize_t n = self.n, last = self.n_free - 1, best = -1, k
        cdef double *taken = self.free + last * n
        cdef double norm, scale
        self.measure(index, self.free, self.n_free)
        for k in range(self.n_free):
            if fabs(self.rates[k]) <= RATE_NOISE * largest(self.free + k * n, n):
                self.rates[k] = 0.0
            elif best < 0 or fabs(self.rates[k]) > fabs(self.rates[best]):
                best = k
        if best < 0:
            return False
        # Directions without curvature are huge. With the fastest one last, none is lost by cancellation.
        self.rates[best], self.rates[last] = self.rates[last], self.rates[best]
        for k in range(n):
            self.free[best * n + k], taken[k] = taken[k], self.free[best * n + k]
        # A Householder reflection leaves the last free direction as the only one that moves the constraint.
        norm = copysign(sqrt(dot(self.rates, self.rates, self.n_free)), self.rates[last])
        self.rates[last] += norm
        memset(self.curved, 0, n * sizeof(double))
        vector.combine(self.free, n, self.n_free, n, self.rates, self.curved)
        scale = -1.0 / (norm * self.rates[last])
        for k in range(self.n_free):
            self.rates[k] *= scale
        vector.outer(self.free, n, self.n_free, n, self.rates, self.curved)
        self.n_free = last
        scale = -1.0 / self.value(index, taken)
        for k in range(n):
            taken[k] *= scale
        self.measure(index, self.releasing, self.n_active)
        vector.outer(self.releasing, n, self.n_active, n, self.rates, taken)
        self.side[index] = side
        if index < n:
            self.x[index] = self.end(index, side)
            for k in range(self.n_free):
                self.free[k * n + index] = 0.0
            for k in range(self.n_active):
                self.releasing[k * n + index] = 0.0
        else:
            for k in range(n):
                self.releasing[self.n_active * n + k] = -taken[k]
            self.active[self.n_active] = index
            self.n_active += 1
        return True

    cdef int begin(self) except -1 nogil:
        """Take as active the constraints that x touches."""
        cdef Py_ssize_t n = self.n, i
        cdef double least = INFINITY, size = max(1.0, largest(self.x, n)), value, side
        for i in range(n):
            value = max(self.view.quadratic[i * n + i], 0.0)
            self.root[i] = sqrt(value)
            if value > LEAST_CURVATURE:
                least = min(least, value)
        for i in range(n):
            self.diagonal[i] = DIAGONAL * max(self.root[i] * self.root[i], min(least, 1.0))
        self.n_free = self.n_active = 0
        for i in range(n + self.n_constraints):
            value = self.value(i, self.x)
            side = -1.0 if value - self.end(i, -1.0) <= self.end(i, 1.0) - value else 1.0
            self.side[i] = 0.0
            if side * (self.end(i, side) - value) > TOUCHING * size:
                if i < n:
                    self.release(i)
            elif i < n:
                self.side[i], self.x[i] = side, self.end(i, side)
            else:
                self.hold(i, side)
            spend(&self.work, 3 * self.n_free * n)
        return 0

    cdef void settle(self) noexcept nogil:
        """Put x back on the active constraints, against rounding, and recompute the gradient."""
        cdef Py_ssize_t n = self.n, k
        for k in range(self.n_active):
            self.rates[k] = self.end(self.active[k], self.side[self.active[k]]) - self.value(self.active[k], self.x)
        vector.combine(self.releasing, n, self.n_active, n, self.rates, self.x)
        memcpy(self.gradient, self.view.linear, n * sizeof(double))
        vector.combine(self.view.quadratic, n, n, n, self.x, self.gradient)

    cdef bint step(self) noexcept nogil:
        """Take a Newton step. Returns False if a constraint cut it short, which is then active."""
        cdef Py_ssize_t n = self.n, i, blocking = -1
        cdef double nearest = 1.0, length = 1.0, least, rate, room, side, blocked_side = 0.0
        vector.dots(self.free, n, self.n_free, n, self.gradient, self.rates)
        for i in range(self.n_free):
            self.rates[i] = -self.rates[i]
        memset(self.direction, 0, n * sizeof(double))
        vector.combine(self.free, n, self.n_free, n, self.rates, self.direction)
        least = LEAST_RATE * largest(self.direction, n)
        for i in range(n + self.n_constraints):
            if self.side[i] != 0.0:
                continue
            rate = self.value(i, self.direction)
            if fabs(rate) > least:
                side = copysign(1.0, rate)
                room = max(0.0, side * (self.end(i, side) - self.value(i, self.x)))
                if room + 1e-15 < nearest * fabs(rate):  # the margin favours the largest rate among ties
                    nearest, length = (room + 1e-15) / fabs(rate), room / fabs(rate)
                    blocking, blocked_side = i, side
        vector.outer(self.x, n, 1, n, &length, self.direction)
        return blocking < 0 or not self.hold(blocking, blocked_side)

    cdef Py_ssize_t price(self, bint *stationary) noexcept nogil:
        """Compute the multipliers. Returns the constraint whose multiplier is most wrong in sign, or -1."""
        cdef Py_ssize_t n = self.n, i, k, best = -1
        cdef double *reduced = self.dual
        cdef double spread = 0.0, pull = largest(self.view.linear, n), unsettled = 0.0, most = 0.0, excess, slack
        memcpy(reduced, self.gradient, n * sizeof(double))
        memset(self.dual + n, 0, self.n_constraints * sizeof(double))
        for k in range(self.n_active):
            i = self.active[k]
            self.dual[i] = -dot(self.releasing + k * n, self.gradient, n)
            vector.combine(self.view.matrix + (i - n) * n, n, 1, n, self.dual + i, reduced)
            pull += fabs(self.dual[i])
        for i in range(n):
            spread += self.root[i] * fabs(self.x[i])
            if self.side[i] == 0.0:
                unsettled = max(unsettled, fabs(reduced[i]))
        stationary[0] = True
        for i in range(n + self.n_constraints):
            # Relative to the terms that were summed, so that an asset of low variance is tested as closely.
            slack = DUAL_SLACK * (pull + spread * (self.root[i] if i < n else spread)) + 1e-24
            if self.side[i] == 0.0:
                stationary[0] &= fabs(self.dual[i]) <= slack
            elif self.end(i, -1.0) < self.end(i, 1.0):
                excess = self.side[i] * (reduced[i] if i < n else -self.dual[i])
                if excess > max(most, slack + 2.0 * unsettled):
                    most, best = excess, i
        return best

    cdef int release_more(self, Py_ssize_t count, double least) except -1 nogil:
        """Release up to `count` more bounds, of those whose multiplier has the wrong sign by over `least`."""
        cdef Py_ssize_t n = self.n, i
        for i in range(n):
            if count > 0 and self.side[i] * self.dual[i] > least and self.end(i, -1.0) < self.end(i, 1.0):
                self.release(i)
                count -= 1
                spend(&self.work, 3 * self.n_free * n)
        return 0

    cdef int run(self) except -1 nogil:
        """While steps go unblocked, ever more bounds are released at a time, which saves steps."""
        cdef Py_ssize_t index, streak = 0, _
        cdef double pull
        cdef int repeats = 0
        cdef bint stationary = False, arrived
        self.begin()
        self.settle()
        for _ in range(200 + 10 * (self.n + self.n_constraints)):
            arrived = self.step()
            self.settle()
            spend(&self.work, 8 * (self.n_free + self.n_constraints + 1) * self.n)
            if not arrived:
                streak = 0
                continue
            index = self.price(&stationary)
            if index >= 0:
                pull = self.side[index] * self.dual[index]
                self.release(index)
                if index < self.n:
                    self.release_more(streak // 4, 0.7 * pull)
                repeats, streak = 0, streak + 1
            elif stationary or repeats == MOST_REPEATS:
                return 0
            else:
                repeats += 1
        self.price(&stationary)
        return 0

    def solve(self, View view not None, start):
        """Return the last x and the multipliers, like `Simplex.solve`, or None if `start` is infeasible."""
        if (view.n, view.n_limits, view.n_kinks) != (self.n, self.n_constraints, 0) or view.quadratic == NULL:
            raise ValueError("the program must be quadratic, without kinks, and keep its shape")
        cdef Py_ssize_t n = self.n, j
        memcpy(self.x, doubles(start, n), n * sizeof(double))
        if view.violation(self.x) > START_SLACK:
            return None
        self.view = view
        with nogil:
            self.run()
        cdef cnp.ndarray point = zeros(n), constraint_duals = zeros(self.n_constraints)
        for j in range(n):
            data(point)[j] = min(max(self.x[j], view.lower[j]), view.upper[j])
        memcpy(data(constraint_duals), self.dual + n, self.n_constraints * sizeof(double))
        return point, constraint_duals, zeros(0)

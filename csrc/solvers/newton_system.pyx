"""The covariance's part of Newton's method on the dual of a separable program.

The part of the risk that ties the assets together is replaced by its tangent at some point, which is a variable of
the dual beside the rows' multipliers. At the optimum that point has the weights' own exposures. A system keeps the
point, and eliminates it from Newton's equations, which leaves one for each row.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy, memset

from fastport._kernels.inline cimport spend
from fastport._kernels.program cimport data, empty
from fastport._kernels.separable cimport N_TOTALS, NET, SHORT, TRADED
from fastport._kernels.simd cimport dot, vector

cnp.import_array()

cdef enum:
    BLOCK = 48  # rows that stay in the cache together

cdef double STALE = 1e-3  # the change in an asset's slope, as a fraction, that Newton's matrix may ignore


cdef int eliminate(double *matrix, Py_ssize_t width, Py_ssize_t count, Py_ssize_t *work) except -1 nogil:
    """Cholesky's method on the first `count` rows of an upper triangle. The others become their Schur complement.

    Both sizes are multiples of 4. A pivot that is lost in rounding is raised.
    """
    cdef Py_ssize_t first = 0, stop, i, r, j
    cdef double *row
    cdef double[BLOCK] least
    cdef double[3] factors
    cdef double factor
    while first < count:
        stop = min(first + BLOCK, count)
        for i in range(first, stop):
            least[i - first] = 1e-15 * fabs(matrix[i * width + i]) + 1e-200
        for i in range(first, width, 4):
            if i > first:
                vector.separable.products(matrix + first * width + i, width, min(i, stop) - first, width - i, -1.0,
                                          matrix + i * width + i)
            for r in range(i, i + 4 if i < stop else i):
                row = matrix + r * width
                row[r] = max(row[r], least[r - first])
                factor = 1.0 / sqrt(row[r])
                for j in range(r, width):
                    row[j] *= factor
                for j in range(i + 3 - r):
                    factors[j] = -row[r + 1 + j]
                vector.outer(row + width + r, width, i + 3 - r, width - r, factors, row + r)
            spend(work, BLOCK * (width - i))
        first = stop
    return 0


cdef void substitute(const double *matrix, Py_ssize_t width, Py_ssize_t count, double *x) noexcept nogil:
    """Set the first `count` of x, so that those rows of an eliminated matrix times x are 0."""
    cdef Py_ssize_t i
    for i in range(count - 1, -1, -1):
        x[i] = -dot(matrix + i * width + i + 1, x + i + 1, width - i - 1) / matrix[i * width + i]


cdef inline double side_of(double weight, double held) noexcept nogil:
    """Its sign is that of the trade, and its size is 2 for a short position, else 1."""
    return copysign(1.0 + (weight < 0.0), weight - held)


cdef class NewtonSystem:
    """For an objective that holds ``stiffness / 2`` times the variance. Subclasses have the methods' bodies.

    begin     takes the tangent at some weights, and adds its slopes to a gradient
    restart   forgets what it has summed, since the assets' slopes are about to differ
    move      follows a change in the weights
    energy    is twice the tangent's error at the weights
    reduce    fills `matrix`, of which `lead` rows are then eliminated. After those come the dual's curvature in
              the rows' multipliers, and then a column that is added to its gradient. `slopes` are those used.
    direct    adds the tangent's part to the change in the gradient, given the multipliers' steps. Along that
              direction its own part of the dual has the slope ``ascent - length * bend``.
    advance   takes that step
    """

    cdef void begin(self, SeparableView view, double stiffness, const double *weights, double *gradient) noexcept nogil:
        pass

    cdef void restart(self) noexcept nogil:
        pass

    cdef void move(self, const double *change) noexcept nogil:
        pass

    cdef double energy(self) noexcept nogil:
        return 0.0

    cdef int reduce(self, const double *weights, const double *slopes) except -1 nogil:
        return 0

    cdef void direct(self, const double *row_steps, double *change) noexcept nogil:
        pass

    cdef void advance(self, double length) noexcept nogil:
        pass

    cdef void gather(self, Py_ssize_t asset, double side, double factor, double *out) noexcept nogil:
        """`factor` times each row's slope by an asset, on this `side_of` its kinks."""
        cdef Py_ssize_t linear = self.view.n_linear, i
        cdef const double *totals = self.view.totals
        cdef double short = fabs(side) - 1.0, sign = copysign(1.0, side)
        for i in range(linear):
            out[i] = factor * self.view.matrix[i * self.n + asset]
        for i in range(linear, self.n_rows):
            out[i] = factor * (totals[NET] - short * totals[SHORT] + sign * totals[TRADED])
            totals += N_TOTALS


@cython.final
cdef class FactorSystem(NewtonSystem):
    """The point is a price for each factor, and `residual` is what the weights' exposures exceed it by.

    `gram` sums, over the assets that are free, their slope times the square of their loadings and rows. Only an
    asset whose slope or side has changed is summed again.
    """

    cdef Py_ssize_t k
    cdef Py_ssize_t[2] waiting
    cdef double *gram
    cdef double *blocks
    cdef double *residual
    cdef double *roots  # of each factor's variance, times the stiffness
    cdef double *sides

    def __cinit__(self, SeparableView view not None):
        self.view, self.n, self.k, self.n_rows = view, view.n, view.n_factors, view.n_rows
        self.lead = padded(self.k)
        cdef Py_ssize_t n = self.n, width = padded(self.lead + self.n_rows + 1)
        self.width, self.memory = width, empty((2 * width + 2 * BLOCK + 4) * width + 3 * n)
        self.matrix = data(self.memory)
        self.gram = self.matrix + width * width
        self.blocks = self.gram + width * width
        self.solution = self.blocks + 2 * BLOCK * width
        self.residual = self.solution + width
        self.roots = self.residual + width
        self.slopes = self.roots + width
        self.sides = self.slopes + n
        self.scratch = self.sides + n
        memset(self.blocks, 0, 2 * BLOCK * width * sizeof(double))

    cdef void begin(self, SeparableView view, double stiffness, const double *weights, double *gradient) noexcept nogil:
        cdef Py_ssize_t j
        self.stiffness = stiffness
        memset(self.residual, 0, self.width * sizeof(double))
        memset(self.solution, 0, self.width * sizeof(double))
        for j in range(self.k):
            self.roots[j] = sqrt(stiffness * view.factor_variances[j])
        for j in range(self.n):
            self.sides[j] = weights[j] - view.centre[j]
        self.move(self.sides)
        self.add_prices(self.residual, gradient)
        memset(self.residual, 0, self.width * sizeof(double))

    cdef void add_prices(self, const double *prices, double *gradient) noexcept nogil:
        cdef double *scaled = self.scratch + self.n
        cdef Py_ssize_t j
        if not self.k:
            return
        for j in range(self.k):
            scaled[j] = self.roots[j] * prices[j]
        vector.dots(self.view.loadings, self.k, self.n, self.k, scaled, self.scratch)
        for j in range(self.n):
            gradient[j] += self.scratch[j]

    cdef void restart(self) noexcept nogil:
        memset(self.gram, 0, self.width * self.width * sizeof(double))
        memset(self.slopes, 0, 2 * self.n * sizeof(double))
        self.waiting[0] = self.waiting[1] = 0

    cdef void move(self, const double *change) noexcept nogil:
        cdef Py_ssize_t i
        memset(self.scratch, 0, self.k * sizeof(double))
        vector.combine(self.view.loadings, self.k, self.n if self.k else 0, self.k, change, self.scratch)
        for i in range(self.k):
            self.residual[i] += self.roots[i] * self.scratch[i]

    cdef double energy(self) noexcept nogil:
        return dot(self.residual, self.residual, self.k)

    cdef int flush(self, bint removing) except -1 nogil:
        cdef Py_ssize_t width = self.width, i, used = padded(self.lead + self.n_rows)
        for i in range(0, used if self.waiting[removing] else 0, 4):
            vector.separable.products(self.blocks + removing * BLOCK * width + i, width, self.waiting[removing],
                                      used - i, -1.0 if removing else 1.0, self.gram + i * width + i)
        self.waiting[removing] = 0
        return spend(&self.work, BLOCK * width * width // 8)

    cdef inline int add(self, Py_ssize_t asset, double side, double slope) except -1 nogil:
        cdef bint removing = slope < 0.0
        cdef double *row = self.blocks + (removing * BLOCK + self.waiting[removing]) * self.width
        cdef const double *loadings = self.view.loadings + asset * self.k
        cdef const double *roots = self.roots
        cdef double root = sqrt(fabs(slope))
        cdef Py_ssize_t i
        for i in range(self.k):
            row[i] = root * roots[i] * loadings[i]
        self.gather(asset, side, root, row + self.lead)
        self.waiting[removing] += 1
        return self.flush(removing) if self.waiting[removing] == BLOCK else 0

    cdef int reduce(self, const double *weights, const double *slopes) except -1 nogil:
        cdef Py_ssize_t width = self.width, count = 0, changes = 0, free = 0, i, j
        cdef Py_ssize_t *listed = <Py_ssize_t *>self.scratch
        cdef double *old = self.slopes
        cdef double side
        for j in range(self.n):
            listed[count] = j
            count += slopes[j] + old[j] > 0.0
        for i in range(count):
            j = listed[i]
            changes += fabs(slopes[j] - old[j]) > STALE * slopes[j]
            free += slopes[j] > 0.0
        if changes >= free:
            self.restart()
        for i in range(count):
            j = listed[i]
            side = side_of(weights[j], self.view.held[j])
            if old[j] and side != self.sides[j]:
                self.add(j, self.sides[j], -old[j])
                old[j] = 0.0
            if fabs(slopes[j] - old[j]) > STALE * slopes[j]:
                self.add(j, side, slopes[j] - old[j])
                old[j], self.sides[j] = slopes[j], side
        self.flush(False)
        self.flush(True)
        memcpy(self.matrix, self.gram, width * width * sizeof(double))
        for i in range(self.lead):
            self.matrix[i * width + i] = max(self.matrix[i * width + i], 0.0) + 1.0
            self.matrix[i * width + self.lead + self.n_rows] = self.residual[i]
        return eliminate(self.matrix, width, self.lead, &self.work)

    cdef void direct(self, const double *row_steps, double *change) noexcept nogil:
        memset(self.solution, 0, self.width * sizeof(double))
        memcpy(self.solution + self.lead, row_steps, self.n_rows * sizeof(double))
        self.solution[self.lead + self.n_rows] = -1.0
        substitute(self.matrix, self.width, self.lead, self.solution)
        self.ascent, self.bend = dot(self.solution, self.residual, self.k), dot(self.solution, self.solution, self.k)
        self.add_prices(self.solution, change)

    cdef void advance(self, double length) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.k):
            self.residual[i] -= length * self.solution[i]


@cython.final
cdef class DenseSystem(NewtonSystem):
    """The point is a portfolio. The weights exceed it by `excess`, and the true gradient the tangent by `residual`.

    Only the assets that are free have a row in the matrix, so one at a kink or a bound costs next to nothing.
    """

    cdef object index_memory
    cdef Py_ssize_t n_free
    cdef Py_ssize_t *free
    cdef double *excess
    cdef double *residual
    cdef double *step
    cdef double *pushed

    def __cinit__(self, SeparableView view not None):
        self.view, self.n, self.n_rows = view, view.n, view.n_rows
        cdef Py_ssize_t n = self.n, width = padded(padded(n) + self.n_rows + 1)
        self.memory, self.index_memory = empty((width + 1) * width + 6 * n), empty(n)
        self.free = <Py_ssize_t *>data(self.index_memory)
        self.excess = data(self.memory)
        self.residual = self.excess + n
        self.step = self.residual + n
        self.pushed = self.step + n
        self.slopes = self.pushed + n
        self.scratch = self.slopes + n
        self.solution = self.scratch + n
        self.matrix = self.solution + width

    cdef void push(self, const double *weights, double *out) noexcept nogil:
        """Add the Hessian times the weights."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.scratch[j] = self.stiffness * weights[j]
        vector.combine(self.view.cov, self.n, self.n, self.n, self.scratch, out)

    cdef void begin(self, SeparableView view, double stiffness, const double *weights, double *gradient) noexcept nogil:
        cdef Py_ssize_t j
        self.stiffness = stiffness
        memset(self.excess, 0, 2 * self.n * sizeof(double))
        for j in range(self.n):
            self.step[j] = weights[j] - view.centre[j]
        self.push(self.step, gradient)

    cdef void move(self, const double *change) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.excess[j] += change[j]
        self.push(change, self.residual)

    cdef double energy(self) noexcept nogil:
        return fabs(dot(self.excess, self.residual, self.n))

    cdef int reduce(self, const double *weights, const double *slopes) except -1 nogil:
        cdef Py_ssize_t n = self.n, m = self.n_rows, count = 0, i, j
        cdef double *row
        memcpy(self.slopes, slopes, n * sizeof(double))
        for j in range(n):
            self.free[count] = j
            count += slopes[j] > 0.0
        cdef Py_ssize_t lead = padded(count), width = padded(lead + m + 1)
        self.n_free, self.lead, self.width = count, lead, width
        memset(self.matrix, 0, width * width * sizeof(double))
        for i in range(count):
            row = self.matrix + i * width
            for j in range(i, count):
                row[j] = self.stiffness * self.view.cov[self.free[i] * n + self.free[j]]
            row[i] += 1.0 / slopes[self.free[i]]
            self.gather(self.free[i], side_of(weights[self.free[i]], self.view.held[self.free[i]]), 1.0, row + lead)
            row[lead + m] = self.residual[self.free[i]]
        for i in range(count, lead):
            self.matrix[i * width + i] = 1.0
        eliminate(self.matrix, width, lead, &self.work)
        for i in range(lead, lead + m):
            for j in range(i, lead + m):
                self.matrix[i * width + j] = -self.matrix[i * width + j]
        return spend(&self.work, n * n)

    cdef void direct(self, const double *row_steps, double *change) noexcept nogil:
        cdef Py_ssize_t n = self.n, j
        memset(self.solution, 0, self.width * sizeof(double))
        memcpy(self.solution + self.lead, row_steps, self.n_rows * sizeof(double))
        self.solution[self.lead + self.n_rows] = 1.0
        substitute(self.matrix, self.width, self.lead, self.solution)
        memset(self.step, 0, n * sizeof(double))
        for j in range(self.n_free):
            self.step[self.free[j]] = self.solution[j]
        memcpy(self.pushed, self.residual, n * sizeof(double))
        self.push(self.step, self.pushed)
        for j in range(n):
            self.step[j] += self.excess[j]
            change[j] += self.pushed[j]
        self.ascent, self.bend = dot(self.step, self.residual, n), max(dot(self.step, self.pushed, n), 0.0)

    cdef void advance(self, double length) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.excess[j] -= length * self.step[j]
            self.residual[j] -= length * self.pushed[j]


def system_for(SeparableView view not None):
    return FactorSystem(view) if view.cov == NULL else DenseSystem(view)

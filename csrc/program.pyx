"""A `Program` as C pointers, and the check that every answer must pass, whichever solver gave it."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy, memset

from fastport._kernels.inline cimport largest
from fastport._kernels.simd cimport dot, vector

cnp.import_array()

cdef enum:
    BLOCK = 512


cdef const double *doubles(object array, Py_ssize_t size) except? NULL:
    # The NumPy C API, because a typed memoryview costs more per array than a warm solve can spare.
    if not (cnp.PyArray_Check(array) and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
            and cnp.PyArray_ISCARRAY_RO(array) and cnp.PyArray_SIZE(array) == size):
        raise ValueError(f"expected a contiguous float64 array of {size} values")
    return data(array)


cdef int read_series(Series *series, object array, Py_ssize_t size) except -1:
    series.step = len(array) != 1
    series.values = doubles(array, size if series.step else 1)
    return 0


cdef class View:
    """Checks the shapes of a `fastport.solvers.program.Program`, and keeps its arrays alive."""

    def __cinit__(self, program):
        (linear, quadratic, kinks), (lower, upper, matrix, row_lower, row_upper) = self.program = program
        cdef Py_ssize_t n = len(linear), n_limits = len(row_lower)
        if n == 0:
            raise ValueError("a program needs a variable")
        self.n, self.n_limits = n, n_limits
        self.linear = doubles(linear, n)
        self.lower, self.upper = doubles(lower, n), doubles(upper, n)
        self.matrix = doubles(matrix, n_limits * n)
        self.row_lower, self.row_upper = doubles(row_lower, n_limits), doubles(row_upper, n_limits)
        if quadratic is not None:
            self.quadratic = doubles(quadratic, n * n)
        if kinks is not None:
            rows, self.factor, shared, offsets, below, above = kinks
            self.n_kinks, self.width = rows.shape
            if self.width > n:
                raise ValueError("the kinks have more columns than there are variables")
            self.rows, self.shared = doubles(rows, self.n_kinks * self.width), doubles(shared, n)
            read_series(&self.offsets, offsets, self.n_kinks)
            read_series(&self.below, below, self.n_kinks)
            read_series(&self.above, above, self.n_kinks)

    cdef void residuals(self, const double *x, Py_ssize_t first, Py_ssize_t count, double *out) noexcept nogil:
        """``a_i'x - b_i`` for `count` kinks."""
        cdef double common = dot(self.shared, x, self.n), factor = self.factor
        cdef const double *offsets = self.offsets.values
        cdef Py_ssize_t i
        vector.dots(self.rows + first * self.width, self.width, count, self.width, x, out)
        if self.offsets.step:
            for i in range(count):
                out[i] = factor * out[i] + (common - offsets[first + i])
        else:
            common -= offsets[0]
            for i in range(count):
                out[i] = factor * out[i] + common

    cdef void add_kinks(self, const double *weights, Py_ssize_t first, Py_ssize_t count, double *out,
                        double *scratch) noexcept nogil:
        """``out += sum(weights[i] * a_i)`` over `count` kinks. `scratch` holds n values."""
        cdef double total = 0.0, odd = 0.0
        cdef Py_ssize_t i, j
        memset(scratch, 0, self.n * sizeof(double))
        vector.combine(self.rows + first * self.width, self.width, count, self.width, weights, scratch)
        for i in range(count // 2):
            total += weights[2 * i]
            odd += weights[2 * i + 1]
        total += odd + (weights[count - 1] if count % 2 else 0.0)
        for j in range(self.n):
            out[j] += self.factor * scratch[j] + total * self.shared[j]

    cdef double violation(self, const double *x) noexcept nogil:
        """The most by which x breaks a limit, relative to the larger of 1 and its largest entry."""
        cdef double worst = 0.0, value
        cdef Py_ssize_t i
        for i in range(self.n):
            if not isfinite(x[i]):
                return INFINITY
            worst = max(worst, self.lower[i] - x[i], x[i] - self.upper[i])
        for i in range(self.n_limits):
            value = dot(self.matrix + i * self.n, x, self.n)
            worst = max(worst, self.row_lower[i] - value, value - self.row_upper[i])
        return worst / max(1.0, largest(x, self.n))


def certify(View view not None, point, limit_duals, kink_duals):
    """The violation of limits and the duality gap of an answer, from the program's data alone.

    Multipliers are first clipped to their valid range, so any values give a true bound. The gap is the
    objective less the least value of the Lagrangian's tangent over the bounds. An infinite or distant
    bound counts as lying ``size = max(1, max|x|)`` away: by convexity, a point that is nearly the best
    within that distance is nearly the best of all. The gap is relative to `size`, squared for a QP.
    """
    cdef Py_ssize_t n = view.n, i, j, first, count
    cdef const double *x = doubles(point, n)
    cdef const double *on_limits = doubles(limit_duals, view.n_limits)
    cdef const double *on_kinks = doubles(kink_duals, view.n_kinks)
    cdef cnp.ndarray memory = zeros(2 * n)
    cdef double *slope = data(memory)
    cdef double[BLOCK] residual, dual
    cdef double gap = 0.0, size = max(1.0, largest(x, n)), y, limit, low, high, violation
    cdef Series below = view.below, above = view.above
    with nogil:
        violation = view.violation(x)
        memcpy(slope, view.linear, n * sizeof(double))
        if view.quadratic != NULL:
            vector.combine(view.quadratic, n, n, n, x, slope)
        first = 0
        while first < view.n_kinks:
            count = min(<Py_ssize_t>BLOCK, view.n_kinks - first)
            view.residuals(x, first, count, residual)
            for i in range(count):
                low, high = at(below, first + i), at(above, first + i)
                dual[i] = y = min(max(on_kinks[first + i], low), high)
                gap += max((high - y) * residual[i], (low - y) * residual[i])
            view.add_kinks(dual, first, count, slope, slope + n)
            first += count
        for i in range(view.n_limits):
            y = on_limits[i]
            limit = view.row_upper[i] if y > 0.0 else view.row_lower[i]
            if isfinite(limit):
                gap += fabs(y * (limit - dot(view.matrix + i * n, x, n)))
                vector.combine(view.matrix + i * n, n, 1, n, &y, slope)
        for j in range(n):
            gap += fabs(slope[j]) * min(size, fabs(x[j] - (view.lower[j] if slope[j] > 0.0 else view.upper[j])))
        gap /= size if view.quadratic == NULL else size * size
    return violation, gap if isfinite(gap) else INFINITY

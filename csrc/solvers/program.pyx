"""A `Program` as C pointers, and the check that every answer must pass, whichever solver gave it."""

cimport numpy as cnp
from cpython.tuple cimport PyTuple_GetSlice, PyTuple_Size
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


cdef int read_series(fp_series *series, object array, Py_ssize_t size) except -1:
    series.step = len(array) != 1
    series.values = doubles(array, size if series.step else 1)
    return 0


cdef inline fp_series series_from(fp_series series, Py_ssize_t first) noexcept nogil:
    return fp_series(series.values + first * series.step, series.step)


cdef inline tuple fields(object record):
    """Cython unpacks a named tuple through an iterator, and a plain one in place."""
    return PyTuple_GetSlice(record, 0, PyTuple_Size(record))


cdef class View:
    """Checks the shapes of a `fastport.solvers.program.Program`, and keeps its arrays alive.

    `other_rows` stand in for those of its kinks.
    """

    def __cinit__(self, program, other_rows=None):
        self.program = program, other_rows
        term, limits = fields(program)
        linear, quadratic, kinks = fields(term)
        lower, upper, matrix, row_lower, row_upper = fields(limits)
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
            rows, self.factor, shared, offsets, below, above = fields(kinks)
            rows = rows if other_rows is None else other_rows
            self.n_kinks, self.width = rows.shape
            if self.width > n:
                raise ValueError("the kinks have more columns than there are variables")
            self.rows, self.shared = doubles(rows, self.n_kinks * self.width), doubles(shared, n)
            read_series(&self.offsets, offsets, self.n_kinks)
            read_series(&self.below, below, self.n_kinks)
            read_series(&self.above, above, self.n_kinks)

    cdef fp_kink_terms products(self, const double *x, Py_ssize_t first, Py_ssize_t count,
                                double *out) noexcept nogil:
        """``rows[i]'x`` for `count` kinks. Returns what makes residuals and slopes of them."""
        vector.dots(self.rows + first * self.width, self.width, count, self.width, x, out)
        return fp_kink_terms(self.factor, dot(self.shared, x, self.n), series_from(self.offsets, first),
                             series_from(self.below, first), series_from(self.above, first))

    cdef void add_kinks(self, const double *weights, Py_ssize_t first, Py_ssize_t count, double *out,
                        double *scratch) noexcept nogil:
        """``out += sum(weights[i] * a_i)`` over `count` kinks. `scratch` holds n values."""
        cdef double total = vector.kinks.sum(count, weights)
        cdef Py_ssize_t j
        memset(scratch, 0, self.n * sizeof(double))
        vector.combine(self.rows + first * self.width, self.width, count, self.width, weights, scratch)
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

    Also returns the reduced costs: the Lagrangian's slopes, which are the multipliers of the bounds.
    """
    cdef Py_ssize_t n = view.n, i, j, first, count
    cdef const double *x = doubles(point, n)
    cdef const double *on_limits = doubles(limit_duals, view.n_limits)
    cdef const double *on_kinks = doubles(kink_duals, view.n_kinks)
    cdef cnp.ndarray memory = zeros(n), spare = empty(n)
    cdef double *slope = data(memory)
    cdef double *scratch = data(spare)
    cdef double[BLOCK] products, dual
    cdef double gap = 0.0, size = max(1.0, largest(x, n)), y, limit, violation
    cdef fp_kink_terms terms
    with nogil:
        violation = view.violation(x)
        memcpy(slope, view.linear, n * sizeof(double))
        if view.quadratic != NULL:
            vector.combine(view.quadratic, n, n, n, x, slope)
        first = 0
        while first < view.n_kinks:
            count = min(<Py_ssize_t>BLOCK, view.n_kinks - first)
            terms = view.products(x, first, count, products)
            gap += vector.kinks.gap(count, &terms, products, on_kinks + first, dual)
            view.add_kinks(dual, first, count, slope, scratch)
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
    return violation, gap if isfinite(gap) else INFINITY, memory


def piecewise_value(View view not None, point):
    """That of the program's piecewise linear function."""
    cdef const double *x = doubles(point, view.n)
    cdef double[BLOCK] products
    cdef double total = 0.0, residual
    cdef Py_ssize_t first = 0, count, i
    cdef fp_kink_terms terms
    with nogil:
        while first < view.n_kinks:
            count = min(<Py_ssize_t>BLOCK, view.n_kinks - first)
            terms = view.products(x, first, count, products)
            for i in range(count):
                residual = terms.factor * products[i] + terms.common - at(terms.offsets, i)
                total += max(at(terms.below, i) * residual, at(terms.above, i) * residual)
            first += count
    return total

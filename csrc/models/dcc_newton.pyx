"""Finds the local maxima of a DCC likelihood by quasi-Newton steps. The parameters are a, b, g and 1 / nu.

The search uses coordinates in which the likelihood's ridge is nearly straight: a and g over 1 - b, and
instead of b its memory, which is minus the log of 1 - b. The outer product of the scores (BHHH) follows the
changing scale of the problem, and BFGS learns a correction that turns it, once whitened, into the Hessian.
"""

cimport numpy as cnp
from libc.float cimport FLT_EPSILON
from libc.math cimport exp, fabs, isfinite, log1p, sqrt
from libc.string cimport memcpy, memset

from fastport._kernels.bounded_newton cimport (
    CONVERGED, RUNNING, NewtonState, advance, begin, factor, scratch_size, solve, state_size
)
from fastport._kernels.dcc cimport DccLikelihood
from fastport._kernels.inline cimport largest
from fastport._kernels.likelihood cimport FP_AT
from fastport._kernels.program cimport data, doubles, zeros

cnp.import_array()

cdef enum:
    MOST_MAXIMA = 8

cdef double TOLERANCE = 1e-5  # of the log-likelihood, before a last step
# A run is approaching a known maximum if it is this near in squared standard errors, and in each coordinate.
cdef double NEAR = 4.0, CLOSE = 0.5
# A maximum this far below the best, in log-likelihood, is located to a loose tolerance only.
cdef double BEHIND = 1.0, LOOSE = 0.01
cdef double SHARP = 0.4  # the standard error of the memory
# Single precision serves up to this b and nu, and while its rounding of the gradient, in standard errors,
# stays below this. The square of that is the log-likelihood that is lost at a maximum.
cdef double ROUGH_B = 0.999, ROUGH_NU = 50.0, MOST_ROUNDING = 1e-3
cdef double[4] ALL = [1.0, 1.0, 1.0, 1.0]


cdef struct Iterate:  # in the free coordinates; matrices are k x k
    double value
    double height  # the value as it is passed to Newton's method, with its rounding smoothed out
    double[4] coords, gradient
    double[16] curvature


cdef double along(const double *matrix, const double *x, Py_ssize_t k, double *product) noexcept nogil:
    """Writes ``matrix @ x``, and returns its product with x."""
    cdef Py_ssize_t i, j
    cdef double total = 0.0
    for i in range(k):
        product[i] = 0.0
        for j in range(k):
            product[i] += matrix[i * k + j] * x[j]
        total += product[i] * x[i]
    return total


cdef void sandwich(const double *sides, const double *middle, Py_ssize_t k, Py_ssize_t n, double *out) noexcept nogil:
    """``sides @ middle @ sides.T``, where `sides` is k x n."""
    cdef Py_ssize_t i, j, m
    cdef double[4] product
    for i in range(k):
        along(middle, sides + i * n, n, product)
        for j in range(k):
            out[i * k + j] = 0.0
            for m in range(n):
                out[i * k + j] += product[m] * sides[j * n + m]


cdef void correct(double *correction, const double *root, const Iterate *last, const Iterate *now,
                  Py_ssize_t k) noexcept nogil:
    """BFGS in the coordinates that `root` whitens, with Powell's damping to keep the matrix definite."""
    cdef double[4] step, fall, expected
    cdef double seen = 0.0, curved, share
    cdef Py_ssize_t i, j
    for i in range(k):
        step[i], fall[i] = 0.0, last.gradient[i] - now.gradient[i]
        for j in range(i, k):
            step[i] += (now.coords[j] - last.coords[j]) * root[j * k + i]
        for j in range(i):
            fall[i] -= root[i * k + j] * fall[j]
        fall[i] /= root[i * k + i]
        seen += step[i] * fall[i]
    curved = along(correction, step, k, expected)
    if not curved > 1e-14:
        return
    if seen < 0.2 * curved:
        share, seen = 0.8 * curved / (curved - seen), 0.2 * curved
        for i in range(k):
            fall[i] = share * fall[i] + (1.0 - share) * expected[i]
    for i in range(k):
        for j in range(k):
            correction[i * k + j] += fall[i] * fall[j] / seen - expected[i] * expected[j] / curved


cdef class DccMaximizer:
    """Maximises over the parameters at `free`, with the rest at 0, and remembers the maxima it has found.

    `lower` and `upper` bound all four coordinates, and ``a + b + weight * g`` stays below 1.
    """

    cdef DccLikelihood passes
    cdef NewtonState state
    cdef object memory
    cdef Py_ssize_t k, n_maxima
    cdef Py_ssize_t[4] free
    cdef double[4] lower, upper, weights
    cdef Iterate[MOST_MAXIMA] maxima
    cdef readonly double blur  # the most that a value has been rounded by
    cdef bint rough

    def __cinit__(self, DccLikelihood passes not None, list free not None, lower, upper, double weight):
        self.passes, self.k, self.rough = passes, len(free), passes.rough != NULL
        if not (free and free == [j for j in range(4) if j in free]):
            raise ValueError("free must be rising positions among the four parameters")
        for i, j in enumerate(free):
            self.free[i], self.lower[i], self.upper[i] = j, lower[j], upper[j]
            self.weights[i] = (1.0, 0.0, weight, 0.0)[j]
        self.state.k, self.state.tolerance = self.k, TOLERANCE
        self.state.lower, self.state.upper, self.state.weights = self.lower, self.upper, self.weights
        self.memory = zeros(state_size(self.k) + scratch_size(self.k))

    cdef void unwarp(self, const double *coords, double *point) noexcept nogil:
        cdef Py_ssize_t i
        memset(point, 0, 4 * sizeof(double))
        for i in range(self.k):
            point[self.free[i]] = coords[i]
        cdef double span = exp(-point[1])
        point[0], point[1], point[2] = point[0] * span, 1.0 - span, point[2] * span

    cdef int evaluate(self, Iterate *iterate, double *outer) except -1 nogil:
        """The value and gradient at the iterate's coordinates, and the outer product of the scores."""
        cdef double[4] point
        cdef double[16] slopes
        cdef const double *sums = self.passes.sums
        cdef Py_ssize_t i, j
        self.unwarp(iterate.coords, point)
        cdef double a = point[0], b = point[1], g = point[2], nu = 1.0 / point[3] if point[3] else 0.0, rounding
        cdef bint rough = self.rough and b <= ROUGH_B and nu <= ROUGH_NU
        if rough:
            self.passes.run(self.passes.rough, a, b, g, nu)
            rounding = FLT_EPSILON * sqrt(self.passes.strain)
            self.rough = rough = rounding < MOST_ROUNDING and isfinite(sums[0] + sums[5] + sums[10] + sums[15] + sums[20])
        if rough:  # at worst every date rounds the same way
            self.blur = max(self.blur, rounding * sqrt(self.passes.job.n_periods * self.passes.job.n_groups))
        else:
            self.passes.run(self.passes.exact, a, b, g, nu)
        memset(slopes, 0, sizeof(slopes))
        for i in range(self.k):
            j = self.free[i]
            slopes[4 * i + j] = -nu * nu if j == 3 else 1.0 - b
            if j == 1:
                slopes[4 * i], slopes[4 * i + 2] = -a, -g
            iterate.gradient[i] = 0.0
            for j in range(4):
                iterate.gradient[i] += slopes[4 * i + j] * sums[1 + j]
        iterate.value = sums[0]
        sandwich(slopes, sums + 5, self.k, 4, outer)
        return 0

    cdef bint nears_known_maximum(self) noexcept nogil:
        cdef double[4] apart, product
        cdef Py_ssize_t known, i
        for known in range(self.n_maxima):
            for i in range(self.k):
                apart[i] = self.state.trial[i] - self.maxima[known].coords[i]
            if (self.maxima[known].value >= self.state.value and largest(apart, self.k) < CLOSE
                    and along(self.maxima[known].curvature, apart, self.k, product) < NEAR):
                return True
        return False

    cdef bint is_behind(self, const Iterate *iterate) noexcept nogil:
        """Whether this run has little left to gain, and is well below a known maximum."""
        cdef double left = 0.0
        cdef Py_ssize_t i
        for i in range(self.k):
            left += fabs(iterate.gradient[i] * (self.state.trial[i] - iterate.coords[i]))
        for i in range(self.n_maxima):
            if left < LOOSE and self.state.value < self.maxima[i].value - BEHIND:
                return True
        return False

    cdef int take(self, Iterate *now, const Iterate *last, double *correction, double *jet) except -1 nogil:
        """Evaluate the trial, and learn from the step since `last`, which may be NULL."""
        cdef double[16] outer, root
        cdef double rise = 0.0
        cdef Py_ssize_t k = self.k, i, j
        memcpy(now.coords, self.state.trial, k * sizeof(double))
        self.evaluate(now, outer)
        for i in range(k):
            outer[i * k + i] += 1e-9 * (outer[i * k + i] + 1.0)
        memset(root, 0, sizeof(root))
        if isfinite(now.value) and factor(outer, ALL, k, 0.0, root):
            if last:
                correct(correction, root, last, now, k)
            sandwich(root, correction, k, k, now.curvature)
        now.height = now.value
        if last:  # over a short step, the gradients tell the rise better than two rounded values do
            for i in range(k):
                rise += 0.5 * (last.gradient[i] + now.gradient[i]) * (now.coords[i] - last.coords[i])
            if fabs(rise) < self.blur and fabs(now.value - last.value - rise) < self.blur:
                now.height = last.height + rise
        jet[0] = now.height
        for i in range(k):
            jet[FP_AT(i + 1, 0)] = now.gradient[i]
            for j in range(i + 1):
                jet[FP_AT(i + 1, j + 1)] = -now.curvature[i * k + j]
        return 0

    cdef bint is_sharp(self, const Iterate *top) noexcept nogil:
        cdef double[16] root
        cdef double[4] column = [0.0, 1.0, 0.0, 0.0]
        if self.k < 2 or self.free[1] != 1:
            return True
        if not factor(top.curvature, ALL, self.k, 0.0, root):
            return False
        solve(root, self.k, column)
        return column[1] < SHARP * SHARP

    def maximize(self, start, correction):
        """Maximise from `start`. `correction` is the BFGS correction of an earlier run, or None.

        Returns None if the run approaches a known maximum. Otherwise it returns the point, its value, whether
        it converged, the correction, and whether the memory is well determined.
        """
        cdef Py_ssize_t k = self.k, i
        cdef const double *given = doubles(start, 4)
        cdef double[4] warped = [given[0] / (1.0 - given[1]), -log1p(-given[1]), given[2] / (1.0 - given[1]), given[3]]
        cdef double[15] jet
        cdef Iterate now, last
        cdef bint moved = False, behind = False
        point, learnt = zeros(4), zeros(k * k)
        cdef double *corrected = data(learnt)
        cdef double *memory = data(self.memory)
        memset(&now, 0, sizeof(now))
        for i in range(k):
            now.coords[i], corrected[i * k + i], now.curvature[i * k + i] = warped[self.free[i]], 1.0, 1.0
        if correction is not None:
            memcpy(corrected, doubles(correction, k * k), k * k * sizeof(double))
        with nogil:
            begin(&self.state, memory, now.coords)
            while self.state.status == RUNNING and not (behind or self.nears_known_maximum()):
                self.take(&now, &last if moved else NULL, corrected, jet)
                if advance(&self.state, jet, memory + state_size(k)):
                    last, moved, behind = now, True, self.is_behind(&now)
        if self.state.status == RUNNING and not behind:
            return None
        cdef bint converged = behind or self.state.status == CONVERGED
        memcpy(now.coords, self.state.trial, k * sizeof(double))
        now.value = self.state.value + (last.value - last.height if moved else 0.0)
        if converged and self.n_maxima < MOST_MAXIMA:
            self.maxima[self.n_maxima] = now
            self.n_maxima += 1
        self.unwarp(now.coords, data(point))
        return point, now.value, converged, learnt, converged and not behind and self.is_sharp(&now)

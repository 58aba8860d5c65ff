"""A `SeparableProgram` as C pointers, and the check that every answer to one must pass."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt

from fastport._kernels.inline cimport largest
from fastport._kernels.program cimport data, doubles, empty, zeros
from fastport._kernels.simd cimport FP_MOST_SOFT, dot, vector

cnp.import_array()

MOST_SOFT = FP_MOST_SOFT


@cython.final
cdef class SeparableView:
    """Checks the shapes of a `SeparableProgram`, and keeps its arrays alive.

    `scale` is the most that any one term of the objective changes by, over a weight of `unit`.
    """

    def __cinit__(self, program):
        cdef Py_ssize_t n = len(program.linear), j
        self.program, self.n, self.n_soft = program, n, len(program.soft_ends)
        self.n_linear, self.n_rows = len(program.matrix), len(program.matrix) + len(program.totals)
        if n == 0 or self.n_soft > FP_MOST_SOFT:
            raise ValueError(f"a program needs an asset, and has at most {FP_MOST_SOFT} soft ends for each")
        self.linear, self.centre = doubles(program.linear, n), doubles(program.centre, n)
        self.variances, self.specific = doubles(program.variances, n), doubles(program.specific, n)
        if program.cov is None:
            self.n_factors = program.loadings.shape[1]
            self.loadings = doubles(program.loadings, n * self.n_factors)
            self.factor_variances = doubles(program.factor_variances, self.n_factors)
        else:
            self.cov = doubles(program.cov, n * n)
        self.held, self.rates = doubles(program.held, n), doubles(program.rates, N_RATES * n)
        self.lower, self.upper = doubles(program.lower, n), doubles(program.upper, n)
        self.soft_ends = doubles(program.soft_ends, self.n_soft * n)
        self.soft_slopes = doubles(program.soft_slopes, 2 * self.n_soft)
        self.matrix = doubles(program.matrix, self.n_linear * n)
        self.totals = doubles(program.totals, N_TOTALS * (self.n_rows - self.n_linear))
        self.row_lower = doubles(program.row_ends, 2 * self.n_rows)
        self.row_upper, self.row_prices = self.row_lower + self.n_rows, doubles(program.row_prices, self.n_rows)
        self.unit, self.reward, self.expense, self.aversion = (
            program.unit, program.reward, program.expense, program.aversion)
        cdef double variance = 0.0, slope = self.reward * largest(self.linear, n)
        cdef double[N_RATES] powers = [1.0, 1.0, self.unit, sqrt(self.unit), 1.0]
        for j in range(n):
            variance += self.variances[j]
        for j in range(N_RATES):
            slope = max(slope, self.expense * powers[j] * largest(self.rates + j * n, n))
        slope = max(slope, self.aversion * self.unit * variance / n)
        self.penalty = largest(self.soft_slopes, 2 * self.n_soft)
        for j in range(self.n_rows):
            self.penalty = max(self.penalty, self.row_prices[j] if self.row_prices[j] < INFINITY else 0.0)
        self.scale = (max(slope, 1e-4 * self.penalty) if slope else self.penalty or 1.0) * self.unit

    cdef void measure(self, const double *weights, double *values) noexcept nogil:
        """The value of each row."""
        cdef double[N_TOTALS] sums = [0.0, 0.0, 0.0]
        cdef Py_ssize_t j
        vector.dots(self.matrix, self.n, self.n_linear, self.n, weights, values)
        for j in range(self.n if self.n_rows > self.n_linear else 0):
            sums[NET] += weights[j]
            sums[SHORT] += fabs(weights[j])
            sums[TRADED] += fabs(weights[j] - self.held[j])
        sums[SHORT] = 0.5 * (sums[SHORT] - sums[NET])
        vector.dots(self.totals, N_TOTALS, self.n_rows - self.n_linear, N_TOTALS, sums, values + self.n_linear)

    cdef void add_rows(self, const double *duals, double *gradient, double *rates) noexcept nogil:
        """Add the rows' linear part, at these multipliers. `rates` gets what they charge for each total."""
        cdef Py_ssize_t j
        rates[NET] = rates[SHORT] = rates[TRADED] = 0.0
        vector.combine(self.totals, N_TOTALS, self.n_rows - self.n_linear, N_TOTALS, duals + self.n_linear, rates)
        vector.combine(self.matrix, self.n, self.n_linear, self.n, duals, gradient)
        cdef double net = rates[NET]
        for j in range(self.n if net else 0):
            gradient[j] += net


cdef struct Asset:
    # Its part of the Lagrangian. `gradient` is the slope, at the weight `at`, of all but the root and the kinks.
    double at, gradient, curvature, root, held
    Py_ssize_t n_kinks
    double[2 + FP_MOST_SOFT] kinks, below, above


cdef inline double slope_at(const Asset *asset, double weight, bint right) noexcept nogil:
    cdef double slope = asset.gradient + asset.curvature * (weight - asset.at), trade = weight - asset.held
    cdef Py_ssize_t k
    for k in range(asset.n_kinks):
        slope += asset.above[k] if (weight >= asset.kinks[k] if right else weight > asset.kinks[k]) else asset.below[k]
    return slope + 1.5 * asset.root * copysign(sqrt(fabs(trade)), trade) if asset.root else slope


cdef double fall(const Asset *asset, double end) noexcept nogil:
    """At least the most by which it falls from `at` toward an `end`, on which side its slope is downhill.

    Steps that double in length are each charged the slope at their start, until that turns.
    """
    cdef double sign = copysign(1.0, end - asset.at), far = fabs(end - asset.at), total = 0.0
    cdef double gone = 0.0, step = 1e-14 * far, slope
    while gone < far:
        slope = -sign * slope_at(asset, asset.at + sign * gone, sign > 0.0)
        if not slope > 0.0:
            break
        total += slope * min(step, far - gone)
        gone, step = gone + step, 2.0 * step
    return total


def certify(SeparableView view not None, point, row_duals):
    """The violation of hard limits and the duality gap of an answer, from the program's data alone.

    As for a dense program, multipliers are first clipped to their valid range, and a distant bound counts as
    lying ``size = max(unit, max|weights|)`` away. With the covariance's part between assets replaced by its
    tangent, the Lagrangian falls apart by asset. The gap is over the view's `scale` for each `unit` of
    gross weight, plus the penalties; and for a QP, also over the size in units.

    Also returns the variance, and the Lagrangian's slopes but for those of its kinks and its root.
    """
    cdef Py_ssize_t n = view.n, k = view.n_factors, m = view.n_rows, i, j
    cdef const double *weights = doubles(point, n)
    cdef const double *given = doubles(row_duals, m)
    cdef cnp.ndarray result = zeros(n), memory = zeros(n + k + 2 * m)
    cdef double *gradient = data(result)
    cdef double *active = data(memory)
    cdef double *exposures = active + n
    cdef double *values = exposures + k
    cdef double *duals = values + m
    cdef const double *rates = view.rates
    cdef double[N_TOTALS] charged
    cdef double size = max(view.unit, largest(weights, n)), violation = 0.0, gap = 0.0, penalties = 0.0
    cdef double gross = 0.0, variance, excess, price, end, weight, slope, negligible = 1e-12 * view.scale / n
    cdef Asset asset
    with nogil:
        for j in range(n):
            active[j], gross = weights[j] - view.centre[j], gross + fabs(weights[j])
        if view.cov != NULL:
            vector.combine(view.cov, n, n, n, active, gradient)
        elif k:
            vector.combine(view.loadings, k, n, k, active, exposures)
            for i in range(k):
                exposures[i] *= view.factor_variances[i]
            vector.dots(view.loadings, k, n, k, exposures, gradient)
        for j in range(n):
            gradient[j] += view.specific[j] * active[j]
        variance = dot(gradient, active, n)
        for j in range(n):
            gradient[j] = 2.0 * view.aversion * gradient[j] + view.reward * view.linear[j] + (
                2.0 * view.expense * rates[IMPACT * n + j] * (weights[j] - view.held[j]))
        view.measure(weights, values)
        for i in range(m):
            price, excess = view.row_prices[i], max(view.row_lower[i] - values[i], values[i] - view.row_upper[i], 0.0)
            end = view.row_upper[i] if given[i] > 0.0 else view.row_lower[i]
            duals[i] = max(min(given[i], price), -price) if isfinite(end) else 0.0
            if price == INFINITY or excess <= 1e-10 * size:  # a soft row may be broken as a hard one may
                violation, excess, price = max(violation, excess), 0.0, 0.0
            penalties += price * excess
            gap += fabs(price * excess + (duals[i] * (end - values[i]) if duals[i] else 0.0))
        view.add_rows(duals, gradient, charged)
        asset.n_kinks, asset.kinks[1], asset.above[1] = 2 + view.n_soft, 0.0, 0.0
        for i in range(view.n_soft):
            asset.below[2 + i], asset.above[2 + i] = view.soft_slopes[2 * i], view.soft_slopes[2 * i + 1]
        for j in range(n):
            asset.at = weight = weights[j]
            violation = max(violation, view.lower[j] - weight, weight - view.upper[j]) if isfinite(weight) else INFINITY
            asset.gradient, asset.root = gradient[j], view.expense * rates[ROOT_IMPACT * n + j]
            asset.curvature = 2.0 * (view.aversion * view.specific[j] + view.expense * rates[IMPACT * n + j])
            asset.held = asset.kinks[0] = view.held[j]
            asset.below[0] = -view.expense * rates[SELL * n + j] - charged[TRADED]
            asset.above[0] = view.expense * rates[BUY * n + j] + charged[TRADED]
            asset.below[1] = -view.expense * rates[SHORTING * n + j] - charged[SHORT]
            for i in range(view.n_soft):
                asset.kinks[2 + i] = end = view.soft_ends[i * n + j]
                penalties += (weight - end) * (asset.above[2 + i] if weight > end else asset.below[2 + i])
            if (slope := slope_at(&asset, weight, True)) < 0.0:
                end = max(min(view.upper[j], weight + size), weight)
            elif (slope := slope_at(&asset, weight, False)) > 0.0:
                end = min(max(view.lower[j], weight - size), weight)
            else:
                continue
            excess = fabs(slope * (end - weight))
            gap += fall(&asset, end) if negligible < excess < INFINITY else excess
        gap /= (view.scale * max(gross / view.unit, 1.0) + penalties) * (size / view.unit if view.aversion else 1.0)
    return violation / size, gap if isfinite(gap) else INFINITY, max(variance, 0.0), result

"""Newton's method for a maximum, within bounds and under a cap on the persistence, ``weights @ x``.

The caller evaluates the function at `trial`, and passes `advance` its jet: the value, gradient and Hessian,
packed as in likelihood.h. With this reverse communication, many runs can share one pass over the data.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, copysign, exp, fabs, isfinite, log, sqrt
from libc.string cimport memcpy

from fastport._kernels.inline cimport largest
from fastport._kernels.likelihood cimport FP_AT, FP_JET
from fastport._kernels.program cimport data, doubles, zeros

cnp.import_array()

# So near 1 that a fit on the cap gives up no likelihood to speak of.
cdef double CAP = 1.0 - 1e-9
cdef int MOST_PASSES = 300
cdef double FLAT = 1e-9  # the least curvature that is trusted, where the diagonal is 1
cdef double LEAST_SPAN = 5e-4  # nearer than this to 1, beta is not warped: it would never reach the cap
MOST_PERSISTENCE = CAP


cdef Py_ssize_t state_size(Py_ssize_t k) noexcept nogil:
    return 3 * k + FP_JET(k)


cdef Py_ssize_t scratch_size(Py_ssize_t k) noexcept nogil:
    return 3 * k * k + 9 * k


cdef void begin(NewtonState *state, double *memory, const double *start) noexcept nogil:
    """Start from the nearest allowed point. The caller sets the fields up to `n_fed`, but for `held`."""
    cdef Py_ssize_t k = state.k
    state.trial, state.point, state.step, state.jet = memory, memory + k, memory + 2 * k, memory + 3 * k
    state.status, state.passes, state.held, state.concave, state.value = RUNNING, 0, 0, False, -INFINITY
    state.fresh, state.blur = True, 0.0
    memcpy(state.trial, start, k * sizeof(double))
    confine(state)
    memcpy(state.point, state.trial, k * sizeof(double))


cdef void confine(NewtonState *state) noexcept nogil:
    cdef Py_ssize_t i
    cdef double used = 0.0
    for i in range(state.k):
        state.trial[i] = min(state.trial[i], state.upper[i])
        if state.trial[i] < state.lower[i] + 1e-15:
            state.trial[i] = state.lower[i]
        used += state.weights[i] * state.trial[i]
    for i in range(state.k):
        if state.weights[i] and used > CAP:
            state.trial[i] *= CAP / used


cdef bint factor(const double *matrix, const double *free, Py_ssize_t k, double least, double *out) noexcept nogil:
    """Cholesky's factor of the free rows and columns, with the identity for the rest."""
    cdef Py_ssize_t i, j, m
    cdef double rest
    for i in range(k):
        for j in range(i + 1):
            rest = matrix[i * k + j] if free[i] and free[j] else i == j
            for m in range(j):
                rest -= out[i * k + m] * out[j * k + m]
            if i == j and not rest > least:
                return False
            out[i * k + j] = sqrt(rest) if i == j else rest / out[j * k + j]
    return True


cdef void solve(const double *lower, Py_ssize_t k, double *x) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(k):
        for j in range(i):
            x[i] -= lower[i * k + j] * x[j]
        x[i] /= lower[i * k + i]
    for i in range(k - 1, -1, -1):
        for j in range(i + 1, k):
            x[i] -= lower[j * k + i] * x[j]
        x[i] /= lower[i * k + i]


cdef inline void rotate(double *x, double *y, Py_ssize_t stride, Py_ssize_t k, double c, double s) noexcept nogil:
    cdef Py_ssize_t m
    for m in range(k):
        x[m * stride], y[m * stride] = c * x[m * stride] - s * y[m * stride], s * x[m * stride] + c * y[m * stride]


cdef void make_definite(double *matrix, Py_ssize_t k, double *vectors, double *sizes) noexcept nogil:
    """Give each eigenvalue its absolute value, by Jacobi's rotations, so that a saddle is left uphill."""
    cdef Py_ssize_t i, j, m
    cdef double ratio, tangent, c
    cdef bint turned
    for i in range(k * k):
        vectors[i] = i % (k + 1) == 0
    for _ in range(30):
        turned = False
        for i in range(k):
            for j in range(i):
                if fabs(matrix[i * k + j]) > 0.1 * FLAT:
                    ratio = (matrix[j * k + j] - matrix[i * k + i]) / (2.0 * matrix[i * k + j])
                    tangent = copysign(1.0, ratio) / (fabs(ratio) + sqrt(ratio * ratio + 1.0))
                    c, turned = 1.0 / sqrt(tangent * tangent + 1.0), True
                    rotate(matrix + i * k, matrix + j * k, 1, k, c, c * tangent)
                    rotate(matrix + i, matrix + j, k, k, c, c * tangent)
                    rotate(vectors + i * k, vectors + j * k, 1, k, c, c * tangent)
        if not turned:
            break
    for m in range(k):
        sizes[m] = max(fabs(matrix[m * k + m]), 10.0 * FLAT)
    for i in range(k):
        for j in range(k):
            matrix[i * k + j] = 0.0
            for m in range(k):
                matrix[i * k + j] += sizes[m] * vectors[m * k + i] * vectors[m * k + j]


cdef double box_step(const double *curvature, double *gradient, const double *low, const double *high,
                     double *free, Py_ssize_t k, double *step, double *lower, double *move) noexcept nogil:
    """Follow Newton's step, holding each variable at the bound that it meets. Returns the predicted gain."""
    cdef Py_ssize_t i, j, blocked = 0
    cdef double share, room, gain = 0.0
    while blocked >= 0 and factor(curvature, free, k, 0.0, lower):
        for i in range(k):
            move[i] = gradient[i] * free[i]
        solve(lower, k, move)
        share, blocked = 1.0, -1
        for i in range(k):
            room = (low[i] if move[i] < 0.0 else high[i]) - step[i]
            if move[i] and room / move[i] < share:
                share, blocked = max(room / move[i], 0.0), i
        for i in range(k):
            gain += (share - 0.5 * share * share) * gradient[i] * move[i]
            step[i] += share * move[i]
        for i in range(k):
            for j in range(k):
                gradient[i] -= share * curvature[i * k + j] * move[j]
        if blocked >= 0:
            free[blocked] = 0.0
    return gain if blocked < 0 else INFINITY


cdef inline double floor(const NewtonState *state, Py_ssize_t i) noexcept nogil:
    return state.lower[i] if isfinite(state.lower[i]) else 0.0


cdef void warp(NewtonState *state, double *gradient, double *curvature) noexcept nogil:
    """Change to coordinates in which the likelihood is nearly quadratic.

    A step t in beta's coordinate multiplies ``CAP - beta`` and the parameters that feed it, above their
    floors, by ``exp(-t)``. That changes the recursion's memory and keeps its level, so it follows the
    likelihood's curved ridge.
    """
    cdef Py_ssize_t k = state.k, t = state.decay, i, j
    gradient[t] *= state.span
    for j in range(k):
        curvature[t * k + j] *= state.span
        for i in range(state.fed, state.fed + state.n_fed):
            curvature[t * k + j] -= (state.point[i] - floor(state, i)) * curvature[i * k + j]
    curvature[t * k + t] *= state.span
    for i in range(state.fed, state.fed + state.n_fed):
        gradient[t] -= (state.point[i] - floor(state, i)) * gradient[i]
        curvature[t * k + t] -= (state.point[i] - floor(state, i)) * curvature[t * k + i]
        curvature[t * k + i] += gradient[i]
    curvature[t * k + t] += gradient[t]
    for j in range(k):
        curvature[j * k + t] = curvature[t * k + j]


cdef void plan(NewtonState *state, double *scratch) noexcept nogil:
    """Find the step from `point`.

    The weighted parameters and the slack under the cap are not negative, and have a fixed sum. The largest is
    far from its bound, so it is made to depend on the rest; every other constraint is then a plain bound.
    """
    cdef Py_ssize_t k = state.k, i, j, pivot = -1
    cdef const double *x = state.point
    cdef double *step = state.step
    cdef double *curvature = scratch
    cdef double *work = curvature + k * k
    cdef double *gradient = work + 2 * k * k
    cdef double *low = gradient + k
    cdef double *high = low + k
    cdef double *free = high + k
    cdef double *unit = free + k
    cdef double *move = unit + k
    cdef double *weights = move + k
    cdef double *slopes = weights + k
    cdef double slack = CAP, most, rise = 0.0
    for i in range(k):
        gradient[i], step[i], weights[i] = state.jet[FP_AT(i + 1, 0)], 0.0, state.weights[i]
        low[i], high[i] = state.lower[i] - x[i], state.upper[i] - x[i]
        slack -= weights[i] * x[i]
        for j in range(i + 1):
            curvature[i * k + j] = curvature[j * k + i] = -state.jet[FP_AT(i + 1, j + 1)]
    state.span = CAP - x[state.decay] if state.decay and x[state.decay] < 1.0 - LEAST_SPAN else 0.0
    if state.span:
        warp(state, gradient, curvature)
        low[state.decay], weights[state.decay] = log(state.span / CAP), 0.0
    memcpy(slopes, gradient, k * sizeof(double))
    most = slack = max(slack, 0.0)
    for i in range(k):
        if weights[i] * x[i] > most:
            most, pivot = weights[i] * x[i], i
    if pivot >= 0:
        low[pivot], high[pivot] = -INFINITY, slack / weights[pivot]
        for i in range(k):
            if i != pivot and weights[i]:
                gradient[i] -= weights[i] / weights[pivot] * gradient[pivot]
                for j in range(k):
                    curvature[i * k + j] -= weights[i] / weights[pivot] * curvature[pivot * k + j]
                for j in range(k):
                    curvature[j * k + i] -= weights[i] / weights[pivot] * curvature[j * k + pivot]

    for i in range(k):
        free[i] = i >= state.held and (high[i] if gradient[i] > 0.0 else -low[i]) > 1e-15
        unit[i] = sqrt(fabs(curvature[i * k + i])) + 1e-4
        gradient[i], low[i], high[i] = gradient[i] / unit[i], low[i] * unit[i], high[i] * unit[i]
    for i in range(k):
        for j in range(k):
            curvature[i * k + j] = curvature[i * k + j] / (unit[i] * unit[j]) if free[i] and free[j] else i == j
    state.concave = factor(curvature, free, k, FLAT, work)
    if not state.concave:
        make_definite(curvature, k, work, move)
    state.gain = box_step(curvature, gradient, low, high, free, k, step, work, move)

    for i in range(k):
        step[i] /= unit[i]
        if i != pivot:
            rise += weights[i] * step[i]
    state.length = 1.0
    if pivot >= 0:
        step[pivot] -= rise / weights[pivot]
        if x[pivot] + step[pivot] < 0.0:
            state.length = -x[pivot] / step[pivot]
    elif rise > slack:
        state.length = slack / rise
    state.length = min(state.length, 1.0 / largest(step, k))  # every parameter is of order one
    state.slope = 0.0
    for i in range(k):
        state.slope += slopes[i] * step[i]


cdef void aim(NewtonState *state) noexcept nogil:
    cdef Py_ssize_t i
    cdef double shrink
    for i in range(state.k):
        state.trial[i] = state.point[i] + state.length * state.step[i]
    if state.span:
        shrink = exp(-state.length * state.step[state.decay])
        state.trial[state.decay] = CAP - state.span * shrink
        for i in range(state.fed, state.fed + state.n_fed):
            state.trial[i] = floor(state, i) + shrink * (state.trial[i] - floor(state, i))
    confine(state)


cdef void finish(NewtonState *state, int status) noexcept nogil:
    state.status = status
    memcpy(state.trial, state.point, state.k * sizeof(double))


cdef bint advance(NewtonState *state, const double *jet, double *scratch) noexcept nogil:
    """Take the function at `trial`, or NULL if it has no value there. Says whether that point was kept."""
    cdef Py_ssize_t i
    cdef bint fresh = state.fresh
    cdef double total = 0.0, expected = 0.0 if fresh else state.length * state.slope, rise
    cdef double noise = 0.0 if fresh else 1e-14 * fabs(state.value)
    if fresh:
        state.value = -INFINITY
    for i in range(FP_JET(state.k) if jet else 0):
        total += jet[i]
    rise = jet[0] - state.value if jet != NULL and isfinite(total) else -INFINITY
    cdef bint kept = rise > -INFINITY and rise >= 1e-4 * expected - noise - state.blur
    state.passes, state.fresh = state.passes + 1, False
    if kept:
        memcpy(state.point, state.trial, state.k * sizeof(double))
        memcpy(state.jet, jet, FP_JET(state.k) * sizeof(double))
        state.value = jet[0]
    elif fresh:
        finish(state, STUCK)
        return False
    elif expected > state.tolerance:
        state.length *= min(max(0.5 * expected / (expected - rise), 0.1), 0.5) if rise > -INFINITY else 0.3
        aim(state)
    elif state.held < state.kinked and rise > -INFINITY:
        state.held = state.kinked  # stopped at a kink: finish in the smooth parameters
    else:
        finish(state, CONVERGED if state.gain < 100.0 * state.tolerance else STUCK)
        return False

    if kept or expected <= state.tolerance:
        plan(state, scratch)
        aim(state)
        if state.concave and state.gain < state.tolerance and largest(state.step, state.k) < 1e-3:
            state.status = CONVERGED  # the last step is too short to need a pass
            state.value += state.gain
        elif state.gain < 0.01 * state.tolerance + noise:
            finish(state, CONVERGED)
        elif not isfinite(state.gain + state.slope):
            finish(state, STUCK)
    if state.status == RUNNING and state.passes >= MOST_PASSES:
        finish(state, STUCK)
    return kept


cdef class BoundedNewton:
    """One maximisation, driven from Python, so that its steps can be tested without a likelihood."""

    cdef NewtonState state
    cdef object arrays, memory

    def __cinit__(self, start, lower, upper, weights, double tolerance):
        cdef Py_ssize_t k = len(start)
        self.arrays, self.memory = (lower, upper, weights), zeros(state_size(k) + scratch_size(k))
        self.state.k, self.state.tolerance, self.state.kinked = k, tolerance, 0
        self.state.lower, self.state.upper = doubles(lower, k), doubles(upper, k)
        self.state.weights = doubles(weights, k)
        begin(&self.state, data(self.memory), doubles(start, k))

    def advance(self, jet):
        """Take the jet at `trial`, and say whether that point was kept."""
        cdef Py_ssize_t k = self.state.k
        return advance(&self.state, doubles(jet, FP_JET(k)), data(self.memory) + state_size(k))

    @property
    def trial(self):
        return self.memory[: self.state.k].copy()

    @property
    def running(self):
        return self.state.status == RUNNING

    @property
    def converged(self):
        return self.state.status == CONVERGED

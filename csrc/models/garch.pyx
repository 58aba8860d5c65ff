"""Maximum likelihood for the GARCH family with an ARMA mean. The parameters are those of likelihood.h.

Newton's method is run from several starts for each series, because these likelihoods often have more than one
local maximum. A series gets the same answer whatever is fitted beside it. GARCH(1,1) and GJR(1,1) take their
first steps in single precision (`rough`), where that is faster, and every run ends in double (`exact`).
"""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs

from fastport._kernels.bounded_newton cimport (
    CONVERGED, RUNNING, NewtonState, advance, begin, scratch_size, state_size
)
from fastport._kernels.density cimport set_density
from fastport._kernels.inline cimport largest
from fastport._kernels.likelihood cimport (
    FP_AT, FP_EGARCH, FP_GARCH_SPACE, FP_IS_GARCH11, FP_JET, FP_MAX_SIMD_WIDTH, FP_PADDED, aligned,
    fp_garch_job, fp_garch_model, fp_segmented, fp_stopped, fp_watch, model_of, n_parameters, watching,
)
from fastport._kernels.program cimport data, doubles, empty, zeros
from fastport._kernels.simd cimport vector

cnp.import_array()

cdef double TOLERANCE = 1e-7  # of the log-likelihood, before a last Newton step that squares it
# Two runs approach the same maximum if they are this near in squared standard errors, and in each parameter.
cdef double NEAR = 0.25, NEAR_KINKS = 1e-4, CLOSE = 0.03
cdef int MERGED = -1
# Single precision is used while a step gains far more than the rounding error, both counted per row. It
# stops where it cannot tell omega from beta: when beta is near 1, or the ARCH coefficients are near 0.
cdef double ROUGH_GAIN = 2e-5, ROUGH_BLUR = 1e-6, ROUGH_BETA = 0.997, ROUGH_NEWS = 1e-3
cdef double ROUGH_NU = 25.0  # the t's rounding grows with it


cdef bint stable(const double *coefficients, int order, double sign) noexcept nogil:
    """Whether ``1 - sign * sum(c_i z^i)`` has its roots outside the unit circle, by stepping down its order."""
    cdef double[100] now, lower
    cdef double last
    cdef int size, i
    for i in range(order):
        now[i] = sign * coefficients[i]
    for size in range(order, 0, -1):
        last = now[size - 1]
        if not fabs(last) < 1.0:
            return False
        for i in range(size - 1):
            lower[i] = (now[i] + last * now[size - 2 - i]) / (1.0 - last * last)
        for i in range(size - 1):
            now[i] = lower[i]
    return True


cdef void summarise(const double *values, Py_ssize_t n, double *out) noexcept nogil:
    """The mean and the variance, of a series whose mean is not large beside its spread."""
    cdef double total = 0.0, squares = 0.0
    cdef Py_ssize_t t
    for t in range(n):
        total, squares = total + values[t], squares + values[t] * values[t]
    out[0], out[1] = total / n, squares / n - (total / n) * (total / n)


cdef class GarchLikelihood:
    """The likelihoods of the rows of `series`, from column `skip` on.

    `levels` has the variance of each before its start, or is None for its mean squared residual.
    `check` is called now and then, and may raise.
    """

    cdef fp_garch_model model
    cdef fp_garch_job[FP_MAX_SIMD_WIDTH] jobs
    cdef fp_watch watch
    cdef list told
    cdef object arrays
    cdef const double *series
    cdef const double *levels
    cdef double *sums  # each series' mean and variance
    cdef const fp_segmented *segmented[2]  # double and single precision, or NULL where there is none
    cdef double *interleaved  # each series laid out for double precision, and then for single
    cdef double *jets
    cdef double *space
    cdef double *scratch
    cdef Py_ssize_t n, length, skip, k

    def __cinit__(self, orders, series, Py_ssize_t skip, levels, check=None):
        self.model = model_of(orders)
        self.n, self.length = series.shape
        self.skip, self.k = skip, n_parameters(self.model)
        if not self.model.ar <= skip < self.length:
            raise ValueError("skip must cover the lags, and leave a row")
        self.series = doubles(series, self.n * self.length)
        if levels is not None:
            self.levels = doubles(levels, self.n)
        cdef Py_ssize_t jets = 2 * FP_MAX_SIMD_WIDTH * FP_JET(self.k)
        memory = zeros(jets + scratch_size(self.k)
                       + FP_MAX_SIMD_WIDTH * (FP_GARCH_SPACE(self.model, self.k) + 1))
        sums = zeros(2 * self.n)
        self.arrays, self.jets, self.sums = (series, levels, memory, sums), data(memory), data(sums)
        cdef Py_ssize_t row
        for row in range(0 if self.levels else self.n):
            summarise(self.series + row * self.length + skip, self.length - skip, self.sums + 2 * row)
        self.scratch = self.jets + jets
        self.space = aligned(self.scratch + scratch_size(self.k))
        self.told = [check]
        self.watch = watching(self.told)
        if FP_IS_GARCH11(self.model):
            self.segmented[0], self.segmented[1] = vector.likelihoods.exact, vector.likelihoods.rough
            self.interleave()

    cdef void interleave(self) except *:
        cdef Py_ssize_t rows = self.length - self.skip, i
        memory = empty(2 * self.n * FP_PADDED(rows) + 8)
        self.arrays, self.interleaved = (self.arrays, memory), aligned(data(memory))
        with nogil:
            for i in range(2 * self.n):
                if self.segmented[i % 2]:
                    self.segmented[i % 2].interleave(self.series + i // 2 * self.length + self.skip, rows,
                                                     self.interleaved + i * FP_PADDED(rows))

    cdef int submit(self, int lane, Py_ssize_t row, const double *theta, bint with_outer, bint rough) except -1 nogil:
        """The job's jet is there after `run`."""
        cdef fp_garch_job *job = &self.jobs[lane]
        cdef int shapes = self.model.shapes
        cdef Py_ssize_t rows = self.length - self.skip
        job.series, job.theta = self.series + row * self.length + self.skip, theta
        job.level = self.levels[row] if self.levels else 0.0
        job.mean, job.variance = self.sums[2 * row], self.sums[2 * row + 1]
        job.jet = self.jets + 2 * lane * FP_JET(self.k)
        job.outer = job.jet + FP_JET(self.k) if with_outer else NULL
        if shapes:
            set_density(job, theta[self.k - shapes], theta[self.k - 1] if shapes == 2 else 0.0)
        if self.interleaved and not with_outer:
            job.interleaved = self.interleaved + (2 * row + rough) * FP_PADDED(rows)
            if self.segmented[rough].garch11(self.model, rows, job, &self.watch):
                with gil:
                    raise self.told.pop()
        return 0

    cdef int run(self, int count) except -1 nogil:
        cdef int lane
        if self.interleaved and not self.jobs[0].outer:
            return 0
        for lane in range(count, vector.likelihoods.simd_width):
            self.jobs[lane] = self.jobs[0]
        if (vector.likelihoods.garch(self.model, self.length - self.skip, self.jobs, self.space, &self.watch)
                or fp_stopped(&self.watch, 10 * self.k**3)):
            with gil:
                raise self.told.pop()
        return 0

    def evaluate(self, theta, bint with_outer, bint rough=False):
        """For each series at its row of `theta`: the jet, and the outer product of the scores if asked."""
        cdef const double *given = doubles(theta, self.n * self.k)
        cdef Py_ssize_t size = 2 * FP_JET(self.k), first = 0, i
        cdef int count, lane
        rough = rough and self.segmented[1] != NULL
        result = zeros(self.n * size)
        cdef double *out = data(result)
        with nogil:
            while first < self.n:
                count = min(vector.likelihoods.simd_width, self.n - first)
                for lane in range(count):
                    self.submit(lane, first + lane, given + (first + lane) * self.k, with_outer, rough)
                self.run(count)
                for i in range(count * size):
                    out[first * size + i] = self.jets[i]
                first += count
        return result.reshape(self.n, 2, size // 2)

    cdef int step_all(self, NewtonState *states, Py_ssize_t per_series) except -1 nogil:
        """Advance every unfinished run by one evaluation. Returns whether there was any."""
        cdef NewtonState *waiting[FP_MAX_SIMD_WIDTH]
        cdef Py_ssize_t total = self.n * per_series, i
        cdef const double *lags
        cdef int count = 0, lane
        cdef bint busy = False, kept
        for i in range(total):
            lags = states[i].trial + self.model.constant
            while states[i].status == RUNNING and not (
                stable(lags, self.model.ar, 1.0) and stable(lags + self.model.ar, self.model.ma, -1.0)
            ):
                advance(&states[i], NULL, self.scratch)
            if states[i].status == RUNNING:
                self.submit(count, i // per_series, states[i].trial, False, states[i].rough)
                waiting[count] = &states[i]
                count += 1
            if count == vector.likelihoods.simd_width or (count and i == total - 1):
                self.run(count)
                for lane in range(count):
                    kept = advance(waiting[lane], self.jobs[lane].jet, self.scratch)
                    if waiting[lane].rough:
                        review(waiting[lane], self.length - self.skip)
                    elif kept:
                        waiting[lane].blur = 0.0
                count, busy = 0, True
        return busy

    def maximize(self, starts, lower, upper, weights):
        """Maximise from `starts`, of shape (series, starts, parameters), within bounds.

        Gives a row per series: the parameters, the log-likelihood, whether it converged, and the passes
        taken.
        """
        cdef Py_ssize_t k = self.k, per_series = starts.shape[1], total = self.n * per_series, i, j
        cdef const double *first = doubles(starts, total * k)
        cdef const double *low = doubles(lower, k)
        cdef const double *high = doubles(upper, k)
        cdef const double *weighted = doubles(weights, k)
        if per_series == 0:
            raise ValueError("each series needs a start")
        state_memory = zeros(total * (sizeof(NewtonState) // sizeof(double) + 1))
        memory = zeros(total * state_size(k))
        result = zeros(self.n * (k + 3))
        cdef NewtonState *states = <NewtonState *>data(state_memory)
        cdef NewtonState *state
        cdef double *values = data(memory)
        cdef double *out = data(result)
        with nogil:
            for i in range(total):
                state = &states[i]
                state.k, state.weights, state.tolerance = k, weighted, TOLERANCE
                state.rough = self.segmented[1] != NULL
                state.lower, state.upper = low, high
                if self.model.kind == FP_EGARCH:  # |z| has a kink wherever a residual is 0
                    state.kinked = self.model.constant + self.model.ar + self.model.ma
                if self.model.q == 1:
                    state.fed = self.model.constant + self.model.ar + self.model.ma
                    state.decay = k - self.model.shapes - 1
                    state.n_fed = 1 if self.model.kind == FP_EGARCH else state.decay - state.fed
                begin(state, values + i * state_size(k), first + i * k)
            while self.step_all(states, per_series):
                for i in range(self.n):
                    merge(states + i * per_series, per_series)
            for i in range(self.n):
                state = best(states + i * per_series, per_series)
                for j in range(k):
                    out[j] = state.trial[j]
                out[k], out[k + 1] = state.value, state.status == CONVERGED
                for j in range(per_series):
                    out[k + 2] += states[i * per_series + j].passes
                out += k + 3
        return result.reshape(self.n, k + 3)


cdef void review(NewtonState *state, Py_ssize_t rows) noexcept nogil:
    """After a single-precision pass, switch to double if little is left to gain. No run ends in single."""
    state.blur = ROUGH_BLUR * rows
    state.rough = (state.status == RUNNING and state.length * state.slope > ROUGH_GAIN * rows
                   and state.trial[state.decay] <= ROUGH_BETA
                   and largest(state.trial + state.fed + 1, state.n_fed - 1) >= ROUGH_NEWS
                   and (state.decay == state.k - 1 or state.trial[state.k - 1] >= 1.0 / ROUGH_NU))
    if state.status != RUNNING:
        state.status, state.fresh = RUNNING, True


cdef double distance(const NewtonState *leader, const double *x) noexcept nogil:
    """The squared distance of x from the leading run's next point, in the metric of its Hessian."""
    cdef Py_ssize_t i, j
    cdef double total = 0.0, apart
    for i in range(leader.k):
        apart = x[i] - leader.trial[i]
        if fabs(apart) > CLOSE:
            return INFINITY
        total += 2.0 * fabs(apart * leader.jet[FP_AT(i + 1, 0)]) * (leader.step[i] == 0.0)  # off a bound
        for j in range(i + 1):
            total -= (1 + (i != j)) * leader.jet[FP_AT(i + 1, j + 1)] * apart * (x[j] - leader.trial[j])
    return fabs(total)


cdef void merge(NewtonState *states, Py_ssize_t count) noexcept nogil:
    """End each run that is approaching the same point as one with a higher likelihood."""
    cdef Py_ssize_t i, j
    for i in range(count):
        for j in range(count):
            if (
                i != j and states[i].status == RUNNING and states[j].status in (RUNNING, CONVERGED)
                and states[j].concave and states[j].value >= states[i].value
                and distance(&states[j], states[i].trial) < (NEAR_KINKS if states[i].kinked else NEAR)
            ):
                states[i].status = MERGED


cdef NewtonState *best(NewtonState *states, Py_ssize_t count) noexcept nogil:
    """The converged run of highest likelihood; or, if none converged, the highest of all."""
    cdef NewtonState *found = states
    cdef Py_ssize_t i
    cdef int ahead
    for i in range(1, count):
        ahead = (states[i].status == CONVERGED) - (found.status == CONVERGED)
        if ahead > 0 or (ahead == 0 and states[i].value > found.value):
            found = &states[i]
    return found

"""Dynamic conditional correlation (DCC): the likelihood, the correlations over time, and simulation."""

cimport numpy as cnp
from libc.math cimport M_PI, log, sqrt
from libc.string cimport memcpy

from fastport._kernels.density cimport Jet, log_gamma
from fastport._kernels.inline cimport spend
from fastport._kernels.likelihood cimport (
    FP_DCC_SPACE, FP_PADDED, FP_DRAW_SPACE, aligned, fp_dcc_job, fp_draw_job, fp_segmented, fp_watch, watching
)
from fastport._kernels.program cimport data, doubles, empty, zeros
from fastport._kernels.simd cimport vector

cnp.import_array()


cdef class DccLikelihood:
    """The summed log-likelihood of each row of assets in `groups`. `shocks` has a row per asset."""

    def __cinit__(self, shocks, target, negative_target, cnp.ndarray groups not None):
        cdef fp_dcc_job *job = &self.job
        job.n_assets, job.n_periods = shocks.shape
        if not (cnp.PyArray_TYPE(groups) == cnp.NPY_INTP and cnp.PyArray_ISCARRAY_RO(groups) and groups.ndim == 2
                and cnp.PyArray_SIZE(groups) and job.n_periods):
            raise ValueError("groups must be rows of positions among the shocks")
        job.groups, job.n_groups, job.size = <const ptrdiff_t *>cnp.PyArray_DATA(groups), groups.shape[0], groups.shape[1]
        cdef Py_ssize_t i
        for i in range(job.n_groups * job.size):
            if not 0 <= job.groups[i] < job.n_assets:
                raise ValueError("groups must be rows of positions among the shocks")
        self.shocks = doubles(shocks, job.n_assets * job.n_periods)
        job.target = doubles(target, job.n_assets**2)
        if negative_target is not None:
            job.negative_target = doubles(negative_target, job.n_assets**2)
        cdef Py_ssize_t interleaved = job.n_assets * FP_PADDED(job.n_periods)
        memory = empty(interleaved + vector.likelihoods.simd_width * FP_DCC_SPACE(job.size) + 8)
        self.arrays, self.told = (shocks, target, negative_target, groups, memory), [None]
        job.shocks = aligned(data(memory))
        job.sums, job.strain, self.space = self.sums, &self.strain, <double *>job.shocks + interleaved
        self.exact, self.rough, self.watch = vector.likelihoods.exact, vector.likelihoods.rough, watching(self.told)

    cdef int run(self, const fp_segmented *segmented, double a, double b, double g,
                 double nu) except -1 nogil:
        cdef fp_dcc_job *job = &self.job
        cdef double half = 0.5 * job.size, constant = -half * log(2.0 * M_PI)
        cdef Jet top, bottom
        cdef Py_ssize_t i
        job.a, job.b, job.g, job.nu = a, b, g, nu
        if nu:
            top = log_gamma(Jet(0.5 * nu + half, 0.5, 0.0, 0.0, 0.0, 0.0))
            bottom = log_gamma(Jet(0.5 * nu, 0.5, 0.0, 0.0, 0.0, 0.0))
            constant = top.value - bottom.value - half * log(M_PI * (nu - 2.0))
            job.nu_score = top.x - bottom.x - half / (nu - 2.0)
        for i in range(job.n_assets if segmented != self.interleaved else 0):
            segmented.interleave(self.shocks + i * job.n_periods, job.n_periods,
                                 <double *>job.shocks + i * FP_PADDED(job.n_periods))
        self.interleaved = segmented
        if segmented.dcc(job, self.space, &self.watch):
            with gil:
                raise self.told.pop()
        self.sums[0] += constant * job.n_periods * job.n_groups
        return 0

    def evaluate(self, parameters, scores=None, bint rough=False):
        """The value, its gradient and the scores' outer product, at a, b, g and nu, which is 0 for the normal.

        Each date's four scores are added to `scores`, if it is given.
        """
        cdef double a, b, g, nu
        a, b, g, nu = parameters
        if not (nu == 0.0 or nu > 2.0):
            raise ValueError("nu must be 0 or above 2")
        self.job.scores = NULL if scores is None else <double *>doubles(scores, 4 * self.job.n_periods)
        try:
            with nogil:
                self.run(self.rough if rough and self.rough else self.exact, a, b, g, nu)
        finally:
            self.job.scores = NULL
        sums = empty(21)
        memcpy(data(sums), self.sums, sizeof(self.sums))
        return self.sums[0], sums[1:5], sums[5:].reshape(4, 4)


cdef void step(Py_ssize_t n, const double *z, const double *constant, double a, double b, double g, double *q,
               double *scale, double *out) noexcept nogil:
    """Writes the correlations of `q`, and moves it past the shocks z."""
    cdef Py_ssize_t i, j
    for i in range(n):
        scale[i] = 1.0 / sqrt(q[i * n + i])
    for i in range(n):
        for j in range(n):
            out[i * n + j] = q[i * n + j] * (scale[i] * scale[j])
            q[i * n + j] = (constant[i * n + j] + b * q[i * n + j] + a * (z[i] * z[j])
                            + g * (min(z[i], 0.0) * min(z[j], 0.0)))
        out[i * n + i] = 1.0


def correlations(shocks, intercept, start, double a, double b, double g):
    """The correlation matrix of each row of `shocks`, where the first one's Q is `start`."""
    cdef Py_ssize_t n_periods, n, t, work = 0
    n_periods, n = shocks.shape
    cdef const double *z = doubles(shocks, n_periods * n)
    cdef const double *constant = doubles(intercept, n * n)
    doubles(start, n * n)
    state, scales, result = start.copy(), zeros(n), zeros(n_periods * n * n)
    cdef double *q = data(state)
    cdef double *scale = data(scales)
    cdef double *out = data(result)
    with nogil:
        for t in range(n_periods):
            step(n, z, constant, a, b, g, q, scale, out)
            z += n
            out += n * n
            spend(&work, 4 * n * n)
    return result.reshape(n_periods, n, n)


def correlate(draws, intercept, start, double a, double b, double g):
    """Turn uncorrelated `draws`, of shape (paths, bars, assets), into shocks, of shape (assets, paths, bars).

    Each path's first Q is `start`.
    """
    cdef fp_draw_job job
    (job.n_paths, job.horizon, job.n_assets), job.a, job.b, job.g = draws.shape, a, b, g
    cdef Py_ssize_t n = job.n_assets, size = job.n_paths * job.horizon * n
    job.draws, job.intercept, job.start = doubles(draws, size), doubles(intercept, n * n), doubles(start, n * n)
    result, memory, told = empty(size), zeros(vector.likelihoods.simd_width * FP_DRAW_SPACE(n) + 8), [None]
    job.shocks = data(result)
    cdef double *space = aligned(data(memory))
    cdef fp_watch watch = watching(told)
    cdef int stopped
    with nogil:
        stopped = vector.likelihoods.correlate(&job, space, &watch)
    if stopped:
        raise told.pop()
    return result.reshape(n, job.n_paths, job.horizon)

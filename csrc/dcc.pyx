"""The likelihood of dynamic conditional correlations, their path, and their simulation."""

cimport numpy as cnp
from libc.math cimport M_PI, log, sqrt

from fastport._kernels.density cimport Jet, log_gamma
from fastport._kernels.inline cimport spend
from fastport._kernels.likelihood cimport (
    FP_DCC_SPACE, FP_DRAW_SPACE, aligned, fp_dcc_job, fp_draw_job, fp_watch, watching
)
from fastport._kernels.program cimport data, doubles, empty, zeros
from fastport._kernels.simd cimport vector

cnp.import_array()


def likelihood(shocks, target, negative_target, cnp.ndarray groups not None, parameters, scores=None):
    """The summed log-likelihood of each row of assets in `groups`, its gradient and the scores' outer product.

    `shocks` has a row per asset. `parameters` are a, b, g and nu, which is 0 for the normal.
    Each date's four scores are added to `scores`, if it is given.
    """
    cdef fp_dcc_job job
    job.n_assets, job.n_periods = shocks.shape
    job.a, job.b, job.g, job.nu = parameters
    if not (cnp.PyArray_TYPE(groups) == cnp.NPY_INTP and cnp.PyArray_ISCARRAY_RO(groups) and groups.ndim == 2
            and groups.size and job.n_periods and groups.min() >= 0 and groups.max() < job.n_assets
            and (job.nu == 0.0 or job.nu > 2.0)):
        raise ValueError("groups must be rows of positions among the shocks, and nu must be 0 or above 2")
    job.groups, job.n_groups, job.size = <const ptrdiff_t *>cnp.PyArray_DATA(groups), groups.shape[0], groups.shape[1]
    job.shocks = doubles(shocks, job.n_assets * job.n_periods)
    job.target = doubles(target, job.n_assets**2)
    job.negative_target = NULL
    if negative_target is not None:
        job.negative_target = doubles(negative_target, job.n_assets**2)
    job.scores = NULL if scores is None else <double *>doubles(scores, 4 * job.n_periods)

    cdef double half = 0.5 * job.size, constant = -half * log(2.0 * M_PI)
    cdef Jet top, bottom
    if job.nu:
        top = log_gamma(Jet(0.5 * job.nu + half, 0.5, 0.0, 0.0, 0.0, 0.0))
        bottom = log_gamma(Jet(0.5 * job.nu, 0.5, 0.0, 0.0, 0.0, 0.0))
        constant = top.value - bottom.value - half * log(M_PI * (job.nu - 2.0))
        job.nu_score = top.x - bottom.x - half / (job.nu - 2.0)

    sums, memory, told = zeros(21), zeros(vector.likelihoods.lanes * FP_DCC_SPACE(job.size) + 8), [None]
    job.sums = data(sums)
    cdef double *space = aligned(data(memory))
    cdef fp_watch watch = watching(told)
    cdef int stopped
    with nogil:
        stopped = vector.likelihoods.dcc(&job, space, &watch)
    if stopped:
        raise told.pop()
    return job.sums[0] + constant * job.n_periods * job.n_groups, sums[1:5], sums[5:].reshape(4, 4)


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
    result, memory, told = empty(size), zeros(vector.likelihoods.lanes * FP_DRAW_SPACE(n) + 8), [None]
    job.shocks = data(result)
    cdef double *space = aligned(data(memory))
    cdef fp_watch watch = watching(told)
    cdef int stopped
    with nogil:
        stopped = vector.likelihoods.correlate(&job, space, &watch)
    if stopped:
        raise told.pop()
    return result.reshape(n, job.n_paths, job.horizon)

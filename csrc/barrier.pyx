"""A primal-dual interior-point method on `Fronts`: Mehrotra's predictor and corrector, and Gondzio's.

It minimises ``cost @ x`` plus curves, where the first rows equal their levels and the rest are at most theirs.
Slack times multiplier is steered to ``mu * mass``, so that an unlikely node is solved as closely as the root.
Residuals shrink with mu and no faster, which keeps the multipliers bounded where limits leave no interior.
"""

from libc.math cimport INFINITY, exp, fabs, isnan, log, pow
from libc.string cimport memcpy

import numpy as np

from fastport._kernels.fronts cimport Fronts
from fastport._kernels.program cimport doubles

cdef double INSIDE = 0.999  # how much of the way to a limit a step goes
cdef double BEND = 1.5  # the most that a step may raise the logarithm of a curve's second derivative


cdef struct Reach:  # how much of a step to take
    double primal, dual


cdef struct Job:
    Py_ssize_t n, m, n_equal, n_curves
    double mass
    const double *cost
    const double *levels
    const double *masses
    const int *links  # for each curve: its variable, its row and its entry, or -1 in the objective
    const double *shapes  # and its weight, shift, scale and power
    double *x  # x, then z, then s, in one block; and so for a step
    double *z
    double *s
    double *step
    double *trial
    double *dual
    double *primal
    double *curvature
    double *softness
    double *aims
    double *per_s
    double *per_z


cdef void evaluate(Fronts fronts, Job *job) noexcept nogil:
    """The residuals, the curvature, and the slopes of the curves in their rows."""
    cdef Py_ssize_t k, j, r
    cdef double at, value, slope, bend, weight, scale, power
    memcpy(job.dual, job.cost, job.n * sizeof(double))
    for r in range(job.m):
        job.aims[r] = job.s[r] - job.levels[r]
    for k in range(job.n_curves):
        j, r = job.links[3 * k], job.links[3 * k + 1]
        weight, scale, power = job.shapes[4 * k], job.shapes[4 * k + 2], job.shapes[4 * k + 3]
        at = job.shapes[4 * k + 1] + scale * job.x[j]
        if isnan(power):
            value = bend = exp(-at)
            slope = -value
        else:
            bend = 1.0 if power == 2.0 else pow(at, power - 2.0)
            slope = bend * at / (power - 1.0)
            value = -log(at) if power == 0.0 else slope * at / power
        slope *= weight * scale
        job.curvature[j] = bend * weight * scale * scale
        if r < 0:
            job.dual[j] += slope
        else:
            job.curvature[j] *= job.z[r]
            fronts.values[job.links[3 * k + 2]] = slope
            job.aims[r] += weight * value - slope * job.x[j]
    fronts.add_transposed(job.z, job.dual)
    fronts.times(job.x, 0, job.m, job.primal)
    for r in range(job.m):
        job.primal[r] += job.aims[r]


cdef Reach direct(Fronts fronts, Job *job, double share, double tolerance, double *step) noexcept nogil:
    """The step that removes a share of the residuals and adds `aims` to s * z; and how far it can go."""
    cdef double *dz = step + job.n
    cdef double *ds = dz + job.m
    cdef double primal = 1e-9, dual = 1e-9, rate, power
    cdef Py_ssize_t j, r, k
    for j in range(job.n):
        step[j] = -share * job.dual[j]
    for r in range(job.n_equal):
        dz[r], ds[r] = -share * job.primal[r], 0.0
    for r in range(job.n_equal, job.m):
        ds[r] = job.aims[r] * job.per_z[r]
        dz[r] = -share * job.primal[r] - ds[r]
    fronts.substitute(step, tolerance)
    for r in range(job.n_equal, job.m):
        ds[r] -= job.softness[r] * dz[r]
        primal, dual = max(primal, -ds[r] * job.per_s[r]), max(dual, -dz[r] * job.per_z[r])
    for k in range(job.n_curves):
        j, power = job.links[3 * k], job.shapes[4 * k + 3]
        rate = -job.shapes[4 * k + 2] * step[j]
        if isnan(power):
            primal = max(primal, rate / BEND)
        elif power != 2.0:
            rate /= job.shapes[4 * k + 1] + job.shapes[4 * k + 2] * job.x[j]
            primal = max(primal, rate * (1.0 + max(2.0 - power, 0.0) / BEND))
    if job.n_curves:  # which tie the dual residual to x
        primal = dual = max(primal, dual)
    return Reach(min(INSIDE / primal, 1.0), min(INSIDE / dual, 1.0))


cdef int advance(Fronts fronts, Job *job, double gap, double error) except -1 nogil:
    cdef Py_ssize_t n = job.n, m = job.m, r, j
    cdef double *dz = job.step + n
    cdef double *ds = dz + m
    cdef double after = 0.0, centring, share, mu, product, aim
    cdef double tolerance = 0.01 * error if error < 1e-6 else INFINITY  # refining pays only near the end
    cdef Reach reach, further
    for r in range(job.n_equal, m):
        job.per_s[r], job.per_z[r] = 1.0 / job.s[r], 1.0 / job.z[r]
        job.softness[r], job.aims[r] = job.s[r] * job.per_z[r], -job.s[r] * job.z[r]
        fronts.system.stiffness[r] = job.softness[r] if r < fronts.n_kept else job.z[r] * job.per_s[r]
    memcpy(fronts.system.curvature, job.curvature, n * 8)
    fronts.decompose()
    reach = direct(fronts, job, 1.0, INFINITY, job.step)
    for r in range(job.n_equal, m):
        after += (job.s[r] + reach.primal * ds[r]) * (job.z[r] + reach.dual * dz[r])
    centring = min(max(pow(after / gap, 3.0), 1e-4), 0.5)
    mu, share = centring * gap / job.mass, 1.0 - centring
    for r in range(job.n_equal, m):
        job.aims[r] += mu * job.masses[r] - ds[r] * dz[r]
    reach = direct(fronts, job, share, tolerance, job.step)
    if min(reach.primal, reach.dual) <= 0.9:
        further = Reach(min(1.5 * reach.primal + 0.3, 1.0), min(1.5 * reach.dual + 0.3, 1.0))
        for r in range(job.n_equal, m):
            product = (job.s[r] + further.primal * ds[r]) * (job.z[r] + further.dual * dz[r])
            aim = mu * job.masses[r]
            job.aims[r] += max(min(max(product, 0.1 * aim), 10.0 * aim) - product, -10.0 * aim)
        further = direct(fronts, job, share, tolerance, job.trial)
        if further.primal * further.dual > 1.02 * reach.primal * reach.dual:
            job.step, job.trial, reach = job.trial, job.step, further
    for j in range(n):
        job.x[j] += reach.primal * job.step[j]
    for r in range(m):
        job.z[r] += reach.dual * job.step[n + r]
        job.s[r] += reach.primal * job.step[n + m + r]
    return 0


def descend(Fronts fronts not None, cost, levels, masses, Py_ssize_t n_equal, const int[:, ::1] links not None,
            shapes, double[::1] point not None, double tolerance, Py_ssize_t most_steps):
    """Move `point`, which is x, z and s, to the best one found. Returns its error, and the steps taken.

    The error bounds both the duality gap and ten times the largest residual of a row. A curve is
    ``weight * f(shift + scale * x)``, where f'' is ``t ** (power - 2)``, or ``exp(-t)`` if the power is NaN.
    """
    cdef Job job
    cdef Py_ssize_t n = fronts.n, m = fronts.m, size = n + 2 * m, steps = 0, stalled = 0, j, r
    cdef double best = INFINITY, error, gap, worst
    job.n, job.m, job.n_equal, job.n_curves = n, m, n_equal, links.shape[0]
    if point.shape[0] != size or not 0 <= n_equal <= min(fronts.n_kept, m - 1) or links.shape[1] != 3 or (
            job.n_curves and not (np.min(links, axis=0) >= [0, -1, -1]).all()
            & (np.max(links, axis=0) < [n, fronts.n_kept, fronts.starts[fronts.n_kept]]).all()
            & (np.less(links[:, 1], 0) == np.less(links[:, 2], 0)).all()):
        raise ValueError("the point and the curves must fit the rows")
    job.cost, job.levels, job.masses = doubles(cost, n), doubles(levels, m), doubles(masses, m)
    job.links, job.shapes = &links[0, 0] if job.n_curves else NULL, doubles(shapes, 4 * job.n_curves)
    job.mass = np.sum(masses[n_equal:])
    cdef double[::1] memory = np.zeros(3 * size + 2 * n + 5 * m)
    job.x = &memory[0]
    job.z, job.s, job.step, job.trial = job.x + n, job.x + n + m, job.x + size, job.x + 2 * size
    job.dual = job.x + 3 * size
    job.curvature, job.primal = job.dual + n, job.dual + 2 * n
    job.softness, job.aims = job.primal + m, job.primal + 2 * m
    job.per_s, job.per_z = job.primal + 3 * m, job.primal + 4 * m
    with nogil:
        memcpy(job.x, &point[0], size * sizeof(double))
        while True:
            evaluate(fronts, &job)
            gap = error = worst = 0.0
            for r in range(m):
                gap += job.s[r] * job.z[r]
                error += fabs(job.z[r] * job.primal[r])
                worst = max(worst, fabs(job.primal[r]))
            for j in range(n):
                error += fabs(job.dual[j]) * (1.0 + fabs(job.x[j]))
            error += gap + 10.0 * worst
            stalled = 0 if error < 0.95 * best else stalled + 1
            if error < best:
                best = error
                memcpy(&point[0], job.x, size * sizeof(double))
            if not tolerance < error < 1e100 or steps == most_steps or stalled > (2 if best < 1e-8 else 25):
                break
            advance(fronts, &job, gap, error)
            steps += 1
    return best, steps

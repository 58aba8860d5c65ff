"""A primal-dual interior-point method for programs on a scenario tree.

It takes Mehrotra's predictor-corrector steps with Gondzio's centrality corrector, and `Multifrontal` solves
the KKT systems. It minimises ``cost @ x`` plus convex functions of single variables (curves). The first rows
are equal to their right-hand sides, `levels`, and the rest are at most theirs.

Slack times multiplier is steered to ``mu * mass``, so that an unlikely node is solved as closely as the root.
Residuals shrink with mu and no faster, which keeps the multipliers bounded where the constraints leave no
interior.
"""

from libc.math cimport INFINITY, exp, fabs, isnan, log, pow
from libc.string cimport memcpy, memset

import numpy as np

from fastport._kernels.multifrontal cimport Multifrontal, arithmetic, fp_multifrontal, fp_slacks
from fastport._kernels.program cimport doubles
from fastport._kernels.simd cimport vector

cdef double INSIDE = 0.9999  # how much of the way to the boundary a step goes
cdef double ROUGH = 1e-5  # an error above which rounding does not show in the residuals
cdef double BEND = 1.5  # the most that a step may raise the logarithm of a curve's second derivative


cdef struct Reach:  # the primal and dual step lengths
    double primal, dual


cdef struct BarrierJob:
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
    double *per_z
    fp_slacks slacks


cdef inline void scaled(double *out, const double *values, double factor, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = factor * values[i]


cdef void evaluate(Multifrontal kkt, BarrierJob *job) noexcept nogil:
    """The residuals, the curvature, and the slopes of the curves in their rows."""
    cdef Py_ssize_t k, j, r
    cdef double at, value, slope, bend, weight, scale, power
    memcpy(job.dual, job.cost, job.n * sizeof(double))
    memset(job.step, 0, kkt.n_kept * sizeof(double))  # for how far each kept row is from its tangent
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
            kkt.values[job.links[3 * k + 2]] = slope
            job.step[r] += weight * value - slope * job.x[j]
    kkt.add_transposed(job.z, job.dual)
    kkt.times(job.x, 0, job.m, job.primal)
    for r in range(job.m):
        job.primal[r] += job.s[r] - job.levels[r]
    for r in range(kkt.n_kept):
        job.primal[r] += job.step[r]
        # A step along a curve that does not bind leaves a residual that mu would outrun. Its slack takes it.
        if job.step[r] != 0.0 and fabs(job.primal[r]) < 0.5 * job.s[r]:
            job.s[r], job.primal[r] = job.s[r] - job.primal[r], 0.0


cdef Reach limited(BarrierJob *job, const double *step, double primal, double dual) noexcept nogil:
    """How far a step can go, from the greatest rates at which it takes a slack and a multiplier to 0."""
    cdef double rate, power
    cdef Py_ssize_t j, k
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
    return Reach(INSIDE / max(primal, INSIDE), INSIDE / max(dual, INSIDE))


cdef void solve(Multifrontal kkt, BarrierJob *job, double share, double tolerance,
                double *step) noexcept nogil:
    """The step that removes a share of the residuals. The inequalities have their right-hand sides already."""
    scaled(step, job.dual, -share, job.n)
    scaled(step + job.n, job.primal, -share, job.n_equal)
    kkt.substitute(step, tolerance)


cdef Reach direct(Multifrontal kkt, BarrierJob *job, double tolerance, double *step) noexcept nogil:
    cdef double rates[2]
    solve(kkt, job, job.slacks.share, tolerance, step)
    arithmetic().finish(&job.slacks, step + job.n + job.n_equal, step + job.n + job.m + job.n_equal, rates)
    return limited(job, step, rates[0], rates[1])


cdef int advance(Multifrontal kkt, BarrierJob *job, double gap, double error, Reach *taken) except -1 nogil:
    cdef const fp_multifrontal *path = arithmetic()
    cdef Py_ssize_t n = job.n, m = job.m, dz = n + job.n_equal, ds = dz + m, r
    cdef double tolerance = 0.01 * error if error < 1e-6 else INFINITY  # refining pays only near the end
    cdef double after, centring
    cdef double found[4]
    cdef Reach reach, further
    path.predict(&job.slacks, kkt.system.stiffness + job.n_equal, job.step + dz)
    for r in range(kkt.n_kept):
        kkt.system.stiffness[r] = job.s[r] / job.z[r] if r >= job.n_equal else 0.0
    kkt.decompose()
    solve(kkt, job, 1.0, INFINITY, job.step)
    path.survey(&job.slacks, job.step + dz, job.per_z, found)
    reach = limited(job, job.step, found[0], found[1])
    after = (1.0 - reach.primal) * (gap + reach.dual * found[2]) - reach.primal * (found[2] + reach.dual * found[3])
    centring = min(max(pow(max(after / gap, 0.0), 3.0), 1e-6), 0.2)
    job.slacks.mu, job.slacks.share = centring * gap / job.mass, 1.0 - centring
    path.correct(&job.slacks, job.step + dz, job.step + ds)
    reach = direct(kkt, job, tolerance, job.step)
    if min(reach.primal, reach.dual) <= 0.5:  # a third solve costs a quarter of a step
        further = Reach(min(1.5 * reach.primal + 0.3, 1.0), min(1.5 * reach.dual + 0.3, 1.0))
        path.centre(&job.slacks, further.primal, further.dual, job.step + dz, job.step + ds,
                    job.trial + dz, job.trial + ds)
        further = direct(kkt, job, tolerance, job.trial)
        if further.primal * further.dual > 1.02 * reach.primal * reach.dual:
            job.step, job.trial, reach = job.trial, job.step, further
    vector.outer(job.x, n, 1, n, &reach.primal, job.step)
    vector.outer(job.z, m, 1, m, &reach.dual, job.step + n)
    vector.outer(job.s + job.n_equal, m, 1, job.slacks.count, &reach.primal, job.step + ds)
    taken[0] = reach
    return 0


def descend(Multifrontal kkt not None, cost, levels, masses, Py_ssize_t n_equal,
            const int[:, ::1] links not None, shapes, double[::1] point not None, double tolerance,
            Py_ssize_t most_steps):
    """Move `point`, which is x, z and s, to the best one found. Returns its error, and the steps taken.

    The error bounds both the duality gap and ten times the largest residual of a row. A curve is
    ``weight * f(shift + scale * x)``, where f'' is ``t ** (power - 2)``, or ``exp(-t)`` if the power is NaN.
    """
    cdef BarrierJob job
    cdef Py_ssize_t n = kkt.n, m = kkt.m, size = n + 2 * m, steps = 0, stalled = 0, j
    cdef double best = INFINITY, least = INFINITY, error = INFINITY
    cdef double sums[3]
    cdef bint fresh, done
    cdef Reach taken = Reach(0.0, 0.0)
    job.n, job.m, job.n_equal, job.n_curves = n, m, n_equal, links.shape[0]
    if point.shape[0] != size or not 0 <= n_equal <= min(kkt.n_kept, m - 1) or links.shape[1] != 3 or (
            job.n_curves and not (np.min(links, axis=0) >= [0, -1, -1]).all()
            & (np.max(links, axis=0) < [n, kkt.n_kept, kkt.starts[kkt.n_kept]]).all()
            & (np.less(links[:, 1], 0) == np.less(links[:, 2], 0)).all()):
        raise ValueError("the point and the curves must fit the rows")
    job.cost, job.levels, job.masses = doubles(cost, n), doubles(levels, m), doubles(masses, m)
    job.links, job.shapes = &links[0, 0] if job.n_curves else NULL, doubles(shapes, 4 * job.n_curves)
    job.mass = np.sum(masses[n_equal:])
    cdef double[::1] memory = np.empty(3 * size + n + 2 * m)
    job.x = &memory[0]
    job.z, job.s, job.step, job.trial = job.x + n, job.x + n + m, job.x + size, job.x + 2 * size
    job.dual = job.x + 3 * size
    job.primal, job.per_z, job.curvature = job.dual + n, job.dual + n + m, kkt.system.curvature
    job.slacks = fp_slacks(m - n_equal, job.s + n_equal, job.z + n_equal, job.per_z, job.primal + n_equal,
                           job.masses + n_equal, 0.0, 0.0)
    with nogil:
        memcpy(job.x, &point[0], size * sizeof(double))
        memset(job.curvature, 0, n * sizeof(double))
        while True:
            # Far from the end, a linear program's residuals are what the step was to leave of them.
            fresh = steps % 8 == 0 or job.n_curves or error < ROUGH
            if fresh:
                evaluate(kkt, &job)
            else:
                scaled(job.primal, job.primal, 1.0 - taken.primal * job.slacks.share, m)
                scaled(job.dual, job.dual, 1.0 - taken.dual * job.slacks.share, n)
            arithmetic().measure(m, job.s, job.z, job.primal, sums)
            error = sums[0] + sums[1] + 10.0 * sums[2]
            for j in range(n):
                error += fabs(job.dual[j]) * (1.0 + fabs(job.x[j]))
            stalled, least = 0 if error < 0.95 * least else stalled + 1, min(least, error)
            done = not tolerance < error < 1e100 or steps == most_steps or stalled > (2 if least < 1e-8 else 25)
            if error < best and (fresh or done):
                best = error
                memcpy(&point[0], job.x, size * sizeof(double))
            if done:
                break
            advance(kkt, &job, sums[0], error, &taken)
            steps += 1
    return best, steps

"""Student's t by maximum likelihood: a search in nu, with the best location and scale found at each step."""

from libc.math cimport NAN, exp, fabs, log, log1p

from fastport._kernels.density cimport Jet, log_gamma
from fastport._kernels.inline cimport spend
from fastport._kernels.statistic cimport ReturnSeries, Statistic, mass, root


cdef struct LocationScale:
    ReturnSeries *job
    double location, scale
    bint failed


cdef int settle(LocationScale *fit, double nu) except -1 nogil:
    """Newton's steps near the maximum, and elsewhere those of EM, which never lower the likelihood."""
    cdef ReturnSeries *job = fit.job
    cdef double z, r, w, weight, pull, stretch, a, b, c, determinant, shift, growth, inverse
    cdef Py_ssize_t i
    cdef int step
    for step in range(2000):
        weight = pull = stretch = a = b = c = 0.0
        inverse = 1.0 / fit.scale
        for i in range(job.n):
            z = (job.returns[i] - fit.location) * inverse
            r = 1.0 / (nu + z * z)
            w = mass(job, i) * (nu + 1.0) * r
            weight, pull, stretch = weight + w, pull + w * z, stretch + w * z * z
            w *= 2.0 * nu * r
            a, b, c = a + w, b + w * z, c + w * z * z
        spend(&job.work, 10 * job.n)
        a -= weight
        determinant = a * c - b * b
        shift = (c * pull - b * (stretch - 1.0)) / determinant
        growth = (a * (stretch - 1.0) - b * pull) / determinant
        if not (step < 1000 and a > 0.0 and determinant > 0.0 and fabs(shift) + fabs(growth) < 0.4):
            shift = pull / weight
            growth = 0.5 * log(max(stretch / weight - shift * shift, 1e-8))
        fit.location += shift * fit.scale
        fit.scale *= exp(growth)
        if not fit.scale > max(1e-12 * fabs(fit.location), 1e-250):  # it collapses on tied returns
            break
        if fabs(shift) + fabs(growth) < 1e-8 + 1e-15 * fabs(fit.location) * inverse:
            return 0
    fit.failed = True
    return 0


cdef inline double digamma(double x) noexcept nogil:
    return log_gamma(Jet(x, 1.0, 0.0, 0.0, 0.0, 0.0)).x


cdef double ascent(void *context, double log_nu) except? -1.0 nogil:
    """Has the sign of the likelihood's slope in nu."""
    cdef LocationScale *fit = <LocationScale *>context
    cdef ReturnSeries *job = fit.job
    cdef double nu = exp(log_nu), total = 0.0, z
    cdef Py_ssize_t i
    settle(fit, nu)
    if fit.failed:
        return 0.0
    for i in range(job.n):
        z = (job.returns[i] - fit.location) / fit.scale
        total += mass(job, i) * log1p(z * z / nu)
    return nu * (digamma(0.5 * nu + 0.5) - digamma(0.5 * nu) - total)


cdef class Student(Statistic):
    """Location, scale, and nu between its bounds. All are NaN if ties leave the likelihood unbounded."""

    cdef double least, most

    def __init__(self, double least, double most):
        self.width, self.least, self.most = 3, least, most

    cdef int compute(self, ReturnSeries *job, double *out) except -1 nogil:
        cdef LocationScale fit = LocationScale(job, 0.0, 0.0, False)
        cdef double low = log(self.least), high = log(self.most), a, at_a, b = log(5.0), at_b, step
        cdef Py_ssize_t i
        for i in range(job.n):
            fit.location += mass(job, i) * (job.returns[i] - job.returns[0])
        fit.location += job.returns[0]
        for i in range(job.n):
            fit.scale += mass(job, i) * fabs(job.returns[i] - fit.location)
        out[0], out[1], out[2] = fit.location, 0.0, self.most
        if fit.scale < 1e-240 + 1e-11 * fabs(fit.location):  # a constant, but for rounding
            return 0
        at_b = ascent(&fit, b)
        step = 0.7 if at_b > 0.0 else -0.4
        while low < b < high and not fit.failed:
            a, at_a, b = b, at_b, min(max(b + step, low), high)
            at_b = ascent(&fit, b)
            if (at_b > 0.0) != (at_a > 0.0) and not fit.failed:
                b = root(ascent, &fit, a, at_a, b, at_b)
                break
        out[0], out[1] = fit.location, fit.scale
        out[2] = self.least if b == low else self.most if b == high else exp(b)
        if fit.failed:
            out[0] = out[1] = out[2] = NAN
        return 0

"""Fits a generalised Pareto distribution to the losses past a threshold.

With ``rate = xi / beta``, the likelihood is greatest at ``beta = E log(1 + rate * y) / rate`` for the
excesses y, which leaves a search in one variable (Grimshaw, 1993).
"""

cimport numpy as cnp
from libc.math cimport NAN, expm1, fabs, isnan, log1p

from fastport._kernels.inline cimport spend
from fastport._kernels.program cimport doubles
from fastport._kernels.statistic cimport ReturnSeries, Statistic, mass, root
from fastport._kernels.tail cimport tail_of

cnp.import_array()


cdef struct Profile:
    const double *excesses
    const double *masses
    Py_ssize_t n, work
    double rate, beta, first, second  # the last two are derivatives of beta by the rate


cdef void evaluate(Profile *profile, double rate) noexcept nogil:
    cdef double beta = 0.0, first = 0.0, second = 0.0, y, u, f0, f1, f2, p
    cdef Py_ssize_t i
    cdef int k
    for i in range(profile.n):
        y, p = profile.excesses[i], profile.masses[i]
        u = rate * y
        if fabs(u) < 0.01:  # log(1 + u) / u and its derivatives, by the series where the formulas cancel
            f0 = f1 = f2 = 0.0
            for k in range(10, 0, -1):
                f0, f1, f2 = 1.0 / k - u * f0, -f0 - u * f1, -2.0 * f1 - u * f2
        else:
            f0 = log1p(u) / u
            f1 = (1.0 / (1.0 + u) - f0) / u
            f2 = (-1.0 / ((1.0 + u) * (1.0 + u)) - 2.0 * f1) / u
        beta, first, second = beta + p * y * f0, first + p * y * y * f1, second + p * y * y * y * f2
    profile.rate, profile.beta, profile.first, profile.second = rate, beta, first, second


cdef double ascent(void *context, double place) except? -1.0 nogil:
    """Has the sign of the likelihood's slope. The excesses are at most 1, so the rate must be above -1."""
    cdef Profile *profile = <Profile *>context
    evaluate(profile, expm1(place))
    spend(&profile.work, 20 * profile.n)
    return -profile.first * (1.0 + profile.rate * profile.beta) / (profile.beta * profile.beta) - 1.0


cdef int maximize(Profile *profile) except -1 nogil:
    """Searches from the exponential to the first maximum. With none above xi = -1, it gives the uniform."""
    cdef double a, at_a, b = 0.0, at_b = ascent(profile, b)
    cdef double step = 1.0 if at_b > 0.0 else -0.5
    while -30.0 < b < 200.0:
        a, at_a, b = b, at_b, b + step
        at_b = ascent(profile, b)
        if (at_b > 0.0) != (at_a > 0.0):
            root(ascent, profile, a, at_a, b, at_b)
            return 0
        if profile.rate * profile.beta < -1.0:
            break
    if step < 0.0:
        profile.rate, profile.beta = -1.0, 1.0
    return 0


def derivatives(excesses, masses, double rate):
    """The first two derivatives of beta by the rate. The masses sum to one."""
    cdef Profile profile
    profile.n = len(excesses)
    profile.excesses, profile.masses = doubles(excesses, profile.n), doubles(masses, profile.n)
    evaluate(&profile, rate)
    return profile.first, profile.second


cdef class Pareto(Statistic):
    """The threshold, the number and the mass of the losses above it, xi and beta.

    The threshold is given, or if NaN it is the VaR that leaves `tail`. Hill's estimator needs it positive.
    Where there is no estimate, xi and beta are NaN.
    """

    cdef double tail, threshold
    cdef bint hill

    def __init__(self, double tail, double threshold, bint hill):
        self.width, self.tail, self.threshold, self.hill = 5, tail, threshold, hill

    cdef int compute(self, ReturnSeries *job, double *out) except -1 nogil:
        cdef double *excesses = job.scratch
        cdef double *masses = job.scratch + job.n
        cdef double threshold = self.threshold, total = 0.0, most = 0.0, xi = 0.0
        cdef Py_ssize_t count = 0, i
        if isnan(threshold):
            threshold = tail_of(job.returns, job.masses, job.n, self.tail, False, job.scratch)
        for i in range(job.n):
            if -job.returns[i] > threshold:
                excesses[count], masses[count] = -job.returns[i] - threshold, mass(job, i)
                total, most, count = total + masses[count], max(most, excesses[count]), count + 1
        out[0], out[1], out[2], out[3], out[4] = threshold, count, total, NAN, NAN
        if count == 0 or (self.hill and threshold <= 0.0):
            return 0
        if self.hill:
            for i in range(count):
                xi += masses[i] / total * log1p(excesses[i] / threshold)
            out[3], out[4] = xi, xi * threshold
            return 0
        for i in range(count):
            excesses[i], masses[i] = excesses[i] / most, masses[i] / total
        cdef Profile profile = Profile(excesses, masses, count, job.work, 0.0, 0.0, 0.0, 0.0)
        maximize(&profile)
        job.work = profile.work
        out[3], out[4] = profile.rate * profile.beta, profile.beta * most
        return 0

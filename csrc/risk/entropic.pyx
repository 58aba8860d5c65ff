"""Entropic value at risk: the mean loss under the worst probabilities within a given relative entropy."""

from libc.math cimport exp, log

from fastport._kernels.inline cimport spend
from fastport._kernels.statistic cimport ReturnSeries, Statistic, mass, root


cdef struct Tilt:
    ReturnSeries *job
    double room  # the relative entropy allowed
    double total  # of the tilted masses, which stand in the second half of the scratch


cdef double overshoot(void *context, double log_rate) except? -1.0 nogil:
    """By how much masses tilted by ``exp(-rate * gap)`` exceed the room. The gaps are in the scratch."""
    cdef Tilt *tilt = <Tilt *>context
    cdef ReturnSeries *job = tilt.job
    cdef double *tilted = job.scratch + job.n
    cdef double rate = exp(log_rate), total = 0.0, mean = 0.0, power
    cdef Py_ssize_t i
    for i in range(job.n):
        power = min(rate * job.scratch[i], 700.0)
        tilted[i] = mass(job, i) * exp(-power) if power < 700.0 else 0.0
        total += tilted[i]
        mean += tilted[i] * power
    spend(&job.work, 10 * job.n)
    tilt.total = total
    return -mean / total - log(total) - tilt.room


cdef class Entropic(Statistic):
    """A confidence of 1 gives the worst loss."""

    cdef double tail

    def __init__(self, double confidence):
        self.tail = 1.0 - confidence

    cdef double tilt(self, ReturnSeries *job, double *worst) except -1.0 nogil:
        """Finds the tilted masses, and gives their sum."""
        cdef Tilt tilt = Tilt(job, -log(self.tail), 0.0)
        cdef double least = job.returns[0], size = 0.0, at_least = 0.0, a = 0.0, b = 0.0, at_a, at_b, step
        cdef Py_ssize_t i
        for i in range(job.n):
            least = min(least, job.returns[i])
        worst[0] = least
        for i in range(job.n):
            job.scratch[job.n + i] = mass(job, i) if job.returns[i] == least else 0.0
            at_least += job.scratch[job.n + i]
            size += mass(job, i) * (job.returns[i] - least)
        if at_least >= self.tail * (1.0 - 1e-12) or size == 0.0:  # all the mass can move to the worst loss
            return at_least
        for i in range(job.n):
            job.scratch[i] = (job.returns[i] - least) / size
        at_b = overshoot(&tilt, b)
        step = -1.0 if at_b > 0.0 else 1.0
        while -700.0 < b < 700.0:
            a, at_a, b = b, at_b, min(b + step, 700.0)
            at_b, step = overshoot(&tilt, b), 1.5 * step
            if (at_b > 0.0) != (at_a > 0.0):
                root(overshoot, &tilt, a, at_a, b, at_b)
                break
        return tilt.total

    cdef int compute(self, ReturnSeries *job, double *out) except -1 nogil:
        cdef double worst, total = self.tilt(job, &worst), gap = 0.0
        cdef Py_ssize_t i
        for i in range(job.n):
            gap += job.scratch[job.n + i] * (job.returns[i] - worst)
        out[0] = 0.0 - worst - gap / total
        return 0

    cdef int differentiate(self, ReturnSeries *job, double *out) except -1 nogil:
        cdef double worst, total = self.tilt(job, &worst)
        cdef Py_ssize_t i
        for i in range(job.n):
            out[i] = -job.scratch[job.n + i] / total
        return 0

"""Measures of dispersion, such as variance and mean absolute deviation, and the first four moments."""

from libc.math cimport fabs, sqrt

from fastport._kernels.statistic cimport ReturnSeries, Statistic, mass


cdef inline double total(const ReturnSeries *job, const double *terms) noexcept nogil:
    """The expectation of a value per row, in separate sums that the compiler keeps in a SIMD register."""
    cdef double[4] sums = [0.0, 0.0, 0.0, 0.0]
    cdef Py_ssize_t i, k
    if job.masses != NULL:
        for i in range(job.n):
            sums[0] += job.masses[i] * terms[i]
        return sums[0]
    for i in range(job.n // 4):
        for k in range(4):
            sums[k] += terms[4 * i + k]
    for i in range(job.n - job.n % 4, job.n):
        sums[0] += terms[i]
    return ((sums[0] + sums[2]) + (sums[1] + sums[3])) / job.n


cdef double centre(ReturnSeries *job) noexcept nogil:
    """The mean. Leaves the deviations at the front of the scratch: exactly zero for a constant series."""
    cdef double *deviations = job.scratch
    cdef const double *returns = job.returns
    cdef double first = returns[0], mean = 0.0, shift
    cdef Py_ssize_t i
    for i in range(job.n):
        deviations[i] = returns[i] - first
    mean = first + total(job, deviations)
    for i in range(job.n):
        deviations[i] = returns[i] - mean
    shift = total(job, deviations)  # what rounding left, which matters if the first row is far out
    for i in range(job.n):
        deviations[i] -= shift
    return mean + shift


cdef class Spread(Statistic):
    """The mean absolute or `squared` deviation, of all returns or only of the `falls`, about the mean or 0.

    Squares of equally likely rows divide by one less than their number, if the mean was taken out.
    """

    cdef bint squared, falls, demean

    def __init__(self, bint squared, bint falls, bint demean):
        self.squared, self.falls, self.demean = squared, falls, demean

    cdef double deviate(self, ReturnSeries *job) noexcept nogil:
        """Leaves the deviations that count at the front of the scratch, and gives the divisor's factor."""
        cdef const double *source = job.returns
        cdef Py_ssize_t i
        if self.demean:
            centre(job)
            source = job.scratch
        for i in range(job.n):
            job.scratch[i] = min(source[i], 0.0) if self.falls else source[i]
        return job.n / (job.n - 1.0) if self.squared and self.demean and job.masses == NULL else 1.0

    cdef int compute(self, ReturnSeries *job, double *out) except -1 nogil:
        cdef double factor = self.deviate(job)
        cdef double *terms = job.scratch
        cdef Py_ssize_t i
        for i in range(job.n):
            terms[i] = terms[i] * terms[i] if self.squared else fabs(terms[i])
        out[0] = factor * total(job, terms)
        return 0

    cdef int differentiate(self, ReturnSeries *job, double *out) except -1 nogil:
        cdef double factor = self.deviate(job), through_mean
        cdef double *terms = job.scratch
        cdef Py_ssize_t i
        for i in range(job.n):
            terms[i] = 2.0 * factor * terms[i] if self.squared else <int>(terms[i] > 0.0) - <int>(terms[i] < 0.0)
        through_mean = total(job, terms) if self.demean else 0.0
        for i in range(job.n):
            out[i] = mass(job, i) * (terms[i] - through_mean)
        return 0


cdef class Shape(Statistic):
    """The population's mean, standard deviation, skewness and plain kurtosis. A constant has 0 and 3."""

    def __cinit__(self):
        self.width = 4

    cdef int compute(self, ReturnSeries *job, double *out) except -1 nogil:
        cdef double *deviations = job.scratch
        cdef double *powers = job.scratch + job.n
        cdef double size, inverse, variance
        cdef Py_ssize_t i
        out[0], out[1], out[2], out[3] = centre(job), 0.0, 0.0, 3.0
        for i in range(job.n):
            powers[i] = fabs(deviations[i])
        size = total(job, powers)  # in this unit, fourth powers neither overflow nor vanish
        if size < 1e-300:
            return 0
        inverse = 1.0 / size
        for i in range(job.n):
            deviations[i] *= inverse
            powers[i] = deviations[i] * deviations[i]
        variance = total(job, powers)
        out[1] = size * sqrt(variance)
        for i in range(job.n):
            powers[i] *= deviations[i]
        out[2] = total(job, powers) / (variance * sqrt(variance))
        for i in range(job.n):
            powers[i] *= deviations[i]
        out[3] = total(job, powers) / (variance * variance)
        return 0

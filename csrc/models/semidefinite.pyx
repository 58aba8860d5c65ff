"""The quick test of a covariance: one pass for its symmetry and its correlations, and Cholesky's method."""

cimport numpy as cnp
from libc.math cimport fabs, sqrt

from fastport._kernels.newton_system cimport eliminate, padded
from fastport._kernels.program cimport data, doubles, empty, zeros

cnp.import_array()


def symmetrised(cov, double most_skew, double slack):
    """The mean of a finite matrix and its transpose; or None, unless it is clearly a covariance.

    That is one whose correlations differ from their transpose by at most `most_skew`, and are positive definite
    with `slack` on their diagonal.
    """
    cdef Py_ssize_t n = len(cov), width = padded(n), work = 0, first, left, i, j
    cdef const double *given = doubles(cov, n * n)
    cdef cnp.ndarray result = empty(n * n), memory = zeros((width + 1) * width)
    cdef double *out = data(result)
    cdef double *matrix = data(memory)
    cdef double *inverses = matrix + width * width
    cdef double most = 0.0, skew = 0.0, mean, size
    for i in range(n):
        if given[i * n + i] < 0.0:
            return None
        most = max(most, given[i * n + i])
    with nogil:
        for i in range(n):
            inverses[i] = 1.0 / sqrt(max(given[i * n + i], 1e-16 * most or 1e-200))
        for first in range(0, n, 16):  # in tiles, since half is read by columns
            for left in range(first, n, 16):
                for i in range(first, min(first + 16, n)):
                    for j in range(max(left, i), min(left + 16, n)):
                        mean, size = 0.5 * (given[i * n + j] + given[j * n + i]), inverses[i] * inverses[j]
                        skew = max(skew, fabs(given[i * n + j] - given[j * n + i]) * size, fabs(mean * size) - 2.0)
                        out[i * n + j] = out[j * n + i] = mean
                        matrix[i * width + j] = mean * size
        for i in range(width):
            matrix[i * width + i] += slack
        if skew <= most_skew:
            eliminate(matrix, width, width, &work)
    for i in range(n):
        if not (skew <= most_skew and matrix[i * width + i] ** 2 >= 0.1 * slack):
            return None
    return result.reshape(n, n)

"""The basis of the simplex method: n rows and their explicit inverse, kept by rank-one updates."""

from libc.string cimport memcpy, memset

from fastport._kernels.inline cimport largest
from fastport._kernels.program cimport data, zeros
from fastport._kernels.simd cimport vector

cimport numpy as cnp

cnp.import_array()


cdef class Basis:
    """``rows[i] . edges[k]`` is 1 if i == k and 0 otherwise: edge k moves row k and holds the others."""

    def __cinit__(self, Py_ssize_t n):
        self.n = n
        self.memory = zeros(2 * n * n + 2 * n)
        self.rows = data(self.memory)
        self.edges = self.rows + n * n
        self.rates = self.edges + n * n
        self.scratch = self.rates + n

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t n = self.n, k
        memset(self.rows, 0, 2 * n * n * sizeof(double))
        for k in range(n):
            self.rows[k * n + k] = self.edges[k * n + k] = 1.0
        self.updates = 0

    cdef void measure(self, const double *row, Py_ssize_t axis) noexcept nogil:
        """Set `rates` to how fast `row` changes along each edge. `axis` is its only non-zero, or -1."""
        cdef Py_ssize_t n = self.n, k
        if axis < 0:
            vector.dots(self.edges, n, n, n, row, self.rates)
        else:
            for k in range(n):
                self.rates[k] = row[axis] * self.edges[k * n + axis]

    cdef void replace(self, Py_ssize_t slot, const double *row, Py_ssize_t axis) noexcept nogil:
        """Put the row that was last measured into `slot`."""
        cdef Py_ssize_t n = self.n, k
        cdef double *edge = self.edges + slot * n
        cdef double inverse = 1.0 / self.rates[slot]
        for k in range(n):
            edge[k] *= inverse
            self.rates[k] = -self.rates[k]
        self.rates[slot] = 0.0
        vector.outer(self.edges, n, n, n, self.rates, edge)
        if axis >= 0:  # exact zeros, which let the pricing skip a variable that sits on its bound
            for k in range(n):
                self.edges[k * n + axis] = 0.0
            edge[axis] = 1.0 / row[axis]
        memcpy(self.rows + slot * n, row, n * sizeof(double))
        self.updates += 1

    cdef double solve(self, const double *levels, double *x) noexcept nogil:
        """Move x to where each row has its level, by iterative refinement. Returns the error that is left."""
        cdef Py_ssize_t n = self.n, k
        cdef double error = 0.0, size
        cdef int attempt
        for attempt in range(3):
            vector.dots(self.rows, n, n, n, x, self.scratch)
            for k in range(n):
                self.scratch[k] = levels[k] - self.scratch[k]
            size = max(1.0, largest(x, n))
            error = largest(self.scratch, n) / size
            if error < 2e-15 or attempt == 2:
                break
            vector.combine(self.edges, n, n, n, self.scratch, x)
        return error

    cdef void multipliers(self, const double *gradient, double *out, bint refine) noexcept nogil:
        """Solve ``gradient + sum(out[k] * rows[k]) = 0``."""
        cdef Py_ssize_t n = self.n, k
        vector.dots(self.edges, n, n, n, gradient, out)
        for k in range(n):
            out[k] = -out[k]
        if refine:
            memcpy(self.scratch, gradient, n * sizeof(double))
            vector.combine(self.rows, n, n, n, out, self.scratch)
            vector.dots(self.edges, n, n, n, self.scratch, self.rates)
            for k in range(n):
                out[k] -= self.rates[k]

"""Factors and solves the KKT system of a program on a scenario tree, by the multifrontal method.

    [ diag(curvature)   J'              ] [x]   [first ]
    [ J                 -diag(softness) ] [z] = [second]

Each variable belongs to a node, its home, and a row of J joins only variables on one path from the root.
Nodes are eliminated from the leaves up, each in a dense frontal matrix (a front).

The first `n_kept` rows keep their multipliers as unknowns, with homes of their own: equalities, and rows that
span a subtree. The others are condensed: their multipliers are eliminated, which adds J'J / softness to the
Hessian. A variable may be marked as lone if no condensed row holds it with another such variable. It is then
eliminated by itself, so that a front has only a node's holdings and its parent's.

symbolic.pyx does the symbolic analysis, and multifrontal_*.h has the numerical work.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset, strcmp

import numpy as np

from fastport._kernels.inline cimport spend
from fastport._kernels.symbolic cimport fp_front, analyse
from fastport._kernels.simd cimport vector

cdef extern from "solvers/multifrontal.h" nogil:
    const fp_multifrontal fp_multifrontal_plain, fp_multifrontal_avx2

cdef enum:
    REFINEMENTS = 4


cdef const fp_multifrontal *arithmetic() noexcept nogil:
    return &fp_multifrontal_plain if strcmp(vector.name, "plain") == 0 else &fp_multifrontal_avx2


cdef class Multifrontal:
    """J is in compressed rows without repeats. Nodes come in depth-first order, the root first.

    `homes` has a node for each variable, and then for each kept row. Only kept rows' values may change.
    `kinds` has 1 for a lone variable, and 2 for a holding, which is a hint that saves time.
    """

    def __cinit__(self, const int[::1] starts not None, const int[::1] columns not None,
                  double[::1] values not None, Py_ssize_t n_kept, const int[::1] parents not None,
                  const int[::1] homes not None, const unsigned char[::1] kinds not None):
        cdef Py_ssize_t n = kinds.shape[0], m = starts.shape[0] - 1, n_nodes = parents.shape[0]
        if not (min(n, m, n_nodes, values.shape[0]) > 0 and 0 <= n_kept <= m
                and starts[0] == 0 and starts[m] == columns.shape[0] == values.shape[0]
                and np.diff(starts).min() >= 0 and 0 <= np.min(columns) <= np.max(columns) < n
                and homes.shape[0] == n + n_kept and 0 <= np.min(homes) <= np.max(homes) < n_nodes):
            raise ValueError("the rows, variables and homes must agree in shape")
        self.n, self.m, self.n_kept = n, m, n_kept
        self.starts, self.columns, self.values = &starts[0], &columns[0], &values[0]
        self.system.n, self.system.n_nodes = n, n_nodes
        self.system.values, self.system.parents = &values[0], &parents[0]
        self.memory = analyse(&self.system, &starts[0], &columns[0], m, n_kept, &homes[0], &kinds[0])
        cdef double[::1] errors = np.empty(2 * (n + n_kept) + m)
        self.memory += [starts, columns, values, parents, errors]
        self.errors = &errors[0]

    cdef int decompose(self) except -1 nogil:
        """Factor the system, with the curvature and stiffness that it holds."""
        cdef const fp_multifrontal *path = arithmetic()
        cdef fp_front *front
        cdef Py_ssize_t node
        self.system.next = self.system.factors
        for node in range(self.system.n_nodes):
            self.system.opened[self.system.front_of[node].depth] = -1
        for node in reversed(range(self.system.n_nodes)):
            path.factor(&self.system, node)
            front = &self.system.front_of[node]
            spend(&self.work, <Py_ssize_t>front.size * front.size * (front.n_pivots + front.n_runs) // 4)
        return 0

    cdef void times(self, const double *x, Py_ssize_t first, Py_ssize_t stop, double *out) noexcept nogil:
        """Those rows of J @ x."""
        cdef const int *columns = self.columns
        cdef const double *values = self.values
        cdef Py_ssize_t r, e, end
        cdef double even, odd
        for r in range(first, stop):
            even, odd, e, end = 0.0, 0.0, self.starts[r], self.starts[r + 1]
            while e + 1 < end:
                even += values[e] * x[columns[e]]
                odd += values[e + 1] * x[columns[e + 1]]
                e += 2
            out[r] = even + odd + (values[e] * x[columns[e]] if e < end else 0.0)

    cdef void add_transposed(self, const double *z, double *out) noexcept nogil:
        """Add z @ J."""
        cdef const int *columns = self.columns
        cdef const double *values = self.values
        cdef Py_ssize_t r, e
        cdef double weight
        for r in range(self.m):
            weight = z[r]
            for e in range(self.starts[r], self.starts[r + 1]):
                out[columns[e]] += weight * values[e]

    cdef void substitute(self, double *x, double tolerance) noexcept nogil:
        """x and then z, from the right-hand sides to the solution; refined while its errors sum to over `tolerance`."""
        cdef Py_ssize_t n = self.n, kept = self.n_kept, size = self.n + self.m, j, attempt
        cdef double *given = self.errors
        cdef double *v = given + n + kept
        cdef double error, before = INFINITY
        if tolerance < INFINITY:
            memcpy(given, x, (n + kept) * sizeof(double))
        arithmetic().sweep(&self.system, x, x + n)
        for attempt in range(REFINEMENTS if tolerance < INFINITY else 0):
            for j in range(n):
                v[j] = self.system.curvature[j] * x[j] - given[j]
            self.add_transposed(x + n, v)
            self.times(x, 0, kept, v + n)
            for j in range(n, n + kept):
                v[j] -= self.system.stiffness[j - n] * x[j] + given[j]
            error = 0.0
            for j in range(n + kept):
                error += fabs(v[j])
            if not tolerance < error < 0.5 * before:
                break
            before = error
            memset(v + n + kept, 0, (self.m - kept) * sizeof(double))
            arithmetic().sweep(&self.system, v, v + n)
            for j in range(size):
                x[j] -= v[j]

    def factor(self, const double[::1] curvature not None, const double[::1] softness not None):
        """Neither is negative, and the softness of a condensed row is not 0."""
        cdef Py_ssize_t r
        if curvature.shape[0] != self.n or softness.shape[0] != self.m:
            raise ValueError("give a curvature for each variable, and a softness for each row")
        with nogil:
            memcpy(self.system.curvature, &curvature[0], self.n * sizeof(double))
            for r in range(self.m):
                self.system.stiffness[r] = softness[r] if r < self.n_kept else 1.0 / softness[r]
            self.decompose()

    def solve(self, double[::1] x not None, double[::1] z not None, double tolerance):
        """In place, with the last factors."""
        if x.shape[0] != self.n or z.shape[0] != self.m:
            raise ValueError("give a value for each variable, and one for each row")
        if self.system.front_of[0].factor == NULL:
            raise ValueError("factor the system first")
        cdef double[::1] both = np.concatenate([x, z])
        with nogil:
            self.substitute(&both[0], tolerance)
        x[:], z[:] = both[:self.n], both[self.n:]

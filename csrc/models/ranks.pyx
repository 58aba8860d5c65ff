"""Kendall's tau of every pair of series, in time n log n for each."""

from libc.math cimport sqrt

import numpy as np

from fastport._kernels.inline cimport spend


cdef double concordance(const int *order, const int *sorted_ranks, const int *other, Py_ssize_t n, int *tree,
                        int *seen) noexcept nogil:
    """Concordant less discordant pairs. A Fenwick tree counts the other series' ranks in the rows so far."""
    cdef Py_ssize_t start = 0, stop, t, at, rank, below
    cdef long long total = 0
    for t in range(n + 1):
        tree[t] = seen[t] = 0
    while start < n:
        stop = start + 1
        while stop < n and sorted_ranks[stop] == sorted_ranks[start]:
            stop += 1
        for t in range(start, stop):  # tied rows do not meet each other
            rank, below = other[order[t]], 0
            at = rank - 1
            while at:
                below += tree[at]
                at &= at - 1
            total += 2 * below + seen[rank] - start
        for t in range(start, stop):
            at = other[order[t]]
            seen[at] += 1
            while at <= n:
                tree[at] += 1
                at += at & -at
        start = stop
    return <double>total


def kendall(const int[:, ::1] ranks not None):
    """Tau-b. `ranks` has a row per series, from 1, with ties equal. A constant series gets 0 with the others."""
    cdef Py_ssize_t count = ranks.shape[0], n = ranks.shape[1], i, j, work = 0
    given = np.asarray(ranks)
    if not given.size or given.min() < 1 or given.max() > n:
        raise ValueError("ranks must run from 1 to the length of a series")
    orders = np.argsort(given, axis=1)
    cdef const int[:, ::1] order = orders.astype(np.intc), rising = np.take_along_axis(given, orders, 1)
    cdef int[:, ::1] space = np.empty((2, n + 1), np.intc)
    result = np.zeros((count, count))
    cdef double[:, ::1] tau = result
    cdef double size
    with nogil:
        for i in range(count):
            for j in range(i + 1):
                tau[i, j] = concordance(&order[i, 0], &rising[i, 0], &ranks[j, 0], n, &space[0, 0], &space[1, 0])
                spend(&work, 40 * n)
        for i in range(count):
            for j in range(i):
                size = sqrt(tau[i, i] * tau[j, j])
                tau[i, j] = tau[j, i] = tau[i, j] / size if size else 0.0
        for i in range(count):
            tau[i, i] = 1.0
    return result

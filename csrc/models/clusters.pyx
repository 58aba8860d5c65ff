"""k-means clustering of scenarios: greedy k-means++ seeds, then Lloyd's steps with Hamerly's bound."""

cimport numpy as cnp
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from fastport._kernels.inline cimport spend
from fastport._kernels.likelihood cimport FP_MAX_SIMD_WIDTH, aligned, fp_nearest_job
from fastport._kernels.program cimport data, doubles, empty, zeros
from fastport._kernels.simd cimport dot, vector

cnp.import_array()

cdef enum:
    BLOCK = 256  # rows that stay in the cache while each candidate meets them

# A centre goes this far past its cluster's mean. Below 2 every step still lowers the sum of squares.
cdef double STRIDE = 1.8


cdef struct KMeansJob:
    Py_ssize_t m, n, k, work
    const double *rows
    const double *masses
    double *norms
    double *centres
    double *halves  # of the centres' squared norms
    double *sums
    double *totals
    double *drifts  # how far the moves of the centres may have reduced a cluster's `leads`, in all
    double *moves
    double *space
    double *leads  # how much nearer a row's centre was than the next, plus the drift at that time
    Py_ssize_t *labels
    Py_ssize_t *members
    Py_ssize_t *stale


cdef Py_ssize_t pick(const double *cumulative, Py_ssize_t m, double uniform) noexcept nogil:
    cdef Py_ssize_t low = 0, high = m - 1, middle
    cdef double level = uniform * cumulative[m - 1]
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > level:
            high = middle
        else:
            low = middle + 1
    return low


cdef int seed(KMeansJob *job, const double *uniforms, Py_ssize_t trials, double *space) except -1 nogil:
    """Each centre is the best of `trials` rows, drawn by mass times squared distance from the earlier ones."""
    cdef Py_ssize_t m = job.m, n = job.n, centre, trial, best, i, start, stop, count
    cdef double *nearest = job.leads
    cdef double *cumulative = space + trials * m
    cdef double *losses = cumulative + m
    cdef double *line
    cdef double total, size
    for i in range(m):
        nearest[i] = INFINITY
    for centre in range(job.k):
        total, count = 0.0, trials if centre else 1
        for i in range(m):
            total += job.masses[i] * (nearest[i] if centre else 1.0)
            cumulative[i] = total
        for trial in range(count):
            job.stale[trial], losses[trial] = pick(cumulative, m, uniforms[centre * trials + trial]), 0.0
        start = 0
        while start < m:
            stop = min(start + BLOCK, m)
            for trial in range(count):
                line, size = space + trial * m, job.norms[job.stale[trial]]
                vector.dots(job.rows + start * n, n, stop - start, n, job.rows + job.stale[trial] * n, line + start)
                for i in range(start, stop):
                    line[i] = min(max(job.norms[i] + size - 2.0 * line[i], 0.0), nearest[i])
                losses[trial] += dot(line + start, job.masses + start, stop - start)
            spend(&job.work, BLOCK * count * (n + 4))
            start = stop
        best = 0
        for trial in range(1, count):
            if losses[trial] < losses[best]:
                best = trial
        memcpy(job.centres + centre * n, job.rows + job.stale[best] * n, n * sizeof(double))
        memcpy(nearest, space + best * m, m * sizeof(double))
    return 0


cdef inline void join(KMeansJob *job, Py_ssize_t row, Py_ssize_t label, int sign) noexcept nogil:
    cdef double mass = sign * job.masses[row]
    vector.outer(job.sums + label * job.n, job.n, 1, job.n, &mass, job.rows + row * job.n)
    job.totals[label] += mass
    job.members[label] += sign


cdef Py_ssize_t assign(KMeansJob *job, Py_ssize_t count) except -1 nogil:
    """Give the first `count` stale rows to their nearest centres. Returns how many changed."""
    cdef Py_ssize_t n = job.n, k = job.k, changed = 0, start = 0, stop, at, row, j, label
    cdef ptrdiff_t[BLOCK] labels
    cdef double[BLOCK] leads
    cdef fp_nearest_job search = fp_nearest_job(
        job.rows, job.norms, job.centres, job.halves, <ptrdiff_t *>job.stale, n, k, count, &labels[0], &leads[0]
    )
    for j in range(k):
        job.halves[j] = 0.5 * dot(job.centres + j * n, job.centres + j * n, n)
    while start < count:
        stop = min(start + (BLOCK if k * n < 10_000 else FP_MAX_SIMD_WIDTH), count)
        vector.likelihoods.nearest(&search, start, stop, job.space)
        for at in range(stop - start):
            row, label = job.stale[start + at], labels[at]
            job.leads[row] = leads[at] + job.drifts[label]
            if label != job.labels[row]:
                if job.labels[row] >= 0:
                    join(job, row, job.labels[row], -1)
                join(job, row, label, 1)
                job.labels[row], changed = label, changed + 1
        spend(&job.work, (stop - start) * k * (n + 4))
        start = stop
    return changed


cdef double distance(KMeansJob *job, Py_ssize_t row) noexcept nogil:
    """Squared, from the row's centre."""
    cdef const double *centre = job.centres + job.labels[row] * job.n
    return job.norms[row] + 2.0 * (job.halves[job.labels[row]] - dot(centre, job.rows + row * job.n, job.n))


cdef int refill(KMeansJob *job) except -1 nogil:
    """An empty cluster takes the row that costs most, if one lies off its centre by more than rounding."""
    cdef Py_ssize_t j, row, worst
    cdef double most, away
    for j in range(job.k):
        if job.members[j]:
            continue
        most, worst = 0.0, -1
        for row in range(job.m):
            away = distance(job, row)
            if job.members[job.labels[row]] > 1 and away > 1e-12 * job.norms[row] and job.masses[row] * away > most:
                most, worst = job.masses[row] * away, row
        if worst < 0:
            break
        join(job, worst, job.labels[worst], -1)
        memset(job.sums + j * job.n, 0, job.n * sizeof(double))
        job.totals[j], job.labels[worst], job.leads[worst] = 0.0, j, -INFINITY
        join(job, worst, j, 1)
        spend(&job.work, job.m * job.n)
    return 0


cdef double move(KMeansJob *job, double stride) noexcept nogil:
    """Move the centres towards their means. Returns what going exactly there takes off the sum of squares."""
    cdef Py_ssize_t j, i
    cdef double gain = 0.0, longest = 0.0, second = 0.0, square, step, reach
    cdef double *moves = job.moves
    for j in range(job.k):
        square, reach = 0.0, stride if job.members[j] > 1 else 1.0
        if job.members[j] and job.totals[j] > 0.0:
            for i in range(job.n):
                step = job.sums[j * job.n + i] / job.totals[j] - job.centres[j * job.n + i]
                job.centres[j * job.n + i] += reach * step
                square += step * step
        gain += job.totals[j] * square
        moves[j] = reach * sqrt(square)
        second = max(second, min(longest, moves[j]))
        longest = max(longest, moves[j])
    for j in range(job.k):
        job.drifts[j] += moves[j] + (second if moves[j] == longest else longest)
    return gain


cdef double settle(KMeansJob *job, double tolerance, Py_ssize_t most_steps) except? -1.0 nogil:
    """Returns the sum of squares."""
    cdef Py_ssize_t step, row, j, count = job.m
    cdef double total = 0.0, left = 0.0, stride, gain
    cdef bint calm = False
    for row in range(job.m):
        job.labels[row], job.stale[row] = -1, row
        total += job.masses[row] * job.norms[row]
    for step in range(most_steps):
        stride = STRIDE if assign(job, count) and step and not calm else 1.0
        refill(job)
        left = total
        for j in range(job.k):
            if job.members[j] and job.totals[j] > 0.0:
                left -= dot(job.sums + j * job.n, job.sums + j * job.n, job.n) / job.totals[j]
        gain = move(job, stride)
        if calm and gain <= tolerance * max(left, 0.0):
            break
        calm, count = gain <= tolerance * max(left, 0.0), 0
        for row in range(job.m):  # Hamerly's bound, as one number for each row
            job.stale[count] = row
            count += job.leads[row] <= job.drifts[job.labels[row]]
        spend(&job.work, job.m)
    return left


cdef Py_ssize_t *positions(cnp.ndarray array):
    return <Py_ssize_t *>cnp.PyArray_DATA(array)


def kmeans(rows, masses, uniforms, double tolerance, Py_ssize_t most_steps):
    """Each row's cluster, and the weighted sum of squared distances from the clusters' means.

    `rows` are centred, and of order one. `uniforms` has a row per cluster, of the draws for its seed. The
    search ends when two steps in a row each gain less than `tolerance` of the sum of squares.
    """
    cdef KMeansJob job
    cdef Py_ssize_t trials, row
    (job.m, job.n), (job.k, trials), job.work = rows.shape, uniforms.shape, 0
    if min(job.m, job.n, job.k, trials, most_steps) < 1:
        raise ValueError("there must be a row, a column, a cluster, a draw and a step")
    job.rows, job.masses = doubles(rows, job.m * job.n), doubles(masses, job.m)
    cdef const double *draws = doubles(uniforms, job.k * trials)
    small = zeros(job.k * (2 * job.n + 4) + FP_MAX_SIMD_WIDTH * job.n + 8)
    large = empty((trials + 3) * job.m + trials)
    labels, counts = np.empty(job.m, np.intp), np.zeros(job.k + job.m + trials, np.intp)
    job.centres = data(small)
    job.sums = job.centres + job.k * job.n
    job.halves = job.sums + job.k * job.n
    job.totals, job.drifts, job.moves = job.halves + job.k, job.halves + 2 * job.k, job.halves + 3 * job.k
    job.space = aligned(job.moves + job.k)
    job.norms, job.leads = data(large), data(large) + job.m
    job.labels, job.members, job.stale = positions(labels), positions(counts), positions(counts) + job.k
    cdef double left
    with nogil:
        for row in range(job.m):
            job.norms[row] = dot(job.rows + row * job.n, job.rows + row * job.n, job.n)
        seed(&job, draws, trials, job.leads + job.m)
        left = settle(&job, tolerance, most_steps)
    return labels, max(left, 0.0)


def means(rows, masses, const Py_ssize_t[::1] labels not None, Py_ssize_t k):
    """Each cluster's weighted mean, or 0 if it is empty, and its mass."""
    cdef Py_ssize_t m, n, row, j
    m, n = rows.shape
    cdef const double *values = doubles(rows, m * n)
    cdef const double *weights = doubles(masses, m)
    if labels.shape[0] != m or not 0 <= np.min(labels) <= np.max(labels) < k:
        raise ValueError("each row needs a label from 0 to below k")
    first, second = zeros(k * n), zeros(k)
    cdef double *centres = data(first)
    cdef double *totals = data(second)
    cdef double share
    with nogil:
        for row in range(m):
            totals[labels[row]] += weights[row]
        for row in range(m):
            j = labels[row]
            share = weights[row] / totals[j] if totals[j] else 0.0
            vector.outer(centres + j * n, n, 1, n, &share, values + row * n)
    return first.reshape(k, n), second


cdef Py_ssize_t closest(const double *row, const double *centres, Py_ssize_t k, Py_ssize_t n, const double *halves,
                        double *products) noexcept nogil:
    """`halves` has half of each centre's squared length."""
    cdef Py_ssize_t j, best = 0
    vector.dots(centres, n, k, n, row, products)
    for j in range(1, k):
        if products[j] - halves[j] > products[best] - halves[best]:
            best = j
    return best


def nearest(rows, centres):
    """Each row's nearest centre."""
    cdef Py_ssize_t m, n, k = len(centres), row, j, work = 0
    m, n = rows.shape
    if min(m, n, k) < 1:
        raise ValueError("there must be a row, a column and a centre")
    cdef const double *values = doubles(rows, m * n)
    cdef const double *points = doubles(centres, k * n)
    space, labels = empty(2 * k), np.zeros(m, np.intp)
    cdef double *halves = data(space)
    cdef double *products = halves + k
    cdef Py_ssize_t *out = positions(labels)
    with nogil:
        for j in range(k):
            halves[j] = 0.5 * dot(points + j * n, points + j * n, n)
        for row in range(m):
            out[row] = closest(values + row * n, points, k, n, halves, products)
            spend(&work, k * (n + 4))
    return labels


def medoids(rows, centres, const Py_ssize_t[::1] labels not None):
    """The row of each cluster that is nearest to its centre, or -1 if it is empty."""
    cdef Py_ssize_t m, n, k = len(centres), row, i, j
    m, n = rows.shape
    cdef const double *values = doubles(rows, m * n)
    cdef const double *points = doubles(centres, k * n)
    if labels.shape[0] != m or not 0 <= np.min(labels) <= np.max(labels) < k:
        raise ValueError("each row needs the label of a centre")
    space, found = empty(k), np.full(k, -1, np.intp)
    cdef double *least = data(space)
    cdef Py_ssize_t *out = positions(found)
    cdef double square, step
    with nogil:
        for row in range(m):
            j, square = labels[row], 0.0
            for i in range(n):
                step = values[row * n + i] - points[j * n + i]
                square += step * step
            if out[j] < 0 or square < least[j]:
                out[j], least[j] = row, square
    return found

"""The Newton system of a program on a tree, factored node by node from the leaves (a multifrontal method).

    [ diag(curvature)   J'              ] [x]   [first ]
    [ J                 -diag(softness) ] [z] = [second]

Each variable has a home node, and a row joins variables of one line of descent. The first `n_kept` rows keep
their multipliers as unknowns, with homes of their own: equalities, and rows that span a subtree. The others
are condensed into J'J / softness. A lone variable is one of which no condensed row holds two. It is
eliminated by itself, so that a front has only a node's holdings and its parent's.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

import numpy as np

from fastport._kernels.inline cimport spend
from fastport._kernels.simd cimport dot, vector

cdef enum:
    QUEUE = 16  # long rows that are added to a front together
    SHORT = 8  # a row of more values is long
    REFINEMENTS = 4
    PAST = 8  # values that combine_four may read beyond its last row

cdef double LIFT = 1.0 + 1e-15  # of a front's diagonal, to outweigh the rounding of its elimination


cdef inline void add(double *matrix, Py_ssize_t size, Py_ssize_t i, Py_ssize_t j, double value) noexcept nogil:
    matrix[min(i, j) * size + max(i, j)] += value


cdef class Fronts:
    """J is in compressed rows without repeats. Nodes come in depth-first order, the root first.

    `homes` has a node for each variable, and then for each kept row. Only kept rows' values may change.
    """

    def __cinit__(self, const int[::1] starts not None, const int[::1] columns not None,
                  double[::1] values not None, Py_ssize_t n_kept, const int[::1] parents not None,
                  const int[::1] homes not None, const unsigned char[::1] alone not None):
        self.n, self.m, self.n_kept, self.n_nodes = alone.shape[0], starts.shape[0] - 1, n_kept, parents.shape[0]
        if not (min(self.n, self.m, self.n_nodes, values.shape[0]) > 0 and 0 <= n_kept <= self.m
                and starts[0] == 0 and starts[self.m] == columns.shape[0] == values.shape[0]
                and np.diff(starts).min() >= 0 and 0 <= np.min(columns) <= np.max(columns) < self.n
                and homes.shape[0] == self.n + n_kept and 0 <= np.min(homes) <= np.max(homes) < self.n_nodes):
            raise ValueError("the rows, variables and homes must agree in shape")
        self.memory = [starts, columns, values, parents]
        self.starts, self.columns, self.values, self.parents = &starts[0], &columns[0], &values[0], &parents[0]
        self.place = <int *>self.take(self.n + n_kept, sizeof(int))
        self.sort(&homes[0], &alone[0])
        self.link_lones()
        self.link_fronts(&homes[0], &alone[0])
        self.inverses = <double *>self.take(self.n, sizeof(double))
        self.curvature = <double *>self.take(self.n, sizeof(double))
        self.stiffness = <double *>self.take(self.m, sizeof(double))
        self.matrices = <double *>self.take((self.deepest + 1) * (self.widest + 3) * self.widest, sizeof(double))
        self.opened = <int *>self.take(self.deepest + 1, sizeof(int))
        self.queue = <double *>self.take(QUEUE * self.widest + PAST, sizeof(double))
        self.queued = <double *>self.take(QUEUE, sizeof(double))
        self.weights = <double *>self.take(8 * self.widest + 4 * QUEUE, sizeof(double))
        self.line = <double *>self.take(self.widest, sizeof(double))
        self.unknowns = <double *>self.take(self.n + n_kept, sizeof(double))
        self.errors = <double *>self.take(2 * (self.n + self.m), sizeof(double))

    cdef void *take(self, Py_ssize_t count, size_t size) except NULL:
        cdef unsigned char[::1] block = np.zeros(max(count, 1) * size, np.uint8)
        self.memory.append(block)
        return &block[0]

    cdef Groups grouped(self, const int *keys, Py_ssize_t count, Py_ssize_t n_groups) except *:
        """An item whose key is negative is in no group."""
        cdef Groups groups
        cdef Py_ssize_t i
        groups.starts = <int *>self.take(n_groups + 2, sizeof(int))
        groups.items = <int *>self.take(count, sizeof(int))
        for i in range(count):
            if keys[i] >= 0:
                groups.starts[keys[i] + 2] += 1
        for i in range(n_groups):
            groups.starts[i + 2] += groups.starts[i + 1]
        for i in range(count):
            if keys[i] >= 0:
                groups.items[groups.starts[keys[i] + 1]] = i
                groups.starts[keys[i] + 1] += 1
        return groups

    cdef int sort(self, const int *homes, const unsigned char *alone) except -1:
        """Give each condensed row, and each entry of a kept one, to its lone variable or its deepest node."""
        cdef Py_ssize_t n_entries = self.starts[self.n_kept], count = max(n_entries, self.m, self.n), r, e, j
        cdef int[:, ::1] keys = np.full((2, count), -1, np.intc)
        cdef int *node = &keys[0, 0]
        cdef int *lone = &keys[1, 0]
        self.leading = <double *>self.take(self.m, sizeof(double))
        for r in range(self.n_kept, self.m):
            for e in range(self.starts[r], self.starts[r + 1]):
                j = self.columns[e]
                node[r] = max(node[r], homes[j])
                if alone[j]:
                    if lone[r] >= 0 or self.values[e] == 0.0:
                        raise ValueError("a condensed row holds at most one lone variable, and not times 0")
                    lone[r], self.leading[r] = j, self.values[e]
            if lone[r] >= 0:
                node[r] = -1
        self.node_rows, self.lone_rows = self.grouped(node, self.m, self.n_nodes), self.grouped(lone, self.m, self.n)
        self.row_of = <int *>self.take(n_entries, sizeof(int))
        for r in range(self.n_kept):
            for e in range(self.starts[r], self.starts[r + 1]):
                j, self.row_of[e] = self.columns[e], self.n + r
                node[e] = -1 if alone[j] else max(homes[j], homes[self.n + r])
                lone[e] = j if alone[j] else -1
        self.node_entries = self.grouped(node, n_entries, self.n_nodes)
        self.lone_entries = self.grouped(lone, n_entries, self.n)
        for j in range(self.n):
            node[j] = homes[j] if alone[j] else -1
        self.node_lones = self.grouped(node, self.n, self.n_nodes)
        return 0

    cdef int link_lones(self) except -1:
        """List each lone variable's neighbours, then its kept rows; and its rows over their leading values."""
        cdef Groups rows = self.lone_rows, entries = self.lone_entries
        cdef Py_ssize_t n_lones = self.node_lones.starts[self.n_nodes], used = 0, room = 0, k, i, j, r, e, c
        cdef Lone *lone
        cdef double *slopes
        self.lones = <Lone *>self.take(self.n, sizeof(Lone))
        self.near = <int *>self.take(self.starts[self.m], sizeof(int))
        memset(self.place, 255, self.n * sizeof(int))
        for k in range(n_lones):
            j = self.node_lones.items[k]
            lone = &self.lones[j]
            lone.near, lone.slopes = used, room
            for i in range(rows.starts[j], rows.starts[j + 1]):
                for e in range(self.starts[rows.items[i]], self.starts[rows.items[i] + 1]):
                    c = self.columns[e]
                    if c != j and self.place[c] != j:
                        self.place[c], self.near[used] = j, c
                        used += 1
            lone.n_near = used - lone.near
            for i in range(rows.starts[j], rows.starts[j + 1]):
                room += lone.n_near * (self.starts[rows.items[i] + 1] - self.starts[rows.items[i]] > 1)
            for i in range(entries.starts[j], entries.starts[j + 1]):
                self.near[used] = self.row_of[entries.items[i]]
                used += 1
        self.means = <double *>self.take(used, sizeof(double))
        slopes = self.slopes = <double *>self.take(room, sizeof(double))
        for k in range(n_lones):
            j = self.node_lones.items[k]
            lone = &self.lones[j]
            for i in range(lone.n_near):
                self.place[self.near[lone.near + i]] = i
            for i in range(rows.starts[j], rows.starts[j + 1]):
                r = rows.items[i]
                if self.starts[r + 1] - self.starts[r] > 1:
                    for e in range(self.starts[r], self.starts[r + 1]):
                        if self.columns[e] != j:
                            slopes[self.place[self.columns[e]]] = self.values[e] / self.leading[r]
                    slopes += lone.n_near
        return 0

    cdef int link_fronts(self, const int *homes, const unsigned char *alone) except -1:
        """List each front's unknowns: its own, those that its rows touch, and those left by its children."""
        cdef Py_ssize_t n = self.n, count = n + self.n_kept, used = 0, stored = 0, paired = 0, node, i, j, e, c
        cdef int[::1] keys = np.empty(count, np.intc), seen = np.full(count, -1, np.intc)
        cdef int[::1] members = np.empty(2 * count, np.intc), up = np.empty(2 * count, np.intc)
        cdef int[::1] path = np.zeros(self.n_nodes, np.intc), touched
        cdef Front *front
        cdef Front *child
        self.fronts = <Front *>self.take(self.n_nodes, sizeof(Front))
        for node in range(1, self.n_nodes):
            j = self.parents[node]
            if not (0 <= j < node and self.fronts[j].depth <= self.fronts[node - 1].depth
                    and path[self.fronts[j].depth] == j and self.parents[0] < 0):
                raise ValueError("the nodes must come in depth-first order")
            self.fronts[node].depth = i = self.fronts[j].depth + 1
            path[i], self.deepest = node, max(self.deepest, i)
        for j in range(count):
            keys[j] = 2 * homes[j] if j >= n else -1 if alone[j] else 2 * homes[j] + 1
        cdef Groups own = self.grouped(&keys[0], count, 2 * self.n_nodes)
        cdef Groups children = self.grouped(self.parents, self.n_nodes if self.n_nodes > 1 else 0, self.n_nodes)
        touched = np.empty(2 * self.starts[self.m] + count, np.intc)
        for node in reversed(range(self.n_nodes)):
            if used + count > members.shape[0]:
                members, up = np.resize(members, 2 * used + count), np.resize(up, 2 * used + count)
            front, c = &self.fronts[node], 0
            front.first, front.stored, front.pairs = used, stored, paired
            front.multipliers = own.starts[2 * node + 1] - own.starts[2 * node]
            front.own = own.starts[2 * node + 2] - own.starts[2 * node]
            for c in range(front.own):
                touched[c] = own.items[own.starts[2 * node] + c]
            c = front.own
            for i in range(self.node_lones.starts[node], self.node_lones.starts[node + 1]):
                j = self.node_lones.items[i]
                for e in range(self.lones[j].n_near + self.lone_entries.starts[j + 1] - self.lone_entries.starts[j]):
                    touched[c] = self.near[self.lones[j].near + e]
                    c += 1
            for i in range(self.node_rows.starts[node], self.node_rows.starts[node + 1]):
                for e in range(self.starts[self.node_rows.items[i]], self.starts[self.node_rows.items[i] + 1]):
                    touched[c] = self.columns[e]
                    c += 1
            for i in range(self.node_entries.starts[node], self.node_entries.starts[node + 1]):
                e = self.node_entries.items[i]
                touched[c], touched[c + 1] = self.columns[e], self.row_of[e]
                c += 2
            for i in range(c):
                j = touched[i]
                if seen[j] != node:
                    seen[j], members[used], self.place[j] = node, j, used - front.first
                    used += 1
            for i in range(children.starts[node], children.starts[node + 1]):
                child = &self.fronts[children.items[i]]
                for e in range(child.first + child.own, child.first + child.size):
                    j = members[e]
                    if seen[j] != node:
                        seen[j], members[used], self.place[j] = node, j, used - front.first
                        used += 1
                    up[e] = self.place[j]
            front.size = used - front.first
            stored, paired = stored + (front.own + front.multipliers) * front.size, paired + front.multipliers
            self.widest = max(self.widest, front.size)
        if self.fronts[0].size > self.fronts[0].own:
            raise ValueError("a row joins unknowns that are not on one line of descent")
        self.memory += [members, up]
        self.members, self.up = &members[0], &up[0]
        self.factors = <double *>self.take(stored + PAST, sizeof(double))
        self.pairs = <Pair *>self.take(paired, sizeof(Pair))
        return 0

    # The factorisation. Only the upper triangle of a front is used.

    cdef double *matrix(self, Py_ssize_t node) noexcept nogil:
        """One front is open at each depth, with spare rows to make up a last four."""
        cdef Front *front = &self.fronts[node]
        cdef double *matrix = self.matrices + front.depth * (self.widest + 3) * self.widest
        if self.opened[front.depth] != node:
            self.opened[front.depth] = node
            memset(matrix, 0, front.size * front.size * sizeof(double))
        return matrix

    cdef void flush(self, double *matrix, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t i, k, r
        for i in range(self.low, self.high, 4):
            for k in range(self.waiting):
                for r in range(4):
                    self.weights[4 * k + r] = self.queued[k] * self.queue[k * size + i + r] if i + r < size else 0.0
            vector.combine_four(self.queue + i, size, self.waiting, self.high - i, self.weights, matrix + i * size + i)
        self.waiting, self.low, self.high = 0, self.widest, 0

    cdef void add_square(self, double *matrix, Py_ssize_t size, const int *unknowns, const double *row,
                         Py_ssize_t count, double weight) noexcept nogil:
        cdef Py_ssize_t i, j, at
        cdef double *spread = self.queue + self.waiting * size
        if count <= SHORT:
            for i in range(count):
                at = self.place[unknowns[i]]
                for j in range(i, count):
                    add(matrix, size, at, self.place[unknowns[j]], weight * row[i] * row[j])
            return
        memset(spread, 0, size * sizeof(double))
        for i in range(count):
            at = self.place[unknowns[i]]
            spread[at], self.low, self.high = row[i], min(self.low, at), max(self.high, at + 1)
        self.queued[self.waiting] = weight
        self.waiting += 1
        if self.waiting == QUEUE:
            self.flush(matrix, size)

    cdef void add_lone(self, double *matrix, Py_ssize_t size, Py_ssize_t j) noexcept nogil:
        """What its rows leave is their weighted scatter, which Welford's update finds without cancelling."""
        cdef Lone *lone = &self.lones[j]
        cdef Py_ssize_t count = lone.n_near, i, k, r, at, first = self.lone_entries.starts[j]
        cdef const int *near = self.near + lone.near
        cdef const double *slopes = self.slopes + lone.slopes
        cdef double *mean = self.means + lone.near
        cdef double total = self.curvature[j], weight, share
        for k in range(self.lone_rows.starts[j], self.lone_rows.starts[j + 1]):
            r = self.lone_rows.items[k]
            if self.starts[r + 1] - self.starts[r] == 1:
                total += self.stiffness[r] * self.leading[r] * self.leading[r]
        for i in range(count):
            mean[i] = 0.0
        for k in range(self.lone_rows.starts[j], self.lone_rows.starts[j + 1]):
            r = self.lone_rows.items[k]
            if self.starts[r + 1] - self.starts[r] > 1:
                weight = self.stiffness[r] * self.leading[r] * self.leading[r]
                share = weight / (total + weight)
                for i in range(count):
                    self.line[i] = slopes[i] - mean[i]
                    mean[i] += share * self.line[i]
                self.add_square(matrix, size, near, self.line, count, total * share)
                total, slopes = total + weight, slopes + count
        self.inverses[j] = 1.0 / total if total > 0.0 else 0.0
        for k in range(self.lone_entries.starts[j + 1] - first):
            weight, at = self.values[self.lone_entries.items[first + k]], self.place[near[count + k]]
            mean[count + k] = weight * self.inverses[j]
            for i in range(count + k + 1):
                add(matrix, size, at, self.place[near[i]], -weight * mean[i])

    cdef void assemble(self, Py_ssize_t node, double *matrix) noexcept nogil:
        cdef Front *front = &self.fronts[node]
        cdef const int *members = self.members + front.first
        cdef Py_ssize_t size = front.size, i, r, e
        for i in range(size):
            self.place[members[i]] = i
        for i in range(front.multipliers):
            matrix[i * size + i] -= self.stiffness[members[i] - self.n]
        for i in range(front.multipliers, front.own):
            matrix[i * size + i] += self.curvature[members[i]]
        for i in range(self.node_rows.starts[node], self.node_rows.starts[node + 1]):
            r = self.node_rows.items[i]
            e = self.starts[r]
            self.add_square(matrix, size, self.columns + e, self.values + e, self.starts[r + 1] - e, self.stiffness[r])
        for i in range(self.node_entries.starts[node], self.node_entries.starts[node + 1]):
            e = self.node_entries.items[i]
            add(matrix, size, self.place[self.columns[e]], self.place[self.row_of[e]], self.values[e])
        for i in range(self.node_lones.starts[node], self.node_lones.starts[node + 1]):
            self.add_lone(matrix, size, self.node_lones.items[i])
        self.flush(matrix, size)
        for i in range(size):
            matrix[i * size + i] *= LIFT

    cdef void column(self, Front *front, const double *matrix, Py_ssize_t n_pairs, Py_ssize_t i,
                     double *out) noexcept nogil:
        """Column i, as the first pairs leave it."""
        cdef Py_ssize_t size = front.size, k
        cdef const double *rows = self.factors + front.stored
        cdef Pair *pair
        cdef double a, b
        for k in range(size):
            out[k] = matrix[min(i, k) * size + max(i, k)]
        for k in range(n_pairs):
            pair, a, b = &self.pairs[front.pairs + k], rows[2 * k * size + i], rows[(2 * k + 1) * size + i]
            self.weights[2 * k] = -(pair.first * a + pair.across * b)
            self.weights[2 * k + 1] = -(pair.across * a + pair.second * b)
        vector.combine(rows, size, 2 * n_pairs, size, self.weights, out)
        for k in range(front.own):
            if self.line[k] == INFINITY:
                out[k] = 0.0

    cdef void pair_off(self, Front *front, const double *matrix) noexcept nogil:
        """Eliminate each multiplier, the firmest first, with the softest variable of its row.

        That substitutes for the variable, which is stable however the stiffnesses differ. `line` is left
        with the diagonal, and is infinite where an unknown is gone.
        """
        cdef Py_ssize_t size = front.size, k, i, chosen, partner
        cdef double *diagonal = self.line
        cdef double *first
        cdef double *second
        cdef Pair *pair
        cdef double best, score, largest, soft, stiff, link
        for i in range(front.own):
            diagonal[i] = matrix[i * size + i]
        for k in range(front.multipliers):
            first, pair = self.factors + front.stored + 2 * k * size, &self.pairs[front.pairs + k]
            second, chosen, partner, best, largest = first + size, 0, -1, 0.0, 0.0
            for i in range(front.multipliers):
                if fabs(diagonal[i]) < fabs(diagonal[chosen]):
                    chosen = i
            self.column(front, matrix, k, chosen, first)
            for i in range(front.multipliers, front.own):
                largest = max(largest, fabs(matrix[chosen * size + i]))
            for i in range(front.multipliers, front.own):
                score = first[i] * first[i] / (fabs(diagonal[i]) + 1e-40)
                if score > best and fabs(first[i]) > 1e-12 * largest:
                    partner, best = i, score
            soft = fabs(first[chosen])
            if partner < 0:
                memset(second, 0, size * sizeof(double))
                pair.first, pair.across, pair.second = -1.0 / soft if soft > 1e-200 else 0.0, 0.0, 0.0
            else:
                self.column(front, matrix, k, partner, second)
                stiff, link = fabs(second[partner]), first[partner]
                score = 1.0 / (soft * stiff + link * link)
                pair.first, pair.across, pair.second = -stiff * score, link * score, soft * score
                first[partner], second[partner], diagonal[partner] = 0.0, 0.0, INFINITY
            first[chosen], second[chosen], diagonal[chosen] = 0.0, 0.0, INFINITY
            pair.multiplier, pair.partner = chosen, partner
            for i in range(front.own):
                diagonal[i] -= (pair.first * first[i] + 2.0 * pair.across * second[i]) * first[i]
                diagonal[i] -= pair.second * second[i] * second[i]

    cdef void update(self, Front *front, double *matrix, Py_ssize_t i, Py_ssize_t done) noexcept nogil:
        """Bring four rows from row i on up to date with the pairs, and with the variables before `done`."""
        cdef Py_ssize_t size = front.size, skip = front.multipliers, count = min(4, size - i), k, r
        cdef const double *rows = self.factors + front.stored + i
        cdef const double *inverses = self.line
        cdef double *weights = self.weights
        cdef Pair *pair
        cdef double a, b
        if count < 4:
            memset(weights, 0, 4 * (skip + done) * sizeof(double))
        for k in range(skip):
            pair = &self.pairs[front.pairs + k]
            for r in range(count):
                a, b = rows[2 * k * size + r], rows[(2 * k + 1) * size + r]
                weights[8 * k + r] = -(pair.first * a + pair.across * b)
                weights[8 * k + 4 + r] = -(pair.across * a + pair.second * b)
        for k in range(2 * skip, skip + done):
            a = -inverses[k - skip]
            for r in range(count):
                weights[4 * k + r] = a * rows[k * size + r]
        vector.combine_four(rows, size, skip + done, size - i, weights, matrix + i * size + i)

    cdef void pivot(self, Front *front, double *matrix, Py_ssize_t i, Py_ssize_t stop, double before) noexcept nogil:
        """Store row i of the factor, after two rows for each pair, and take it from the rows up to `stop`."""
        cdef Py_ssize_t size = front.size, skip = front.multipliers, k
        cdef double *row = self.factors + front.stored + (skip + i) * size
        cdef double inverse = 0.0
        # A pivot that is all rounding holds its variable still.
        if self.line[i] < INFINITY and matrix[i * size + i] > 1e-17 * fabs(before) + 1e-200:
            inverse = 1.0 / matrix[i * size + i]
            memcpy(row + i, matrix + i * size + i, (size - i) * sizeof(double))
            for k in range(skip):
                if self.pairs[front.pairs + k].partner > i:
                    row[self.pairs[front.pairs + k].partner] = 0.0
            for k in range(i + 1, stop):
                self.weights[k] = -inverse * row[k]
            vector.outer(matrix + (i + 1) * (size + 1), size, stop - i - 1, size - i - 1, self.weights + i + 1, row + i + 1)
        else:
            memset(row, 0, size * sizeof(double))
        self.line[i] = self.inverses[self.members[front.first + i]] = inverse

    cdef void eliminate(self, Py_ssize_t node, double *matrix) noexcept nogil:
        """Four rows at a time. What is left of the front is added to its parent's."""
        cdef Front *front = &self.fronts[node]
        cdef Py_ssize_t size = front.size, i = front.multipliers, k, stop, width
        cdef const int *up = self.up + front.first
        cdef double *above
        cdef double before[4]
        self.pair_off(front, matrix)
        while i < size:
            stop = min(i + 4, size)
            for k in range(i, stop):
                before[k - i] = matrix[k * size + k]
            self.update(front, matrix, i, min(i, front.own))
            for k in range(i, min(stop, front.own)):
                self.pivot(front, matrix, k, stop, before[k - i])
            i = stop
        if node:
            above, width = self.matrix(self.parents[node]), self.fronts[self.parents[node]].size
            for i in range(front.own, size):
                for k in range(i, size):
                    add(above, width, up[i], up[k], matrix[i * size + k])

    cdef int decompose(self, const double *curvature, const double *softness) except -1 nogil:
        cdef Py_ssize_t node, r
        cdef double *matrix
        memcpy(self.curvature, curvature, self.n * sizeof(double))
        memcpy(self.stiffness, softness, self.n_kept * sizeof(double))
        for r in range(self.n_kept, self.m):
            self.stiffness[r] = 1.0 / softness[r]
        memset(self.opened, 255, (self.deepest + 1) * sizeof(int))
        self.waiting, self.low, self.high = 0, self.widest, 0
        for node in reversed(range(self.n_nodes)):
            matrix = self.matrix(node)
            self.assemble(node, matrix)
            self.eliminate(node, matrix)
            r = self.fronts[node].size
            spend(&self.work, r * r * (r + self.node_lones.starts[node + 1] - self.node_lones.starts[node]) // 2)
        return 0

    # The substitution.

    cdef void forward(self, Py_ssize_t node, double *v) noexcept nogil:
        cdef Front *front = &self.fronts[node]
        cdef Py_ssize_t size = front.size, skip = front.multipliers, own = front.own, i, j, k, e
        cdef const int *members = self.members + front.first
        cdef const double *rows = self.factors + front.stored
        cdef const double *row
        cdef double *t = self.line
        cdef double *weights = self.weights
        cdef double a, b
        cdef Pair *pair
        for k in range(self.node_lones.starts[node], self.node_lones.starts[node + 1]):
            j = self.node_lones.items[k]
            a, e = v[j], self.lones[j].near
            for i in range(e, e + self.lones[j].n_near + self.lone_entries.starts[j + 1] - self.lone_entries.starts[j]):
                v[self.near[i]] -= a * self.means[i]
        for i in range(size):
            t[i] = v[members[i]]
        for k in range(skip):
            pair = &self.pairs[front.pairs + k]
            a, b = t[pair.multiplier], t[pair.partner] if pair.partner >= 0 else 0.0
            weights[0], weights[1] = -(pair.first * a + pair.across * b), -(pair.across * a + pair.second * b)
            vector.combine(rows + 2 * k * size, size, 2, size, weights, t)
            t[pair.multiplier] = -weights[0]
            if pair.partner >= 0:
                t[pair.partner] = -weights[1]
        for i in range(skip, own):
            row = rows + (skip + i) * size
            weights[i] = a = -t[i] * self.inverses[members[i]]
            for j in range(i + 1, own):
                t[j] += a * row[j]
        vector.combine(rows + 2 * skip * size + own, size, own - skip, size - own, weights + skip, t + own)
        for i in range(size):
            v[members[i]] = t[i]

    cdef void backward(self, Py_ssize_t node, double *v) noexcept nogil:
        cdef Front *front = &self.fronts[node]
        cdef Py_ssize_t size = front.size, skip = front.multipliers, own = front.own, i, j, k, e
        cdef const int *members = self.members + front.first
        cdef const double *rows = self.factors + front.stored
        cdef double *t = self.line
        cdef double *sums = self.weights
        cdef double total
        cdef Pair *pair
        for i in range(size):
            t[i] = v[members[i]]
        vector.dots(rows + 2 * skip * size + own, size, own - skip, size - own, t + own, sums + skip)
        for i in reversed(range(skip, own)):
            total = sums[i] + dot(rows + (skip + i) * size + i + 1, t + i + 1, own - i - 1)
            t[i] = (t[i] - total) * self.inverses[members[i]]
        for k in reversed(range(skip)):
            pair = &self.pairs[front.pairs + k]
            vector.dots(rows + 2 * k * size, size, 2, size, t, sums)
            t[pair.multiplier] -= pair.first * sums[0] + pair.across * sums[1]
            if pair.partner >= 0:
                t[pair.partner] = v[members[pair.partner]] - pair.across * sums[0] - pair.second * sums[1]
        for i in range(own):
            v[members[i]] = t[i]
        for k in range(self.node_lones.starts[node], self.node_lones.starts[node + 1]):
            j = self.node_lones.items[k]
            total, e = v[j] * self.inverses[j], self.lones[j].near
            for i in range(e, e + self.lones[j].n_near + self.lone_entries.starts[j + 1] - self.lone_entries.starts[j]):
                total -= v[self.near[i]] * self.means[i]
            v[j] = total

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

    cdef void add_transposed(self, const double *z, Py_ssize_t first, double *out) noexcept nogil:
        """Add z @ J, over the rows from `first` on."""
        cdef const int *columns = self.columns
        cdef const double *values = self.values
        cdef Py_ssize_t r, e
        cdef double weight
        for r in range(first, self.m):
            weight = z[r]
            for e in range(self.starts[r], self.starts[r + 1]):
                out[columns[e]] += weight * values[e]

    cdef void sweep(self, double *v) noexcept nogil:
        cdef Py_ssize_t node
        for node in reversed(range(self.n_nodes)):
            self.forward(node, v)
        for node in range(self.n_nodes):
            self.backward(node, v)

    cdef void substitute(self, double *x, double *z, double tolerance) noexcept nogil:
        """From the right-hand sides to the solution, refined while its errors sum to more than `tolerance`."""
        cdef Py_ssize_t n = self.n, m = self.m, kept = self.n_kept, j, r, attempt
        cdef double *v = self.unknowns
        cdef double *given = self.errors
        cdef double *image = given + n + kept
        cdef const double *stiffness = self.stiffness
        cdef double error, before = INFINITY
        memcpy(given, x, n * sizeof(double))
        memcpy(given + n, z, kept * sizeof(double))
        memcpy(v, given, (n + kept) * sizeof(double))
        for r in range(kept, m):
            z[r] *= stiffness[r]
        self.add_transposed(z, kept, v)
        self.sweep(v)
        memcpy(x, v, n * sizeof(double))
        memcpy(z, v + n, kept * sizeof(double))
        self.times(v, kept, m, image)
        for r in range(kept, m):
            z[r] = stiffness[r] * image[r] - z[r]
        for attempt in range(REFINEMENTS if tolerance < INFINITY else 0):
            for j in range(n):
                v[j] = self.curvature[j] * x[j] - given[j]
            self.add_transposed(z, 0, v)
            self.times(x, 0, kept, v + n)
            for r in range(kept):
                v[n + r] -= stiffness[r] * z[r] + given[n + r]
            error = 0.0
            for j in range(n + kept):
                error += fabs(v[j])
            if not tolerance < error < 0.5 * before:
                break
            before = error
            self.sweep(v)
            self.times(v, kept, m, image)
            for j in range(n):
                x[j] -= v[j]
            for r in range(kept):
                z[r] -= v[n + r]
            for r in range(kept, m):
                z[r] -= stiffness[r] * image[r]

    def factor(self, const double[::1] curvature not None, const double[::1] softness not None):
        """Neither is negative, and the softness of a condensed row is not 0."""
        if curvature.shape[0] != self.n or softness.shape[0] != self.m:
            raise ValueError("give a curvature for each variable, and a softness for each row")
        with nogil:
            self.decompose(&curvature[0], &softness[0])

    def solve(self, double[::1] x not None, double[::1] z not None, double tolerance):
        """In place, with the last factors."""
        if x.shape[0] != self.n or z.shape[0] != self.m:
            raise ValueError("give a value for each variable, and one for each row")
        with nogil:
            self.substitute(&x[0], &z[0], tolerance)

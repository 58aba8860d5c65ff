"""The symbolic analysis of the multifrontal method: which unknowns each frontal matrix has, and in what
order.

It also gathers rows of the same pattern into runs, and allocates the factors. It fills in the `fp_system` of
multifrontal.h, which defines groups and runs. multifrontal.pyx describes the system.
"""

cimport cython
from libc.stdlib cimport qsort
from libc.string cimport memcmp, memcpy, memset

import numpy as np

cdef enum:
    LONE = 1  # kinds of variable, beside 0
    HOLDING = 2
    LINES = 7  # of scratch


cdef struct Groups:  # the items of group g are items[starts[g]:starts[g + 1]]
    int *starts
    int *items


cdef int ascending(const void *a, const void *b) noexcept nogil:
    return ((<long long *>a)[0] > (<long long *>b)[0]) - ((<long long *>a)[0] < (<long long *>b)[0])


@cython.final
@cython.internal
cdef class SymbolicAnalysis:
    """`memory` owns the system's arrays, and `passing` owns those that only the analysis needs."""

    cdef list memory, passing
    cdef fp_system *system
    cdef Py_ssize_t n, m, n_kept, n_nodes, n_runs, n_rows, n_links, n_strips, n_slopes, deepest
    cdef const int *starts
    cdef const int *columns
    cdef const int *homes
    cdef const unsigned char *kinds
    cdef Groups node_rows, node_entries, node_lones, lone_rows, lone_entries, children
    cdef int *row_of
    cdef int *position
    cdef int *seen

    cdef void *take(self, list owner, Py_ssize_t count, size_t size, bint zeros=True) except NULL:
        """Allocate `count` items, aligned to a cache line."""
        cdef unsigned char[::1] block = (np.zeros if zeros else np.empty)(count * size + 64, np.uint8)
        owner.append(block)
        return &block[0] + (-<size_t>&block[0] & 63)

    cdef double *doubles(self, Py_ssize_t count) except NULL:
        return <double *>self.take(self.memory, count, sizeof(double))

    cdef int *ints(self, Py_ssize_t count) except NULL:
        """A temporary array, filled with -1."""
        return <int *>memset(self.take(self.passing, count, sizeof(int), False), 255, count * sizeof(int))

    cdef Groups grouped(self, const int *keys, Py_ssize_t count, Py_ssize_t n_groups) except *:
        """An item whose key is negative is in no group."""
        cdef Groups groups
        cdef Py_ssize_t i
        groups.starts = <int *>self.take(self.passing, n_groups + 2, sizeof(int))
        for i in range(count):
            if keys[i] >= 0:
                groups.starts[keys[i] + 2] += 1
        for i in range(n_groups):
            groups.starts[i + 2] += groups.starts[i + 1]
        groups.items = self.ints(groups.starts[n_groups + 1])
        for i in range(count):
            if keys[i] >= 0:
                groups.items[groups.starts[keys[i] + 1]] = i
                groups.starts[keys[i] + 1] += 1
        return groups

    cdef int sort(self) except -1:
        """Give each condensed row, and each entry of a kept one, to its lone variable or its deepest node."""
        cdef Py_ssize_t n_entries = self.starts[self.n_kept], count = max(n_entries, self.m, self.n), r, e, j
        cdef int *node = self.ints(count)
        cdef int *lone = self.ints(count)
        for r in range(self.n_kept, self.m):
            node[r] = 0
            for e in range(self.starts[r], self.starts[r + 1]):
                j = self.columns[e]
                node[r] = max(node[r], self.homes[j])
                if self.kinds[j] == LONE:
                    if lone[r] >= 0 or self.system.values[e] == 0.0:
                        raise ValueError("a condensed row holds at most one lone variable, and not times 0")
                    lone[r] = j
            if lone[r] >= 0:
                node[r] = -1
        self.node_rows, self.lone_rows = self.grouped(node, self.m, self.n_nodes), self.grouped(lone, self.m, self.n)
        self.row_of = self.ints(n_entries)
        for r in range(self.n_kept):
            for e in range(self.starts[r], self.starts[r + 1]):
                j, self.row_of[e] = self.columns[e], self.n + r
                node[e] = -1 if self.kinds[j] == LONE else max(self.homes[j], self.homes[self.n + r])
                lone[e] = j if self.kinds[j] == LONE else -1
        self.node_entries = self.grouped(node, n_entries, self.n_nodes)
        self.lone_entries = self.grouped(lone, n_entries, self.n)
        for j in range(self.n):
            node[j] = self.homes[j] if self.kinds[j] == LONE else -1
        self.node_lones = self.grouped(node, self.n, self.n_nodes)
        return 0

    cdef int link_nodes(self) except -1:
        cdef fp_front *front_of = <fp_front *>self.take(self.memory, self.n_nodes, sizeof(fp_front))
        cdef int *path = self.ints(self.n_nodes)
        cdef Py_ssize_t node, above
        self.system.front_of, path[0] = front_of, 0
        for node in range(1, self.n_nodes):
            above = self.system.parents[node]
            if not (0 <= above < node and front_of[above].depth <= front_of[node - 1].depth
                    and path[front_of[above].depth] == above and self.system.parents[0] < 0):
                raise ValueError("the nodes must come in depth-first order")
            front_of[node].depth = front_of[above].depth + 1
            path[front_of[node].depth], self.deepest = node, max(self.deepest, front_of[node].depth)
        self.children = self.grouped(self.system.parents, self.n_nodes if self.n_nodes > 1 else 0, self.n_nodes)
        return 0

    cdef inline Py_ssize_t note(self, Py_ssize_t node, Py_ssize_t j, long long *keys, Py_ssize_t count) noexcept:
        """Add an unknown to a front's, under a key that sorts them into their positions."""
        cdef long long part
        if self.seen[j] == node or (j < self.n and self.kinds[j] == LONE):
            return count
        if j < self.n and self.kinds[j] == HOLDING:
            part = 4 if self.homes[j] == node else 0
        else:
            part = 1 if self.homes[j] != node else 2 if j < self.n else 3
        self.seen[j], keys[count] = node, part << 32 | j
        return count + 1

    cdef inline Py_ssize_t note_rows(self, Py_ssize_t node, Groups rows, Py_ssize_t group, long long *keys,
                                     Py_ssize_t count) noexcept:
        cdef Py_ssize_t i, e
        for i in range(rows.starts[group], rows.starts[group + 1]):
            for e in range(self.starts[rows.items[i]], self.starts[rows.items[i] + 1]):
                count = self.note(node, self.columns[e], keys, count)
        return count

    cdef int list_unknowns(self) except -1:
        """List each front's unknowns: its own, those that its rows touch, and those left by its children."""
        cdef Py_ssize_t total = self.n + self.n_kept, used = 0, count, node, i, j, e
        cdef int[::1] members = np.empty(2 * total, np.intc), up = np.empty(2 * total, np.intc)
        cdef long long *keys = <long long *>self.take(self.passing, total, sizeof(long long), False)
        cdef Groups own = self.grouped(self.homes, total, self.n_nodes)
        cdef fp_front *front
        cdef fp_front *child
        cdef fp_front *elder
        self.seen, self.position = self.ints(total), self.ints(total)
        for node in reversed(range(self.n_nodes)):
            front, count = &self.system.front_of[node], 0
            for i in range(own.starts[node], own.starts[node + 1]):
                count = self.note(node, own.items[i], keys, count)
            count = self.note_rows(node, self.node_rows, node, keys, count)
            for i in range(self.node_lones.starts[node], self.node_lones.starts[node + 1]):
                j = self.node_lones.items[i]
                count = self.note_rows(node, self.lone_rows, j, keys, count)
                for e in range(self.lone_entries.starts[j], self.lone_entries.starts[j + 1]):
                    count = self.note(node, self.row_of[self.lone_entries.items[e]], keys, count)
            for i in range(self.node_entries.starts[node], self.node_entries.starts[node + 1]):
                e = self.node_entries.items[i]
                count = self.note(node, self.row_of[e], keys, self.note(node, self.columns[e], keys, count))
            for i in range(self.children.starts[node], self.children.starts[node + 1]):
                child = &self.system.front_of[self.children.items[i]]
                for e in range(child.first, child.first + child.border):
                    count = self.note(node, members[e], keys, count)
            qsort(keys, count, sizeof(long long), ascending)
            if used + count >= members.shape[0]:
                members, up = np.resize(members, 2 * (used + count)), np.resize(up, 2 * (used + count))
            front.first, front.size = used, count
            for i in range(count):
                j = keys[i] >> 32
                front.border += j < 2
                front.duals += j < 3
                front.held += j < 4
                members[used + i] = keys[i] - (<long long>j << 32)
                self.position[members[used + i]] = i
            used += count
            for i in range(self.children.starts[node], self.children.starts[node + 1]):
                child = &self.system.front_of[self.children.items[i]]
                for e in range(child.first, child.first + child.border):
                    up[e] = self.position[members[e]]
                elder = child - 1
                child.shares = elder.depth == child.depth and elder.border == child.border and not memcmp(
                    &members[elder.first], &members[child.first], child.border * sizeof(int))
        if self.system.front_of[0].border:
            raise ValueError("a row joins unknowns that are not on one line of descent")
        self.memory += [members, up]
        self.system.members, self.system.up = &members[0], &up[0]
        return 0

    cdef void enter(self, fp_front *front) noexcept:
        cdef Py_ssize_t i
        for i in range(front.size):
            self.position[self.system.members[front.first + i]] = i

    cdef bint breaks(self, fp_front *front, Py_ssize_t at) noexcept:
        """Whether storage may break here: at the diagonal block, or after the positions coupled to it."""
        return at == front.held or at == front.size - front.held

    cdef void add_strips(self, Py_ssize_t node, fp_front *front) noexcept:
        cdef fp_strip *last = NULL
        cdef int i, e, row, at
        front.strips = self.n_strips
        for i in range(self.node_entries.starts[node], self.node_entries.starts[node + 1]):
            e = self.node_entries.items[i]
            row, at = self.position[self.row_of[e]], self.position[self.columns[e]]
            if (last and last.row == row and last.at + last.count == at and last.entry + last.count == e
                    and at != front.held):
                last.count += 1
            else:
                last = &self.system.strips[self.n_strips]
                last.row, last.at, last.entry, last.count = row, at, e, 1
                self.n_strips += 1
        front.n_strips = self.n_strips - front.strips

    cdef void add_group(self, fp_front *front, int lone, const int *numbers, int n_rows) noexcept:
        """Write a group as a run of one, and merge it into the previous run if their patterns agree."""
        cdef fp_run *run = &self.system.runs[self.n_runs]
        cdef fp_row *rows = &self.system.rows[self.n_rows]
        cdef fp_link *links = &self.system.links[self.n_links]
        cdef int n_kept = 0, n_near = 0, n_sloped = 0, low = front.size, high = 0, r, e, i, at
        cdef fp_link *near
        if lone >= 0:
            for i in range(self.lone_entries.starts[lone], self.lone_entries.starts[lone + 1]):
                e = self.lone_entries.items[i]
                links[n_kept].at, links[n_kept].step = self.position[self.row_of[e]], e
                n_kept += 1
        near = links + n_kept
        for r in range(n_rows):
            rows[r].first, rows[r].slopes, rows[r].leading = numbers[r], -1, 1.0
            for e in range(self.starts[numbers[r]], self.starts[numbers[r] + 1]):
                if self.columns[e] == lone:
                    rows[r].leading = self.system.values[e]
                    continue
                at, rows[r].slopes = self.position[self.columns[e]], n_sloped
                low, high = min(low, at), max(high, at + 1)
                if n_near <= FP_SHORT:
                    i, near[n_near].at, near[n_near].step = 0, at, 0
                    while near[i].at != at:
                        i += 1
                    n_near += i == n_near
            if lone < 0:
                rows[r].slopes = 0
            n_sloped += rows[r].slopes >= 0
        run.lone, run.count, run.n_rows, run.n_sloped, run.n_kept = lone, 1, n_rows, n_sloped, n_kept
        run.low, run.n_near = low if n_near > FP_SHORT else -1, high - low if n_near > FP_SHORT else n_near
        run.rows, run.links = self.n_rows, self.n_links
        if self.n_runs == front.runs or not self.extends(front, run - 1, run):
            self.n_runs, self.n_rows = self.n_runs + 1, self.n_rows + n_rows
            self.n_links += n_kept + (n_near if run.low < 0 else 0)

    cdef bint extends(self, fp_front *front, fp_run *run, const fp_run *group) noexcept:
        cdef const fp_row *rows = &self.system.rows[run.rows]
        cdef const fp_row *new_rows = &self.system.rows[group.rows]
        cdef fp_link *links = &self.system.links[run.links]
        cdef const fp_link *new_links = &self.system.links[group.links]
        cdef int count = run.count, n_links = run.n_kept + (run.n_near if run.low < 0 else 0), i, moved
        if (count == FP_RUN or group.lone != (run.lone + count if run.lone >= 0 else -1) or group.low != run.low
                or group.n_rows != run.n_rows or group.n_near != run.n_near or group.n_kept != run.n_kept):
            return False
        for i in range(run.n_rows):
            if (new_rows[i].first != rows[i].first + count or new_rows[i].slopes != rows[i].slopes
                    or new_rows[i].leading != rows[i].leading):
                return False
        for i in range(run.n_kept):
            if new_links[i].at != links[i].at or new_links[i].step != links[i].step + count:
                return False
        for i in range(run.n_kept, n_links):
            moved = new_links[i].at - links[i].at
            if (moved != count * (links[i].step if count > 1 else moved == 1)
                    or (moved and self.breaks(front, new_links[i].at))):
                return False
        for i in range(run.n_kept, n_links):
            links[i].step = new_links[i].at != links[i].at
        run.count += 1
        return True

    cdef Py_ssize_t choose_diagonal(self, Py_ssize_t node, fp_front *front) noexcept:
        """Store a leaf's holdings as a diagonal block if possible. Returns the number of its wide rows, or 0.

        That needs holding i to share rows with no holding but the one at position i, outside a few wide rows.
        """
        cdef Py_ssize_t count = front.size - front.held, n_wide = 0, i, j, k
        cdef const fp_run *run
        cdef const fp_link *near
        if (self.children.starts[node + 1] > self.children.starts[node] or not 0 < count <= front.border
                or self.system.members[front.first + count - 1] >= self.n):  # it must be a variable
            return 0
        for k in range(front.runs, front.runs + front.n_runs):
            run = &self.system.runs[k]
            near = &self.system.links[run.links + run.n_kept]
            n_wide += run.count * run.n_sloped * (run.low >= 0)
            for i in range(run.n_near * (run.low < 0)):
                for j in range(run.n_near * (near[i].at >= front.held)):
                    if j != i and not count <= near[j].at < front.held and (
                            near[j].at != near[i].at - front.held or near[j].step != near[i].step):
                        return 0
        if 2 * n_wide > count:
            return 0
        front.n_diagonal = count
        return n_wide

    cdef void fill(self, const fp_run *run, double *slopes) noexcept:
        cdef const fp_row *row
        cdef const fp_link *near = &self.system.links[run.links + run.n_kept]
        cdef Py_ssize_t r, k, e, i, at
        cdef double *own
        cdef double scale
        for r in range(run.n_rows):
            row = &self.system.rows[run.rows + r]
            if row.slopes < 0:
                continue
            own, scale = slopes + run.slopes + <Py_ssize_t>row.slopes * run.n_near * run.count, 1.0 / row.leading
            for k in range(run.count):
                for e in range(self.starts[row.first + k], self.starts[row.first + k + 1]):
                    if self.kinds[self.columns[e]] != LONE:
                        at, i = self.position[self.columns[e]], 0
                        while run.low < 0 and near[i].at + k * near[i].step != at:
                            i += 1
                        i = i * run.count + k if run.low < 0 else k * run.n_near + at - run.low
                        own[i] = self.system.values[e] * scale

    cdef int link_runs(self) except -1:
        """Find the runs, and allocate the factors as if every pivot of a diagonal block were deferred."""
        cdef fp_system *system = self.system
        cdef Py_ssize_t n_groups = self.node_lones.starts[self.n_nodes] + self.node_rows.starts[self.n_nodes]
        cdef Py_ssize_t widest = 0, most_wide = FP_QUEUE, stored = 0, n_pivots = 0, n_wide, own, node, i, j
        cdef fp_front *front
        cdef fp_run *run
        system.runs = <fp_run *>self.take(self.passing, n_groups, sizeof(fp_run), False)
        system.rows = <fp_row *>self.take(self.passing, self.m, sizeof(fp_row), False)
        system.links = <fp_link *>self.take(self.passing, self.starts[self.m], sizeof(fp_link), False)
        system.strips = <fp_strip *>self.take(self.passing, self.starts[self.n_kept], sizeof(fp_strip), False)
        for node in range(self.n_nodes):
            front = &system.front_of[node]
            self.enter(front)
            self.add_strips(node, front)
            front.runs = self.n_runs
            for i in range(self.node_lones.starts[node], self.node_lones.starts[node + 1]):
                j = self.node_lones.items[i]
                self.add_group(front, j, self.lone_rows.items + self.lone_rows.starts[j],
                               self.lone_rows.starts[j + 1] - self.lone_rows.starts[j])
            for i in range(self.node_rows.starts[node], self.node_rows.starts[node + 1]):
                self.add_group(front, -1, self.node_rows.items + i, 1)
            front.n_runs = self.n_runs - front.runs
            for i in range(front.runs, self.n_runs):
                run = &system.runs[i]
                run.slopes = self.n_slopes
                self.n_slopes += <Py_ssize_t>run.n_sloped * run.n_near * run.count
            n_wide = self.choose_diagonal(node, front)
            own, front.pivots = front.size - front.border + n_wide, n_pivots
            widest, most_wide, n_pivots = max(widest, front.size + n_wide), max(most_wide, n_wide), n_pivots + own
            stored += own * (front.size + n_wide + 3)
            if front.n_diagonal:
                stored += (3 + front.held - front.n_diagonal + n_wide) * (front.n_diagonal + 3)
        system.runs = <fp_run *>self.kept(system.runs, self.n_runs, sizeof(fp_run))
        system.rows = <fp_row *>self.kept(system.rows, self.n_rows, sizeof(fp_row))
        system.links = <fp_link *>self.kept(system.links, self.n_links, sizeof(fp_link))
        system.strips = <fp_strip *>self.kept(system.strips, self.n_strips, sizeof(fp_strip))
        self.passing.clear()
        self.position = self.ints(self.n + self.n_kept)
        system.slopes = self.doubles(self.n_slopes)
        for node in range(self.n_nodes):
            front = &system.front_of[node]
            self.enter(front)
            for i in range(front.runs, front.runs + front.n_runs):
                self.fill(&system.runs[i], <double *>system.slopes)
        system.stride = i = (widest + FP_PAST + 7) // 16 * 16 + 8  # an odd number of cache lines
        system.pivots = <fp_pivot *>self.take(self.memory, n_pivots, sizeof(fp_pivot))
        system.deferred = <int *>self.take(self.memory, n_pivots, sizeof(int))
        system.opened = <int *>self.take(self.memory, self.deepest + 1, sizeof(int))
        system.matrices, system.reduced = self.doubles(((self.deepest + 1) * i + 1) * i), self.doubles(i * i)
        system.queue, system.means = self.doubles((most_wide + 1) * i), self.doubles(FP_RUN * i)
        system.lines, system.factors = self.doubles(LINES * i), self.doubles(stored + 4 * i)
        system.curvature, system.inverses = self.doubles(self.n), self.doubles(self.n)
        system.stiffness = self.doubles(self.m)
        return 0

    cdef void *kept(self, const void *items, Py_ssize_t count, size_t size) except NULL:
        return memcpy(self.take(self.memory, count, size), items, count * size)


cdef list analyse(fp_system *system, const int *starts, const int *columns, Py_ssize_t m, Py_ssize_t n_kept,
                  const int *homes, const unsigned char *kinds):
    """The system has its sizes, values and parents. Returns the owners of its memory."""
    cdef SymbolicAnalysis analysis = SymbolicAnalysis()
    analysis.system, analysis.starts, analysis.columns = system, starts, columns
    analysis.homes, analysis.kinds = homes, kinds
    analysis.n, analysis.m, analysis.n_kept, analysis.n_nodes = system.n, m, n_kept, system.n_nodes
    analysis.memory, analysis.passing = [], []
    analysis.link_nodes()
    analysis.sort()
    analysis.list_unknowns()
    analysis.link_runs()
    return analysis.memory

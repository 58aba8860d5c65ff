"""Solves a small dense quadratic program, by the dual active-set method of Goldfarb and Idnani.

It starts from the unconstrained minimum, and adds the most violated constraint until none is violated. The
products of the first `count` rows of `inverse` with the active constraints' normals form the triangular
factor R, whose columns are the rows of `triangle`. The other rows of `inverse` are orthogonal to those
normals.
"""

from libc.math cimport INFINITY, copysign, fabs, hypot, sqrt
from libc.string cimport memcpy, memset

from fastport._kernels.inline cimport spend
from fastport._kernels.simd cimport dot, vector

cdef enum:
    IDLE, ACTIVE, IMPLIED

cdef double HOLDS = 1e-14  # a constraint that is violated by less counts as met
cdef double ROUNDING = 1e-10  # the same, for one that the active ones determine
cdef double DEPENDENT = 1e-22  # the share of a normal's square that lies outside theirs


cdef Py_ssize_t workspace_size(Py_ssize_t n, Py_ssize_t m) noexcept nogil:
    return 2 * n * n + 11 * n + 3 * m


cdef void lay_out(GoldfarbIdnani *program, double *memory) noexcept nogil:
    """Gives memory to all but `gradient` and `rows`."""
    cdef Py_ssize_t n = program.n, m = program.m
    program.low, program.high, program.step, program.active = memory, memory + n, memory + 2 * n, memory + 3 * n
    program.turned, program.ray, program.shift = memory + 4 * n, memory + 5 * n, memory + 6 * n
    program.prices, program.state, program.levels = memory + 7 * n, memory + 9 * n + m, memory + 11 * n + 2 * m
    program.inverse = program.levels + m
    program.triangle = program.inverse + n * n


cdef inline double slack(const GoldfarbIdnani *program, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t n = program.n, i = j - program.m
    if i < 0:
        return program.levels[j] + dot(program.rows + j * n, program.step, n)
    return program.step[i] - program.low[i] if i < n else program.high[i - n] - program.step[i - n]


cdef void turn(GoldfarbIdnani *program, Py_ssize_t j) noexcept nogil:
    """Set `turned` to `inverse` times the constraint's normal."""
    cdef Py_ssize_t n = program.n, column = j - program.m, i
    if column < 0:
        vector.dots(program.inverse, n, n, n, program.rows + j * n, program.turned)
    for i in range(n if column >= 0 else 0):
        program.turned[i] = program.inverse[i * n + column] if column < n else -program.inverse[i * n + column - n]


cdef void add(GoldfarbIdnani *program, Py_ssize_t j, double square) noexcept nogil:
    """Activate a constraint by a Householder reflection of the inactive rows of `inverse`.

    Only the first of them then has a product with the normal. `square` is the squared norm of those products.
    """
    cdef Py_ssize_t n = program.n, q = program.count, i
    cdef double *turned = program.turned
    cdef double *rest = program.inverse + q * n
    cdef double length = copysign(sqrt(square), turned[q]), scale = -1.0 / (square + length * turned[q])
    memcpy(program.triangle + q * n, turned, q * sizeof(double))
    program.triangle[q * n + q] = -length
    turned[q] += length
    for i in range(n):
        program.ray[i] = scale * (program.ray[i] + length * rest[i])
    vector.outer(rest, n, n - q, n, turned + q, program.ray)
    program.active[q], program.state[j], program.count = j, ACTIVE, q + 1


cdef void drop(GoldfarbIdnani *program, Py_ssize_t position) noexcept nogil:
    cdef Py_ssize_t n = program.n, j = <Py_ssize_t>program.active[position], i, k
    cdef double *column
    cdef double *pair
    cdef double c, s, length
    program.state[j], program.prices[j] = IDLE, 0.0
    program.count -= 1
    for k in range(position, program.count):
        column, program.active[k] = program.triangle + k * n, program.active[k + 1]
        memcpy(column, column + n, (k + 2) * sizeof(double))
        length = hypot(column[k], column[k + 1])
        c, s, column[k] = column[k] / length, column[k + 1] / length, length
        for i in range(k + 2, program.count + 1):
            pair = program.triangle + i * n + k
            pair[0], pair[1] = c * pair[0] + s * pair[1], c * pair[1] - s * pair[0]
        pair = program.inverse + k * n
        for i in range(n):
            pair[i], pair[n + i] = c * pair[i] + s * pair[n + i], c * pair[n + i] - s * pair[i]


cdef void refine(GoldfarbIdnani *program) noexcept nogil:
    """Put the step back on the active constraints. Where B is nearly flat, it has come a long way."""
    cdef Py_ssize_t n = program.n, k
    cdef double *shift = program.shift
    for k in range(program.count):
        shift[k] = -slack(program, <Py_ssize_t>program.active[k])
        shift[k] = (shift[k] - dot(program.triangle + k * n, shift, k)) / program.triangle[k * n + k]
    vector.combine(program.inverse, n, program.count, n, shift, program.step)


cdef int meet(GoldfarbIdnani *program, Py_ssize_t j) except -1 nogil:
    """Move until the constraint holds, dropping those in the way. Says whether that is possible."""
    cdef Py_ssize_t n = program.n, q, i, k, blocked, other
    cdef double *turned = program.turned
    cdef double *shift = program.shift
    cdef double gap, square, length, back
    cdef bint independent, refined = False
    while True:
        spend(&program.work, 4 * n * n)
        q, gap = program.count, -slack(program, j)
        turn(program, j)
        square = dot(turned + q, turned + q, n - q)
        independent = square > DEPENDENT * dot(turned, turned, q)
        if not (independent or refined):  # its gap is then made of the active ones' rounding too
            refine(program)
            gap, refined = -slack(program, j), True
        if not independent and fabs(gap) < ROUNDING and not program.prices[j]:
            program.state[j] = IMPLIED
            return True
        length, blocked = gap / square if independent else INFINITY, -1
        memcpy(shift, turned, q * sizeof(double))
        for k in range(q - 1, -1, -1):
            shift[k] /= program.triangle[k * n + k]
            back = -shift[k]
            vector.outer(shift, n, 1, k, &back, program.triangle + k * n)
            other = <Py_ssize_t>program.active[k]
            if other >= program.n_equal and shift[k] > 0.0 and program.prices[other] < length * shift[k]:
                length, blocked = program.prices[other] / shift[k], k
        if not fabs(length) < INFINITY:
            return False
        program.prices[j] += length
        for k in range(q):
            program.prices[<Py_ssize_t>program.active[k]] -= length * shift[k]
        if independent:
            memset(program.ray, 0, n * sizeof(double))
            vector.combine(program.inverse + q * n, n, n - q, n, turned + q, program.ray)
            for i in range(n):
                program.step[i] += length * program.ray[i]
        if blocked < 0:
            add(program, j, square)
            return True
        drop(program, blocked)


cdef int solve(GoldfarbIdnani *program) except -1 nogil:
    """Says whether the constraints can be met."""
    cdef Py_ssize_t n = program.n, total = program.m + 2 * n, j, worst
    cdef double least, room
    cdef bint refined = False
    program.count = 0
    for j in range(total):
        program.prices[j], program.state[j] = 0.0, IDLE
    vector.dots(program.inverse, n, n, n, program.gradient, program.turned)
    for j in range(n):
        program.turned[j], program.step[j] = -program.turned[j], 0.0
    vector.combine(program.inverse, n, n, n, program.turned, program.step)
    for j in range(program.n_equal):
        if not meet(program, j):
            return False
    for _ in range(5 * total):
        least, worst = -HOLDS, -1
        for j in range(program.n_equal, total):
            if program.state[j] != ACTIVE:
                room = slack(program, j) + (ROUNDING if program.state[j] == IMPLIED else 0.0)
                if room < least:
                    least, worst = room, j
        if worst < 0 and refined:
            return True
        refined = worst < 0
        if refined:
            refine(program)
        elif not meet(program, worst):
            return False
    return False

# Small inline helpers for every kernel: the check for Ctrl-C, a random generator, and quickselect.

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs
from libc.stdint cimport uint64_t


cdef inline int spend(Py_ssize_t *work, Py_ssize_t operations) except -1 nogil:
    """Count work done, and let Ctrl-C through every few tens of milliseconds of it."""
    work[0] += operations
    if work[0] > 20_000_000:
        work[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline double uniform(uint64_t *state) noexcept nogil:
    """The next value in [0, 1) of Knuth's MMIX generator: for pivots and tie-breaks, not statistics."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return <double><long long>(state[0] >> 11) * (1.0 / 9007199254740992.0)


cdef inline double largest(const double *values, Py_ssize_t n) noexcept nogil:
    """The largest absolute value, or 0."""
    cdef double most = 0.0
    cdef Py_ssize_t j
    for j in range(n):
        most = max(most, fabs(values[j]))
    return most


cdef inline bint positive(const double *values, Py_ssize_t n, Py_ssize_t step) noexcept nogil:
    """Whether all are above 0. On returns it stops within a few."""
    cdef Py_ssize_t i
    for i in range(n):
        if not values[i * step] > 0.0:
            return False
    return True


cdef inline Py_ssize_t move_forward(double *values, Py_ssize_t start, Py_ssize_t stop, double pivot,
                                    bint equal_too) noexcept nogil:
    """Move the values below `pivot` to the front of a range, without branching; returns where they end."""
    cdef Py_ssize_t i, end = start
    cdef double value
    for i in range(start, stop):
        value = values[i]
        values[i] = values[end]
        values[end] = value
        end += (value <= pivot) if equal_too else (value < pivot)
    return end


cdef inline double select(double *values, Py_ssize_t n, Py_ssize_t rank) noexcept nogil:
    """The value of a given rank (0 is least). Leaves it in its sorted place, with no greater one before it."""
    cdef Py_ssize_t start = 0, stop = n, end
    cdef uint64_t state = 1
    cdef double a, b, c, pivot
    while stop - start > 1:
        a = values[start + <Py_ssize_t>(uniform(&state) * (stop - start))]
        b = values[start + <Py_ssize_t>(uniform(&state) * (stop - start))]
        c = values[start + <Py_ssize_t>(uniform(&state) * (stop - start))]
        pivot = max(min(a, b), min(max(a, b), c))
        end = move_forward(values, start, stop, pivot, False)
        if rank < end:
            stop = end
        elif end > start:
            start = end
        else:  # the pivot is the least value: step over all its ties
            start = move_forward(values, start, stop, pivot, True)
            if rank < start or start == end:
                break
    return values[rank]

"""The base class of statistics of a return series, computed for many series or portfolios in one call.

Returns are finite. `masses` are the rows' probabilities: they are positive and sum to one, or are None for
equal ones.
"""

cimport numpy as cnp
from libc.string cimport memset

from fastport._kernels.inline cimport spend
from fastport._kernels.program cimport data, doubles, empty, zeros
from fastport._kernels.simd cimport vector

cnp.import_array()


cdef struct StridedTable:
    const double *values
    Py_ssize_t m, n, down, across


cdef StridedTable grid_of(object table) except *:
    if not (cnp.PyArray_Check(table) and cnp.PyArray_TYPE(table) == cnp.NPY_DOUBLE and cnp.PyArray_NDIM(table) == 2
            and cnp.PyArray_ISBEHAVED_RO(table) and cnp.PyArray_SIZE(table) > 0):
        raise ValueError("expected an aligned float64 table that is not empty")
    return StridedTable(data(table), cnp.PyArray_DIM(table, 0), cnp.PyArray_DIM(table, 1),
                        cnp.PyArray_STRIDE(table, 0) // 8, cnp.PyArray_STRIDE(table, 1) // 8)


cdef object in_lines(object table):
    """The table, if its rows or its columns are contiguous, as pandas' are; else a copy."""
    cdef StridedTable grid = grid_of(table)
    return table if grid.across == 1 or grid.down == 1 else table.copy()


cdef void multiply(StridedTable grid, const double *x, double *out) noexcept nogil:
    if grid.across == 1:
        vector.dots(grid.values, grid.down, grid.m, grid.n, x, out)
    else:
        memset(out, 0, grid.m * sizeof(double))
        vector.combine(grid.values, grid.across, grid.n, grid.m, x, out)


def product(table, weights):
    """``table @ weights``, with equal rows giving exactly equal results, which BLAS does not promise."""
    table = in_lines(table)
    cdef StridedTable grid = grid_of(table)
    cdef const double *x = doubles(weights, grid.n)
    result = empty(grid.m)
    cdef double *out = data(result)
    with nogil:
        multiply(grid, x, out)
    return result


cdef ReturnSeries job_of(Py_ssize_t n, object masses, object memory) except *:
    """Its returns are the last third of the memory."""
    cdef ReturnSeries job = ReturnSeries(data(memory) + 2 * n, NULL, n, data(memory), 0)
    if masses is not None:
        job.masses = doubles(masses, n)
    return job


cdef class Statistic:
    """A subclass computes `width` figures of one series. It holds no state, so threads can share it."""

    def __cinit__(self):
        self.width = 1

    cdef int compute(self, ReturnSeries *job, double *out) except -1 nogil:
        raise NotImplementedError

    cdef int differentiate(self, ReturnSeries *job, double *out) except -1 nogil:
        raise NotImplementedError

    def of_series(self, lines, masses):
        """A row of figures for each row of `lines`, which may be any view, such as sliding windows."""
        cdef StridedTable grid = grid_of(lines)
        memory, result = empty(3 * grid.n), zeros(grid.m * self.width)
        cdef ReturnSeries job = job_of(grid.n, masses, memory)
        cdef double *gathered = <double *>job.returns
        cdef double *out = data(result)
        cdef Py_ssize_t line, i
        with nogil:
            for line in range(grid.m):
                if grid.across == 1:
                    job.returns = grid.values + line * grid.down
                else:
                    for i in range(grid.n):
                        gathered[i] = grid.values[line * grid.down + i * grid.across]
                self.compute(&job, out + line * self.width)
                spend(&job.work, 4 * grid.n + 50)
        return result.reshape(grid.m, self.width)

    def of_portfolios(self, table, portfolios, masses):
        """A row of figures for each row of weights."""
        table = in_lines(table)
        cdef StridedTable grid = grid_of(table)
        cdef Py_ssize_t count = len(portfolios), line
        cdef const double *weights = doubles(portfolios, count * grid.n)
        memory, result = empty(3 * grid.m), zeros(count * self.width)
        cdef ReturnSeries job = job_of(grid.m, masses, memory)
        cdef double *out = data(result)
        with nogil:
            for line in range(count):
                multiply(grid, weights + line * grid.n, <double *>job.returns)
                self.compute(&job, out + line * self.width)
                spend(&job.work, (4 + grid.n) * grid.m + 50)
        return result.reshape(count, self.width)

    def slopes(self, series, masses):
        """The derivative of the first figure by each return. Ties share theirs."""
        cdef Py_ssize_t n = max(len(series), 1)
        memory, result = empty(3 * n), empty(n)
        cdef ReturnSeries job = job_of(n, masses, memory)
        job.returns = doubles(series, n)
        cdef double *out = data(result)
        with nogil:
            self.differentiate(&job, out)
        return result

"""The rows and the objective of a formulation as numbers, for the present values of its parameters."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

import numpy as np

from fastport._kernels.program cimport data, doubles, empty

cnp.import_array()


cdef struct Entry:
    int slot, parameter  # a slot of -1 is the row's constant
    double value


cdef class SparseRows:
    """The `Affine` arrays in `forms`, in compressed rows without repeats. The last form is the objective.

    Convex function k stands for variable ``functions[k]``, of `width` in all. A row is at most its level; if its
    form is `equal`, at least that too. Unless its form is `unscaled`, it is divided by its largest coefficient.
    """

    cdef readonly cnp.ndarray starts, columns, values, levels, floors
    cdef cnp.ndarray terms, stops, constants, flags
    cdef Py_ssize_t n_rows, n_parameters, width

    def __cinit__(self, forms, equal, unscaled, functions, Py_ssize_t width, Py_ssize_t n_parameters):
        cdef Py_ssize_t row = 0, total = 0, n_slots = 0, n_terms = 0, count, each, column, flags, i, j
        cdef cnp.ndarray keys, values, constants, slots = np.full(width, -1, np.intc)
        cdef const int64_t *key
        cdef const double *value
        for form in forms:
            self.n_rows += form.constants.size
            total += form.values.size
        self.n_parameters, self.width, self.terms = n_parameters, width, empty(2 * total)
        self.constants, self.flags, self.stops = empty(self.n_rows), empty(self.n_rows), empty(self.n_rows)
        self.starts, self.columns = np.zeros(self.n_rows + 1, np.intc), np.empty(total, np.intc)
        for form, is_equal, is_unscaled in zip(forms, equal, unscaled, strict=True):
            keys = cnp.PyArray_FROM_OTF(form.keys, cnp.NPY_INT64, cnp.NPY_ARRAY_IN_ARRAY)
            values = cnp.PyArray_FROM_OTF(form.values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
            constants = cnp.PyArray_FROM_OTF(form.constants, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
            key, value = <const int64_t *>cnp.PyArray_DATA(keys), doubles(values, cnp.PyArray_SIZE(keys))
            count, flags = cnp.PyArray_SIZE(constants), bool(is_equal) + 2 * bool(is_unscaled)
            each = cnp.PyArray_SIZE(keys) // max(count, 1)
            for i in range(count):
                for j in range(i * each, (i + 1) * each):
                    if value[j] == 0.0:
                        continue
                    column = <int32_t>key[j]
                    if -2 - len(functions) < column < -1:
                        column = functions[-2 - column]
                    if not (-1 <= column < width and 0 <= key[j] >> 32 < n_parameters):
                        raise ValueError("a form holds an unknown variable or parameter")
                    if column >= 0 and ints(slots)[column] < ints(self.starts)[row]:
                        ints(slots)[column], ints(self.columns)[n_slots] = n_slots, column
                        n_slots += 1
                    (<Entry *>data(self.terms))[n_terms] = Entry(ints(slots)[column] if column >= 0 else -1,
                                                               key[j] >> 32, value[j])
                    n_terms += 1
                data(self.constants)[row], data(self.flags)[row] = data(constants)[i], flags
                data(self.stops)[row], ints(self.starts)[row + 1] = n_terms, n_slots
                row += 1
        self.columns, self.values = self.columns[:n_slots], empty(n_slots)
        self.levels, self.floors = empty(self.n_rows), empty(self.n_rows)

    def fill(self, parameters, double largest):
        """Overwrite `values`, and the rows' `floors` and `levels`, within `largest`. Returns the rows' divisors."""
        cdef const double *given = doubles(parameters, self.n_parameters)
        cdef cnp.ndarray sizes = empty(self.n_rows)
        cdef const Entry *term = <Entry *>data(self.terms)
        cdef double *values = data(self.values)
        cdef const int *starts = ints(self.starts)
        cdef double level, size
        cdef Py_ssize_t row, e = 0, j
        memset(values, 0, starts[self.n_rows] * sizeof(double))
        for row in range(self.n_rows):
            level, size = -data(self.constants)[row], 0.0
            while e < data(self.stops)[row]:
                if term[e].slot < 0:
                    level -= term[e].value * given[term[e].parameter]
                else:
                    values[term[e].slot] += term[e].value * given[term[e].parameter]
                e += 1
            if data(self.flags)[row] < 2.0:
                for j in range(starts[row], starts[row + 1]):
                    size = max(size, fabs(values[j]))
                for j in range(starts[row], starts[row + 1] if size > 0.0 else 0):
                    values[j] /= size
            data(sizes)[row] = size = size if size > 0.0 else 1.0
            data(self.levels)[row] = level = min(max(level / size, -largest), largest)
            data(self.floors)[row] = level if <int>data(self.flags)[row] & 1 else -INFINITY
        return sizes

    def scatter(self, double[:, ::1] matrix not None, double[::1] objective not None):
        """Write the rows' entries into a matrix that is otherwise 0, and all of the objective's."""
        cdef const int *starts = ints(self.starts)
        cdef Py_ssize_t row, j, column
        if matrix.shape[0] != self.n_rows - 1 or objective.shape[0] != self.width:
            raise ValueError("the arrays do not fit the rows")
        objective[:] = 0.0
        for row in range(self.n_rows):
            for j in range(starts[row], starts[row + 1]):
                column = ints(self.columns)[j]
                if row == matrix.shape[0]:
                    objective[column] = data(self.values)[j]
                elif column < matrix.shape[1]:
                    matrix[row, column] = data(self.values)[j]
                else:
                    raise ValueError("a row holds a variable that the matrix lacks")


cdef inline int *ints(cnp.ndarray array) noexcept:
    return <int *>cnp.PyArray_DATA(array)


def amounts(point, Py_ssize_t n, double unit, held):
    """The first n variables times `unit`. A trade from `held`, or a position, of the size of rounding is none."""
    cdef const double *x = doubles(point, max(n, len(point)))
    cdef const double *before = NULL
    cdef cnp.ndarray found = empty(n)
    cdef double amount, rounding = 1e-13 * unit
    cdef Py_ssize_t j
    if held is not None:
        before = doubles(held, n)
    for j in range(n):
        amount = x[j] * unit
        if before != NULL and fabs(amount - before[j]) < rounding:
            amount = before[j]
        data(found)[j] = 0.0 if fabs(amount) < rounding else amount
    return found

# Declares the C view of a linear or quadratic program, and the array helpers of every kernel. See
# program.pyx.

cimport numpy as cnp

from fastport._kernels.simd cimport fp_kink_terms, fp_series


cdef class View:
    cdef object program
    cdef Py_ssize_t n, n_limits, n_kinks, width
    cdef const double *linear
    cdef const double *quadratic
    cdef const double *lower
    cdef const double *upper
    cdef const double *matrix
    cdef const double *row_lower
    cdef const double *row_upper
    cdef const double *rows
    cdef const double *shared
    cdef double factor
    cdef fp_series offsets, below, above

    cdef fp_kink_terms products(self, const double *x, Py_ssize_t first, Py_ssize_t count,
                                double *out) noexcept nogil
    cdef void add_kinks(self, const double *weights, Py_ssize_t first, Py_ssize_t count, double *out,
                        double *scratch) noexcept nogil
    cdef double violation(self, const double *x) noexcept nogil


cdef const double *doubles(object array, Py_ssize_t size) except? NULL


cdef inline double at(fp_series series, Py_ssize_t i) noexcept nogil:
    return series.values[i * series.step]


cdef inline cnp.ndarray zeros(cnp.npy_intp size):
    return cnp.PyArray_ZEROS(1, &size, cnp.NPY_DOUBLE, 0)


cdef inline cnp.ndarray empty(cnp.npy_intp size):
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)


cdef inline double *data(cnp.ndarray array) noexcept:
    return <double *>cnp.PyArray_DATA(array)

cdef class Smooth:
    cdef Py_ssize_t n

    cdef double evaluate(self, const double *y, double *slope) except? -1.0 nogil

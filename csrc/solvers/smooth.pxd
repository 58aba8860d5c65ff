# Declares the base class of smooth functions, which the SQP solver calls. See smooth.pyx.

cdef class Smooth:
    cdef Py_ssize_t n

    cdef double evaluate(self, const double *y, double *slope) except? -1.0 nogil

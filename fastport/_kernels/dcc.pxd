cdef void step(Py_ssize_t n, const double *z, const double *constant, double a, double b, double g, double *q,
               double *scale, double *out) noexcept nogil

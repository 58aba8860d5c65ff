# Declares the GARCH(1,1) variance filter, which fastport.kernels shares. See recursion.pyx.

cdef void observe_garch11(double mu, const double *theta, double *state, const double *given,
                          Py_ssize_t length, double *out, double *variances) noexcept nogil

# Declares the search for a row's nearest centre, which fastport.kernels shares. See clusters.pyx.

cdef Py_ssize_t closest(const double *row, const double *centres, Py_ssize_t k, Py_ssize_t n, const double *halves,
                        double *products) noexcept nogil

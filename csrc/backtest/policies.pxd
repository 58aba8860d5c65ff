# Declares the base class of the compiled trading rules, which the simulator calls. See policies.pyx.

cdef class Policy:
    cdef object arrays
    cdef Py_ssize_t n

    cdef void reset(self) noexcept nogil
    cdef void observe(self, const double *returns, double wealth, Py_ssize_t age) noexcept nogil
    cdef void target(self, double wealth, Py_ssize_t age, double *out) noexcept nogil

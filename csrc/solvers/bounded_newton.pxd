# Declares the state and the steps of Newton's method within bounds. See bounded_newton.pyx.

cdef enum:
    RUNNING, CONVERGED, STUCK


cdef struct NewtonState:
    Py_ssize_t k
    const double *lower
    const double *upper
    const double *weights
    double tolerance
    Py_ssize_t kinked  # how many leading parameters the function has kinks in
    Py_ssize_t held    # how many of them are held fixed, after a kink stopped the search
    Py_ssize_t decay   # the index of beta if there is exactly one, or else 0: see `warp`
    Py_ssize_t fed, n_fed  # the range of parameters whose terms beta's recursion accumulates
    double span        # CAP less beta, if the step is in warped coordinates; else 0
    double *trial      # the point to evaluate next; at the end, the answer
    double *point      # the best point evaluated
    double *jet        # the value, gradient and Hessian there
    double *step
    double length, slope, gain, value
    int status, passes
    bint concave
    bint rough         # for the caller: whether the next pass may be in single precision
    double blur        # how far `value` may have been rounded up by such a pass
    bint fresh         # whether the next value is not to be compared with the last


cdef Py_ssize_t state_size(Py_ssize_t k) noexcept nogil
cdef Py_ssize_t scratch_size(Py_ssize_t k) noexcept nogil
cdef void begin(NewtonState *state, double *memory, const double *start) noexcept nogil
cdef bint advance(NewtonState *state, const double *jet, double *scratch) noexcept nogil
cdef bint factor(const double *matrix, const double *free, Py_ssize_t k, double least, double *out) noexcept nogil
cdef void solve(const double *lower, Py_ssize_t k, double *x) noexcept nogil

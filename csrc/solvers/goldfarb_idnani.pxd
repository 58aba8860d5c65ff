# Declares the Goldfarb-Idnani solver of small dense quadratic programs. See goldfarb_idnani.pyx.

cdef struct GoldfarbIdnani:
    # Minimise gradient's + s'Bs / 2, with low <= s <= high and rows @ s + levels >= 0; the first rows = 0.
    Py_ssize_t n, m, n_equal, work
    const double *gradient
    const double *rows
    double *levels
    double *low
    double *high
    double *inverse  # any n x n matrix J with J'J = B^-1; rotations and reflections keep that property
    double *step     # out
    double *prices   # out: the multipliers of the rows, the lower bounds and the upper bounds
    Py_ssize_t count  # of the active constraints
    double *active
    double *state
    double *triangle
    double *turned
    double *ray
    double *shift


cdef Py_ssize_t workspace_size(Py_ssize_t n, Py_ssize_t m) noexcept nogil
cdef void lay_out(GoldfarbIdnani *program, double *memory) noexcept nogil
cdef int solve(GoldfarbIdnani *program) except -1 nogil

cdef extern from "fronts.h" nogil:
    enum: FP_RUN, FP_SHORT, FP_QUEUE, FP_PAST

    ctypedef struct fp_row:
        int first, slopes
        double leading

    ctypedef struct fp_link:
        int at, step

    ctypedef struct fp_run:
        int lone, count, n_rows, n_sloped, n_near, n_kept, low
        ptrdiff_t rows, links, slopes

    ctypedef struct fp_strip:
        int row, at, entry, count

    ctypedef struct fp_pivot:
        int at

    ctypedef struct fp_front:
        int border, duals, held, size, spokes, depth, shares, n_pivots
        ptrdiff_t first, runs, n_runs, strips, n_strips, pivots
        double *factor

    ctypedef struct fp_system:
        ptrdiff_t n, n_nodes, stride
        const int *parents
        const int *members
        const int *up
        const double *values
        const double *slopes
        fp_row *rows
        fp_link *links
        fp_run *runs
        fp_strip *strips
        fp_front *fronts
        fp_pivot *pivots
        int *opened
        int *deferred
        double *curvature
        double *stiffness
        double *inverses
        double *next
        double *matrices
        double *queue
        double *means
        double *reduced
        double *lines

    ctypedef struct fp_slacks:
        ptrdiff_t count
        const double *s
        const double *z
        const double *per_z
        const double *residuals
        const double *masses
        double mu, share

    ctypedef struct fp_fronts:
        void (*factor)(fp_system *, ptrdiff_t) noexcept nogil
        void (*sweep)(fp_system *, double *, double *) noexcept nogil
        void (*predict)(const fp_slacks *, double *, double *) noexcept nogil
        void (*survey)(const fp_slacks *, double *, double *, double *) noexcept nogil
        void (*correct)(const fp_slacks *, double *, double *) noexcept nogil
        void (*centre)(const fp_slacks *, double, double, const double *, const double *, double *, double *) noexcept nogil
        void (*finish)(const fp_slacks *, const double *, double *, double *) noexcept nogil
        void (*measure)(ptrdiff_t, const double *, const double *, const double *, double *) noexcept nogil


cdef const fp_fronts *arithmetic() noexcept nogil


cdef class Fronts:
    cdef object layout
    cdef fp_system *system
    cdef Py_ssize_t n, m, n_kept, work
    cdef const int *starts
    cdef const int *columns
    cdef double *values
    cdef double *factors
    cdef double *errors

    cdef int decompose(self) except -1 nogil
    cdef void times(self, const double *x, Py_ssize_t first, Py_ssize_t stop, double *out) noexcept nogil
    cdef void add_transposed(self, const double *z, double *out) noexcept nogil
    cdef void substitute(self, double *x, double tolerance) noexcept nogil

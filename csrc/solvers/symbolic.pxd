# Declares the structures of multifrontal.h, and the symbolic analysis that fills them. See symbolic.pyx.

cdef extern from "solvers/multifrontal.h" nogil:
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
        int border, duals, held, size, n_diagonal, depth, shares, n_pivots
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
        fp_front *front_of
        fp_pivot *pivots
        int *opened
        int *deferred
        double *curvature
        double *stiffness
        double *inverses
        double *factors
        double *next
        double *matrices
        double *queue
        double *means
        double *reduced
        double *lines


cdef list analyse(fp_system *system, const int *starts, const int *columns, Py_ssize_t m, Py_ssize_t n_kept,
                  const int *homes, const unsigned char *kinds)

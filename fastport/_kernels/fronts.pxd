cdef struct Groups:  # the items of group g are items[starts[g]:starts[g + 1]]
    int *starts
    int *items


cdef struct Front:  # its unknowns: multipliers, then variables up to `own`, then those of its ancestors
    Py_ssize_t first, size, multipliers, own, stored, pairs, depth


cdef struct Lone:
    Py_ssize_t near, n_near, slopes


cdef struct Pair:  # a multiplier, its partner or -1, and the inverse of their block
    Py_ssize_t multiplier, partner
    double first, across, second


cdef class Fronts:
    cdef list memory
    cdef Py_ssize_t n, m, n_kept, n_nodes, widest, deepest, work, waiting, low, high
    cdef const int *starts
    cdef const int *columns
    cdef const int *parents
    cdef double *values
    cdef Groups node_rows, node_entries, node_lones, lone_rows, lone_entries
    cdef int *row_of
    cdef int *near
    cdef int *members
    cdef int *up
    cdef int *place
    cdef int *opened
    cdef Front *fronts
    cdef Lone *lones
    cdef Pair *pairs
    cdef double *leading
    cdef double *slopes
    cdef double *means
    cdef double *inverses
    cdef double *stiffness
    cdef double *curvature
    cdef double *factors
    cdef double *matrices
    cdef double *queue
    cdef double *queued
    cdef double *weights
    cdef double *line
    cdef double *unknowns
    cdef double *errors

    cdef void *take(self, Py_ssize_t count, size_t size) except NULL
    cdef Groups grouped(self, const int *keys, Py_ssize_t count, Py_ssize_t n_groups) except *
    cdef int sort(self, const int *homes, const unsigned char *alone) except -1
    cdef int link_lones(self) except -1
    cdef int link_fronts(self, const int *homes, const unsigned char *alone) except -1

    cdef double *matrix(self, Py_ssize_t node) noexcept nogil
    cdef void flush(self, double *matrix, Py_ssize_t size) noexcept nogil
    cdef void add_square(self, double *matrix, Py_ssize_t size, const int *unknowns, const double *row,
                         Py_ssize_t count, double weight) noexcept nogil
    cdef void add_lone(self, double *matrix, Py_ssize_t size, Py_ssize_t j) noexcept nogil
    cdef void assemble(self, Py_ssize_t node, double *matrix) noexcept nogil
    cdef void column(self, Front *front, const double *matrix, Py_ssize_t n_pairs, Py_ssize_t i,
                     double *out) noexcept nogil
    cdef void pair_off(self, Front *front, const double *matrix) noexcept nogil
    cdef void update(self, Front *front, double *matrix, Py_ssize_t i, Py_ssize_t done) noexcept nogil
    cdef void pivot(self, Front *front, double *matrix, Py_ssize_t i, Py_ssize_t stop, double before) noexcept nogil
    cdef void eliminate(self, Py_ssize_t node, double *matrix) noexcept nogil
    cdef int decompose(self, const double *curvature, const double *softness) except -1 nogil

    cdef void forward(self, Py_ssize_t node, double *v) noexcept nogil
    cdef void backward(self, Py_ssize_t node, double *v) noexcept nogil
    cdef void times(self, const double *x, Py_ssize_t first, Py_ssize_t stop, double *out) noexcept nogil
    cdef void add_transposed(self, const double *z, Py_ssize_t first, double *out) noexcept nogil
    cdef void sweep(self, double *v) noexcept nogil
    cdef void substitute(self, double *x, double *z, double tolerance) noexcept nogil

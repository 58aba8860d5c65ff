# Declares the DCC recursion and likelihood for other kernels. See dcc.pyx.

cdef void step(Py_ssize_t n, const double *z, const double *constant, double a, double b, double g, double *q,
               double *scale, double *out) noexcept nogil

from fastport._kernels.likelihood cimport fp_dcc_job, fp_segmented, fp_watch


cdef class DccLikelihood:
    cdef fp_dcc_job job
    cdef fp_watch watch
    cdef list told
    cdef object arrays
    cdef const double *shocks
    cdef const fp_segmented *exact
    cdef const fp_segmented *rough  # single precision, or NULL
    cdef const fp_segmented *interleaved  # the one that the job's shocks are interleaved for
    cdef double *space
    cdef double[21] sums
    cdef double strain

    cdef int run(self, const fp_segmented *segmented, double a, double b, double g, double nu) except -1 nogil

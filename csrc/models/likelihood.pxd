# Declares likelihood.h to Cython, with helpers for its callers: interruption, alignment and model orders.

from cpython.exc cimport PyErr_CheckSignals

cdef extern from "models/likelihood.h" nogil:
    enum:
        FP_MAX_SIMD_WIDTH, FP_GARCH, FP_GJR, FP_EGARCH
        FP_CONSTANT, FP_POWER, FP_EDGE, FP_SLOPE_BELOW, FP_SLOPE_ABOVE, FP_SHIFT_BELOW, FP_SHIFT_ABOVE
    const double FP_LOG_LIMIT

    ctypedef struct fp_watch:
        ptrdiff_t work
        int (*look)(void *) noexcept nogil
        void *context

    ctypedef struct fp_garch_model:
        int kind, constant, ar, ma, p, q, shapes

    ctypedef struct fp_garch_job:
        const double *series
        const double *interleaved
        const double *theta
        double level, mean, variance
        double density[7][6]
        double *jet
        double *outer

    ctypedef struct fp_dcc_job:
        const double *shocks
        const double *target
        const double *negative_target
        const ptrdiff_t *groups
        ptrdiff_t n_assets, n_periods, n_groups, size
        double a, b, g, nu, nu_score
        double *sums
        double *strain
        double *scores

    ctypedef struct fp_draw_job:
        const double *draws
        const double *intercept
        const double *start
        ptrdiff_t n_paths, horizon, n_assets
        double a, b, g
        double *shocks

    ctypedef struct fp_nearest_job:
        const double *rows
        const double *norms
        const double *centres
        const double *halves
        const ptrdiff_t *chosen
        ptrdiff_t n, k, count
        ptrdiff_t *labels
        double *leads

    ctypedef struct fp_segmented:
        void (*interleave)(const double *, ptrdiff_t, double *) noexcept nogil
        int (*garch11)(fp_garch_model, ptrdiff_t, const fp_garch_job *, fp_watch *) noexcept nogil
        int (*dcc)(const fp_dcc_job *, double *, fp_watch *) noexcept nogil

    ctypedef struct fp_likelihoods:
        int simd_width
        int (*garch)(fp_garch_model, ptrdiff_t, const fp_garch_job *, double *, fp_watch *) noexcept nogil
        int (*correlate)(const fp_draw_job *, double *, fp_watch *) noexcept nogil
        void (*nearest)(const fp_nearest_job *, ptrdiff_t, ptrdiff_t, double *) noexcept nogil
        const fp_segmented *exact
        const fp_segmented *rough

    ptrdiff_t FP_AT(ptrdiff_t, ptrdiff_t)
    ptrdiff_t FP_JET(ptrdiff_t)
    ptrdiff_t FP_GARCH_SPACE(fp_garch_model, ptrdiff_t)
    ptrdiff_t FP_DCC_SPACE(ptrdiff_t)
    ptrdiff_t FP_DRAW_SPACE(ptrdiff_t)
    ptrdiff_t FP_PADDED(ptrdiff_t)
    bint FP_IS_GARCH11(fp_garch_model)
    int fp_stopped(fp_watch *, ptrdiff_t)


cdef inline int look(void *context) noexcept with gil:
    """Lets Ctrl-C through. `context` is a list of a function to call or None, and is given any exception."""
    cdef list told = <list>context
    try:
        PyErr_CheckSignals()
        if told[0] is not None:
            told[0]()
    except BaseException as error:
        told.append(error)
        return -1
    return 0


cdef inline fp_watch watching(list told) noexcept:
    cdef fp_watch watch
    watch.work, watch.look, watch.context = 0, look, <void *>told
    return watch


cdef inline double *aligned(double *memory) noexcept nogil:
    """The first address on a boundary of 64 bytes, which is at most 7 values on."""
    return <double *>((<size_t>memory + 63) // 64 * 64)


cdef inline fp_garch_model model_of(orders) except *:
    cdef fp_garch_model model
    model.kind, model.constant, model.ar, model.ma, model.p, model.q, model.shapes = orders
    if not (0 <= model.kind <= 2 and 0 <= model.constant <= 1 and 0 <= model.shapes <= 2
            and min(model.ar, model.ma, model.p, model.q) >= 0 and max(model.ar, model.ma, model.p, model.q) <= 100):
        raise ValueError("these are not the orders of a model")
    return model


cdef inline int n_parameters(fp_garch_model model) noexcept nogil:
    return (model.constant + model.ar + model.ma + 1 + (1 if model.kind == FP_GARCH else 2) * model.p + model.q
            + model.shapes)

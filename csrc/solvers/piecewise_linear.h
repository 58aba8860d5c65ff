/* The interface to the solvers' loops over a sum of n piecewise linear functions, each with one kink.
 *
 * piecewise_linear_simd.h implements it for each instruction set. */
#ifndef FASTPORT_PIECEWISE_LINEAR_H
#define FASTPORT_PIECEWISE_LINEAR_H

#include <stddef.h>

/* One value per kink, or with step 0 one value for all. */
typedef struct {
    const double *values;
    ptrdiff_t step;
} fp_series;

/* A kink's residual is factor * product + common - offset, and its slope `below` or `above`. */
typedef struct {
    double factor, common;
    fp_series offsets, below, above;
} fp_kink_terms;

typedef struct {
    /* Turns products into residuals less the `nudges` (the simplex's perturbations against cycling), and
     * sets each slope by its kink's side. A side of 0 is new. Another changes once the residual is `slack`
     * across. Either sets the kink's mark to 1. */
    void (*survey)(ptrdiff_t n, const fp_kink_terms *terms, const double *nudges, double slack, double *residuals,
                   double *sides, double *marks, double *slopes);
    /* Clips the claimed slopes to their range, and gives the duality gap that those leave. */
    double (*gap)(ptrdiff_t n, const fp_kink_terms *terms, const double *products, const double *claimed,
                  double *slopes);
    double (*sum)(ptrdiff_t n, const double *values);
} fp_piecewise_linear;

extern const fp_piecewise_linear fp_piecewise_linear_plain, fp_piecewise_linear_avx2;

#endif

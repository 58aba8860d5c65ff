/* The interface to the models' SIMD loops: GARCH and DCC likelihoods, DCC simulation, and a k-means step.
 *
 * A jet holds a value with its first and second derivatives in k parameters, as the packed lower triangle
 * of a matrix of side k + 1: FP_AT(0, 0) is the value, FP_AT(i, 0) the derivative in parameter i (from 1),
 * and FP_AT(i, j) the second derivative. A jet in the first m parameters is the start of one in k. */
#ifndef FASTPORT_LIKELIHOOD_H
#define FASTPORT_LIKELIHOOD_H

#include <stddef.h>

#define FP_AT(i, j) ((i) * ((i) + 1) / 2 + (j))
#define FP_JET(k) FP_AT((k) + 1, 0)
#define FP_MAX_SIMD_WIDTH 8

/* Lets a long call be stopped: `look` is called now and then, and returns non-zero to stop it. */
typedef struct fp_watch {
    ptrdiff_t work;
    int (*look)(void *context);
    void *context;
} fp_watch;

static inline int fp_stopped(fp_watch *watch, ptrdiff_t operations) {
    if ((watch->work += operations) < 20000000) return 0;
    watch->work = 0;
    return watch->look(watch->context);
}

enum { FP_GARCH, FP_GJR, FP_EGARCH };
#define FP_LOG_LIMIT 60.0 /* EGARCH's log variance is held within this, for series of variance 1 */

/* Parameters, in order: the constant, if any; `ar` and `ma` coefficients; omega; p of the first kind of
 * news; p of the second, except in GARCH; q betas; 1 / nu, for shapes >= 1; and the skew, for shapes == 2.
 * The kinds of news are e^2 in GARCH, e^2 after a rise and after a fall in GJR, and |z| - E|z| and z in
 * EGARCH. */
typedef struct {
    int kind, constant, ar, ma, p, q, shapes;
} fp_garch_model;

/* The log density of a standardised shock is CONSTANT - POWER * log(1 + (SLOPE * z + SHIFT)^2), where the
 * slope and the shift are those of z's side of EDGE. Each is a jet in 1 / nu and the skew. */
enum { FP_CONSTANT, FP_POWER, FP_EDGE, FP_SLOPE_BELOW, FP_SLOPE_ABOVE, FP_SHIFT_BELOW, FP_SHIFT_ABOVE, FP_PARTS };

typedef struct {
    const double *series; /* the first row that counts; the `ar` rows before it are read too */
    const double *interleaved;  /* the rows that count, from `interleave`; only `garch11` reads them */
    const double *theta;
    double level; /* the variance before the first row; 0 for the mean squared residual at `theta` */
    double mean, variance; /* of the rows that count, dividing by their number */
    double density[FP_PARTS][FP_JET(2)];
    double *jet;   /* out: the log-likelihood */
    double *outer; /* out, or NULL in every job: the sum of the scores' outer products, laid out as a jet */
} fp_garch_job;

/* The sum of the log-likelihoods of `n_groups` groups of `size` assets, less the density's constant. */
typedef struct {
    const double *shocks;                   /* from `interleave`: FP_PADDED(n_periods) for each of n_assets */
    const double *target, *negative_target; /* n_assets x n_assets; the second is NULL without asymmetry */
    const ptrdiff_t *groups;
    ptrdiff_t n_assets, n_periods, n_groups, size;
    double a, b, g, nu; /* nu is 0 for the normal */
    double nu_score;    /* the derivative in nu of the density's constant */
    double *sums;       /* out: the value, its derivatives in a, b, g and nu, and their 4 x 4 outer products */
    double *strain;     /* out: the sum over dates of the squared trace of the inverse correlations */
    double *scores;     /* NULL, or n_periods x 4, to which each date's derivatives are added */
} fp_dcc_job;

typedef struct {
    const double *draws;             /* n_paths x horizon x n_assets, uncorrelated */
    const double *intercept, *start; /* n_assets x n_assets; the second is every path's first Q */
    ptrdiff_t n_paths, horizon, n_assets;
    double a, b, g;
    double *shocks; /* out: n_assets x n_paths x horizon */
} fp_draw_job;

/* The outputs start at the first row of a call, and have room for a multiple of FP_MAX_SIMD_WIDTH. */
typedef struct {
    const double *rows, *norms;     /* each row's n values, and its squared length */
    const double *centres, *halves; /* each of k centres' n values, and half its squared length */
    const ptrdiff_t *chosen;        /* `count` rows */
    ptrdiff_t n, k, count;
    ptrdiff_t *labels; /* out: the nearest centre */
    double *leads;     /* out: how much nearer it is than the next */
} fp_nearest_job;

/* `space` is aligned to 64 bytes, and holds this many doubles for each lane; for `nearest`, n. */
#define FP_GARCH_SPACE(model, k) (((model).ma + 2 * (model).p + (model).q + 8) * FP_JET(k) + 6 * FP_PARTS)
#define FP_DCC_SPACE(size) (6 * FP_JET((size) + 1) + 9 * ((size) + 1))
#define FP_DRAW_SPACE(n_assets) (4 * FP_JET(n_assets))

/* The likelihoods that give each lane a segment of the rows, in one precision. `interleave` lays a series
 * out for them, in FP_PADDED doubles that are aligned to 64 bytes. `garch11` takes one job without
 * `outer`, of a model for which FP_IS_GARCH11 holds. Here and below, a function returns -1 if it was
 * stopped. */
#define FP_PADDED(n_periods) (((n_periods) + 7) / 8 * 8)
#define FP_IS_GARCH11(model) \
    ((model).kind != FP_EGARCH && (model).ar + (model).ma == 0 && (model).p == 1 && (model).q == 1 && (model).shapes < 2)
typedef struct {
    void (*interleave)(const double *values, ptrdiff_t n_periods, double *interleaved);
    int (*garch11)(fp_garch_model model, ptrdiff_t n_periods, const fp_garch_job *job, fp_watch *watch);
    int (*dcc)(const fp_dcc_job *job, double *space, fp_watch *watch);
} fp_segmented;

/* `garch` takes one job for each lane. `exact` is in double precision. `rough` is in single, or NULL where
 * that is no faster. */
typedef struct {
    int simd_width;
    int (*garch)(fp_garch_model model, ptrdiff_t n_periods, const fp_garch_job *jobs, double *space,
                 fp_watch *watch);
    int (*correlate)(const fp_draw_job *job, double *space, fp_watch *watch);
    void (*nearest)(const fp_nearest_job *job, ptrdiff_t start, ptrdiff_t stop, double *space);
    const fp_segmented *exact, *rough;
} fp_likelihoods;

extern const fp_segmented fp_segmented_avx2_single;
extern const fp_likelihoods fp_likelihoods_plain, fp_likelihoods_avx2;

#endif

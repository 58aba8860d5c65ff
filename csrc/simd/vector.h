/* The table of inner loops that every kernel calls. There is one for each SIMD instruction set.
 *
 * `rows` holds m rows of n values each, `stride` values apart. Outputs never overlap inputs. */
#ifndef FASTPORT_VECTOR_H
#define FASTPORT_VECTOR_H

#include <stddef.h>

#include "backtest/ledger.h"
#include "models/likelihood.h"
#include "solvers/piecewise_linear.h"
#include "solvers/separable.h"

typedef struct {
    const char *name;
    /* out[i] = rows[i] . x */
    void (*dots)(const double *rows, ptrdiff_t stride, ptrdiff_t m, ptrdiff_t n, const double *x, double *out);
    /* out += sum of weights[i] * rows[i]. A row of weight zero is not read. */
    void (*combine)(const double *rows, ptrdiff_t stride, ptrdiff_t m, ptrdiff_t n, const double *weights,
                    double *out);
    /* rows[i] += weights[i] * x. A row of weight zero is not touched. */
    void (*outer)(double *rows, ptrdiff_t stride, ptrdiff_t m, ptrdiff_t n, const double *weights,
                  const double *x);
    /* Whether every value lies from low to high. NaN does not. */
    int (*within)(const double *values, ptrdiff_t n, double low, double high);
    /* Copies the values that are at most `limit` to out, which has room for n, and counts them. */
    ptrdiff_t (*at_most)(const double *values, ptrdiff_t n, double limit, double *out);
    /* out[j * m + i] = rows[picks[i]][j]. With no picks, the rows are taken in order. */
    void (*transpose)(const double *rows, ptrdiff_t stride, const ptrdiff_t *picks, ptrdiff_t m, ptrdiff_t n,
                      double *out);
    /* sums += the sum of rows[i] - centre, and sizes += that of |rows[i]|. */
    void (*totals)(const double *rows, ptrdiff_t m, ptrdiff_t n, const double *centre, double *sums, double *sizes);
    const fp_piecewise_linear *kinks;
    const fp_likelihoods *likelihoods;
    const fp_ledger *ledger;
    const fp_separable *separable;
} fp_vector;

/* The paths that this CPU can run, slowest first; NULL past the last. */
const fp_vector *fp_vector_path(int number);

#endif

/* The interface to the loops of Newton's method on the dual of a separable program.
 *
 * separable_simd.h implements it for each instruction set. */
#ifndef FASTPORT_SEPARABLE_H
#define FASTPORT_SEPARABLE_H

#include <stddef.h>

#define FP_MOST_SOFT 6

/* Asset j's own function of its weight w, from lower to upper, has the slope
 *
 *     gradient + curvature * t + root * sign(t) * sqrt(|t|), with t = w - held,
 *
 * plus `buy` above the holding, less `sell` below it, less `shorting` below 0, and plus soft_slopes[2 k] below
 * soft_ends[k * n + j] or soft_slopes[2 k + 1] above it. `bends` has the terms in t at a weight of 0, and then
 * at each soft end. `root` may be NULL. An asset has a `curvature` or a `root` above 0. */
typedef struct {
    ptrdiff_t n, n_soft;
    const double *gradient, *curvature, *root, *held, *buy, *sell, *shorting, *lower, *upper;
    const double *soft_ends, *soft_slopes, *bends;
} fp_assets;

/* The gradient is moved by `length` times `change`. Each trade and each short position pays a further rate. */
typedef struct {
    const double *change;
    double length, on_trades, on_shorts;
} fp_prices;

typedef struct {
    /* Each asset's best weight, and by how much that falls per unit of its gradient: 0 at a kink or a bound.
     * `sums` gets what these have gained since the weights `before`: change . weights, the sizes of the trades,
     * and those of the short positions. */
    void (*minimise)(const fp_assets *assets, const fp_prices *prices, const double *before, double *weights,
                     double *slopes, double sums[3]);
    /* out[r][c] += factor * the sum over `count` rows of row[r] * row[c], for r < 4 and c < width, which is a
     * multiple of 4. The rows of both are `stride` values apart. */
    void (*products)(const double *rows, ptrdiff_t stride, ptrdiff_t count, ptrdiff_t width, double factor,
                     double *out);
} fp_separable;

extern const fp_separable fp_separable_plain, fp_separable_avx2;

#endif

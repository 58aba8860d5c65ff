/* The loops of separable.h, over the type `vec`. */

INLINE vec size_of(vec x) { return greater(x, -x); }

/* The slope rises with the weight. So its sign on either side of each kink tells between which two kinks the
 * least value lies, and there it is the root of a quadratic in sqrt(|t|). */
INLINE void minimise_with(const ptrdiff_t n_soft, const int has_root, const fp_assets *given,
                          const fp_prices *prices, const double *before, double *weights, double *slopes,
                          double sums[3]) {
    const fp_assets assets = *given;
    const ptrdiff_t n = assets.n, n_kinks = 2 + n_soft;
    const double *changes = prices->change;
    const vec zero = all(0.0), length = all(prices->length);
    const vec on_trades = all(prices->on_trades), on_shorts = all(prices->on_shorts);
    vec moved = zero, traded = zero, shorted = zero;
    ALONG(
        vec at[2 + FP_MOST_SOFT], below[2 + FP_MOST_SOFT], above[2 + FP_MOST_SOFT];
        const vec change = TAKE(changes), gradient = mad(length, change, TAKE(assets.gradient));
        const vec held = TAKE(assets.held), curvature = TAKE(assets.curvature);
        at[0] = held, below[0] = -(TAKE(assets.sell) + on_trades), above[0] = TAKE(assets.buy) + on_trades;
        at[1] = zero, below[1] = -(TAKE(assets.shorting) + on_shorts), above[1] = zero;
        for (ptrdiff_t k = 0; k < n_soft; k++) {
            at[2 + k] = TAKE(assets.soft_ends + k * n);
            below[2 + k] = all(assets.soft_slopes[2 * k]), above[2 + k] = all(assets.soft_slopes[2 * k + 1]);
        }
        vec low = all(-INFINITY), high = all(INFINITY), slope = gradient;
        for (ptrdiff_t k = 0; k < n_kinks; k++) {
            const vec smooth = k ? gradient + TAKE(assets.bends + (k - 1) * n) : gradient;
            vec left = smooth + below[k], right = smooth + above[k];
            for (ptrdiff_t i = 0; i < n_kinks; i++) {
                if (i == k) continue;
                left += if_below(at[i], at[k], above[i], below[i]);
                right += if_below(at[k], at[i], below[i], above[i]);
            }
            low = if_below(left, zero, greater(low, at[k]), low);
            high = if_below(zero, right, lesser(high, at[k]), high);
            slope += if_below(zero, right, below[k], above[k]);
        }
        vec trade, give;
        if (has_root) {
            const vec rate = TAKE(assets.root), pull = size_of(slope) + 1e-100;
            const vec square = root(mad(rate, rate, 4.0 * curvature * pull)) + 1e-100;
            const vec shared = 2.0 / (square * (rate + square)), half = pull * square * shared;
            trade = with_sign(half * half, -slope), give = half * (rate + square) * shared;
        } else {
            give = 1.0 / (curvature + 1e-100), trade = -slope * give;
        }
        const vec lower = TAKE(assets.lower), upper = TAKE(assets.upper), wanted = held + trade;
        low = lesser(greater(low, lower), upper), high = greater(lesser(high, upper), lower);
        const vec weight = lesser(greater(wanted, low), high), last = TAKE(before);
        give = if_below(wanted, low, zero, if_below(high, wanted, zero, if_below(low, high, give, zero)));
        SET(weights, weight), SET(slopes, give);
        moved = mad(change, weight - last, moved);
        traded += size_of(weight - held) - size_of(last - held);
        shorted += lesser(last, zero) - lesser(weight, zero);
    )
    sums[0] = simd_sum(moved), sums[1] = simd_sum(traded), sums[2] = simd_sum(shorted);
}

TARGET static void separable_minimise(const fp_assets *assets, const fp_prices *prices, const double *before,
                                      double *weights, double *slopes, double sums[3]) {
    const int has_root = assets->root != NULL;
    if (assets->n_soft) minimise_with(assets->n_soft, has_root, assets, prices, before, weights, slopes, sums);
    else if (has_root) minimise_with(0, 1, assets, prices, before, weights, slopes, sums);
    else minimise_with(0, 0, assets, prices, before, weights, slopes, sums);
}

/* Four rows by `wide` vectors of the result, which stay in registers. */
INLINE void products_of(const int wide, const double *rows, ptrdiff_t stride, ptrdiff_t count, ptrdiff_t first,
                        double factor, double *out) {
    vec sums[4][3];
    for (int r = 0; r < 4; r++)
        for (int c = 0; c < wide; c++) sums[r][c] = all(0.0);
    for (ptrdiff_t t = 0; t < count; t++, rows += stride) {
        vec across[3];
        for (int c = 0; c < wide; c++) across[c] = some(rows + first + c * SIMD_WIDTH, SIMD_WIDTH);
        for (int r = 0; r < 4; r++)
            for (int c = 0; c < wide; c++) sums[r][c] = mad(all(rows[r]), across[c], sums[r][c]);
    }
    for (int r = 0; r < 4; r++) {
        for (int c = 0; c < wide; c++) {
            double *place = out + r * stride + first + c * SIMD_WIDTH;
            put_some(place, SIMD_WIDTH, mad(all(factor), sums[r][c], some(place, SIMD_WIDTH)));
        }
    }
}

TARGET static void separable_products(const double *rows, ptrdiff_t stride, ptrdiff_t count, ptrdiff_t width,
                                      double factor, double *out) {
    ptrdiff_t first = 0;
    for (; first + 3 * SIMD_WIDTH <= width && first + 4 * SIMD_WIDTH != width; first += 3 * SIMD_WIDTH)
        products_of(3, rows, stride, count, first, factor, out);
    for (; first + 2 * SIMD_WIDTH <= width; first += 2 * SIMD_WIDTH)
        products_of(2, rows, stride, count, first, factor, out);
    if (first < width) products_of(1, rows, stride, count, first, factor, out);
}

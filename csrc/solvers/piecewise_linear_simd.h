/* The loops of piecewise_linear.h, vectorised over the terms. Included by simd_plain.c and simd_avx2.c. */
#define EACH(series) (series.step ? TAKE(series.values) : all(series.values[0]))
#define RESIDUAL(products) (TAKE(products) * t.factor + (t.common - EACH(t.offsets)))

TARGET static void piecewise_survey(ptrdiff_t n, const fp_kink_terms *terms, const double *nudges,
                                    double slack, double *residuals, double *sides, double *marks,
                                    double *slopes) {
    const fp_kink_terms t = *terms;
    const vec zero = all(0.0), one = all(1.0);
    ALONG(
        const vec residual = RESIDUAL(residuals) - TAKE(nudges), last = TAKE(sides);
        const vec fresh = if_below(zero, residual, one, -one);
        const vec side = if_below(last * residual, all(-slack), fresh, mad(one - last * last, fresh, last));
        SET(residuals, residual);
        SET(sides, side);
        SET(marks, if_below(side * last, one, one, TAKE(marks)));
        SET(slopes, if_below(zero, side, EACH(t.above), EACH(t.below)));
    )
}

TARGET static double piecewise_gap(ptrdiff_t n, const fp_kink_terms *terms, const double *products,
                                   const double *claimed, double *slopes) {
    const fp_kink_terms t = *terms;
    static const double ones[4] = {1.0, 1.0, 1.0, 1.0};
    vec gap = all(0.0);
    ALONG(
        const vec residual = RESIDUAL(products), low = EACH(t.below), high = EACH(t.above), given = TAKE(claimed);
        const vec slope = if_below(given, low, low, if_below(high, given, high, given));
        SET(slopes, slope);
        gap += (if_below(all(0.0), residual, high, low) - slope) * residual * some(ones, count);
    )
    return simd_sum(gap);
}

TARGET static double piecewise_sum(ptrdiff_t n, const double *values) {
    vec a = all(0.0), b = a, c = a, d = a;
    for (; n >= 4 * SIMD_WIDTH; n -= 4 * SIMD_WIDTH, values += 4 * SIMD_WIDTH) {
        a += some(values, SIMD_WIDTH), b += some(values + SIMD_WIDTH, SIMD_WIDTH);
        c += some(values + 2 * SIMD_WIDTH, SIMD_WIDTH), d += some(values + 3 * SIMD_WIDTH, SIMD_WIDTH);
    }
    ALONG(a += TAKE(values);)
    return simd_sum((a + b) + (c + d));
}

#undef EACH
#undef RESIDUAL

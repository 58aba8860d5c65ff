/* Helpers that vectorise a linear recursion over time. Included by each simd_*.c.
 *
 * The series is cut into consecutive segments, one for each lane, and all the segments advance together. */

#define HALF_LOG_TWO_PI 0.91893853320467274178
#ifdef __GNUC__
#define UNROLL _Pragma("GCC unroll 21")
#else
#define UNROLL
#endif

INLINE ptrdiff_t steps_of(ptrdiff_t n_periods) { return (n_periods + SIMD_WIDTH - 1) / SIMD_WIDTH; }

/* 1 in each lane whose segment has a row at this step, and 0 in the rest. */
INLINE vec counted(ptrdiff_t n_periods, ptrdiff_t step) {
    vec counts = all(1.0);
    for (int l = SIMD_WIDTH - 1; l > 0 && l * steps_of(n_periods) + step >= n_periods; l--)
        LANE(counts, l) = 0;
    return counts;
}

/* How many of a segment's last rows still affect its end, when each step multiplies the past by `decay`. */
INLINE ptrdiff_t remembered(double decay, ptrdiff_t steps) {
    const double rows = 3.0 + (sizeof(real) == sizeof(float) ? -20.0 : -50.0) / log(decay);
    return SIMD_WIDTH == 1 ? 0 : rows >= 3.0 && rows < (double)steps ? (ptrdiff_t)rows : steps;
}

INLINE double across(vec x) {
    double sum = 0.0;
    for (int l = 0; l < SIMD_WIDTH; l++) sum += LANE(x, l);
    return sum;
}

TARGET static void interleave(const double *values, ptrdiff_t n_periods, double *interleaved) {
    const ptrdiff_t steps = steps_of(n_periods);
    vec *out = (vec *)interleaved;
    for (ptrdiff_t step = 0; step < steps; step++) {
        vec row = all(0.0);
        if ((SIMD_WIDTH - 1) * steps + step < n_periods)
            for (int l = 0; l < SIMD_WIDTH; l++) LANE(row, l) = (real)values[l * steps + step];
        else
            for (int l = 0; l * steps + step < n_periods; l++) LANE(row, l) = (real)values[l * steps + step];
        out[step] = row;
    }
}

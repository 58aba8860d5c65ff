/* Macros for SIMD loops over arrays of n values. In the last vector, a lane past the end holds 0. */
#include <string.h>

INLINE vec some(const double *values, ptrdiff_t count) {
    vec v = all(0.0);
    if (count == SIMD_WIDTH) memcpy(&v, values, sizeof v);
    for (int l = 0; l < SIMD_WIDTH - 1; l++)
        if (l < count && count < SIMD_WIDTH) LANE(v, l) = values[l];
    return v;
}

INLINE void put_some(double *values, ptrdiff_t count, vec v) {
    if (count == SIMD_WIDTH) memcpy(values, &v, sizeof v);
    for (int l = 0; l < SIMD_WIDTH - 1; l++)
        if (l < count && count < SIMD_WIDTH) values[l] = LANE(v, l);
}

INLINE double simd_sum(vec v) {
    double total = LANE(v, 0);
    for (int l = 1; l < SIMD_WIDTH; l++) total += LANE(v, l);
    return total;
}

/* The body is compiled twice: for whole vectors, and for the rest. */
#define ALONG(...)                                                                   \
    ptrdiff_t j = 0;                                                                 \
    for (const ptrdiff_t count = SIMD_WIDTH; j + SIMD_WIDTH <= n; j += SIMD_WIDTH) { \
        __VA_ARGS__                                                                  \
    }                                                                                \
    for (const ptrdiff_t count = n % SIMD_WIDTH; count && j < n; j += SIMD_WIDTH) {  \
        __VA_ARGS__                                                                  \
    }
#define TAKE(values) some(values + j, count)
#define SET(values, v) put_some(values + j, count, v)
#define ADD_TO(values, v) SET(values, TAKE(values) + (v))

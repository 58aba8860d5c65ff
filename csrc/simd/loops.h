/* Loops with lanes along arrays of n values. Lanes past the last value hold 0. */
#include <string.h>

INLINE vec some(const double *values, ptrdiff_t count) {
    vec v = all(0.0);
    if (count == LANES) memcpy(&v, values, sizeof v);
    for (int l = 0; l < LANES - 1; l++)
        if (l < count && count < LANES) LANE(v, l) = values[l];
    return v;
}

INLINE void put_some(double *values, ptrdiff_t count, vec v) {
    if (count == LANES) memcpy(values, &v, sizeof v);
    for (int l = 0; l < LANES - 1; l++)
        if (l < count && count < LANES) values[l] = LANE(v, l);
}

INLINE double lanes_sum(vec v) {
    double total = LANE(v, 0);
    for (int l = 1; l < LANES; l++) total += LANE(v, l);
    return total;
}

/* The body is compiled twice: for whole vectors, and for the rest. */
#define ALONG(...)                                                         \
    ptrdiff_t j = 0;                                                       \
    for (const ptrdiff_t count = LANES; j + LANES <= n; j += LANES) {      \
        __VA_ARGS__                                                        \
    }                                                                      \
    for (const ptrdiff_t count = n % LANES; count && j < n; j += LANES) {  \
        __VA_ARGS__                                                        \
    }
#define TAKE(values) some(values + j, count)
#define SET(values, v) put_some(values + j, count, v)
#define ADD_TO(values, v) SET(values, TAKE(values) + (v))

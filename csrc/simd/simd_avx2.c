/* Compiles the *_simd.h headers for AVX2, with four doubles to a vector. See simd_plain.c. */
#include "backtest/ledger.h"
#include "models/likelihood.h"
#include "solvers/piecewise_linear.h"
#include "solvers/separable.h"

#if defined(__x86_64__) && (defined(__GNUC__) || defined(__clang__))
#include <immintrin.h>
#include <math.h>

#define SIMD_WIDTH 4
#define LANE(v, l) (v)[l]
#define TARGET __attribute__((target("avx2,fma")))
#define INLINE TARGET static inline __attribute__((always_inline))

typedef double real;
typedef double vec __attribute__((vector_size(32)));
typedef unsigned long long bits __attribute__((vector_size(32)));

INLINE vec all(double x) { return _mm256_set1_pd(x); }
INLINE vec mad(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }
INLINE vec if_below(vec a, vec b, vec yes, vec no) {
    return _mm256_blendv_pd(no, yes, _mm256_cmp_pd(a, b, _CMP_LT_OQ));
}
INLINE vec with_sign(vec size, vec sign) {
    return _mm256_or_pd(_mm256_andnot_pd(all(-0.0), size), _mm256_and_pd(all(-0.0), sign));
}
INLINE vec lesser(vec a, vec b) { return _mm256_min_pd(a, b); }
INLINE vec greater(vec a, vec b) { return _mm256_max_pd(a, b); }
INLINE vec root(vec x) { return _mm256_sqrt_pd(x); }
INLINE vec pushed(vec first, vec x) { return _mm256_blend_pd(_mm256_permute4x64_pd(x, 0x90), first, 1); }
INLINE vec gather(const double *const rows[SIMD_WIDTH], ptrdiff_t t) {
    return (vec){rows[0][t], rows[1][t], rows[2][t], rows[3][t]};
}

/* log 2 in two parts, the first so short that its product with an exponent is exact. */
#define LOG2_HIGH 0x1.62e42fee00000p-1
#define LOG2_LOW 0x1.a39ef35793c76p-33

/* x = 2^k m with m within sqrt(2) of 1, and log m = 2 atanh((m - 1) / (m + 1)) by its series.
 * NaN unless x is positive, finite and not subnormal. */
INLINE vec logarithm(vec x) {
    const bits one = (bits)all(1.0), field = ((bits)x + (one - (bits)all(0x1.6a09e667f3bcdp-1))) >> 52;
    const vec k = (vec)(field | (bits)all(0x1p52)) - (0x1p52 + 1023.0);
    const vec m = (vec)((bits)x - (field << 52) + one), s = (m - 1.0) / (m + 1.0), s2 = s * s, s4 = s2 * s2;
    vec even = all(2.0 / 21), odd = all(2.0 / 19);
    for (int i = 17; i > 1; i -= 4) {
        even = mad(even, s4, all(2.0 / i));
        odd = mad(odd, s4, all(2.0 / (i - 2)));
    }
    const vec result = mad(k, all(LOG2_HIGH), mad(s * s2, mad(even, s2, odd), mad(k, all(LOG2_LOW), s + s)));
    return if_below(x, all(0x1p-1022), all(NAN), if_below(x, all(INFINITY), result, all(NAN)));
}

/* x = k log 2 + r, and exp r by its series. For |x| < 700. */
INLINE vec exponential(vec x) {
    const vec shifted = mad(x, all(0x1.71547652b82fep0), all(0x1.8p52)), k = shifted - 0x1.8p52;
    const vec r = mad(k, all(-LOG2_LOW), mad(k, all(-LOG2_HIGH), x)), r2 = r * r;
    double factorial = 479001600.0; /* of 12 */
    vec even = all(1.0 / factorial), odd = all(1.0 / (13 * factorial));
    for (int i = 10; i >= 0; i -= 2) {
        factorial /= (i + 1) * (i + 2);
        even = mad(even, r2, all(1.0 / factorial));
        odd = mad(odd, r2, all(1.0 / ((i + 1) * factorial)));
    }
    return mad(odd, r, even) * (vec)(((bits)shifted << 52) + (bits)all(1.0));
}

#include "simd/loops.h"
#include "simd/segments.h"

#include "backtest/ledger_simd.h"
#include "models/clusters_simd.h"
#include "models/dcc_draws_simd.h"
#include "models/dcc_simd.h"
#include "models/garch_simd.h"
#include "models/garch11_simd.h"
#include "solvers/piecewise_linear_simd.h"
#include "solvers/separable_simd.h"

const fp_piecewise_linear fp_piecewise_linear_avx2 = {piecewise_survey, piecewise_gap, piecewise_sum};
const fp_separable fp_separable_avx2 = {separable_minimise, separable_products};
const fp_ledger fp_ledger_avx2 = {ledger_grow, ledger_attribute, ledger_rates, ledger_settle};
static const fp_segmented exact = {interleave, garch11, dcc};
const fp_likelihoods fp_likelihoods_avx2 = {
    SIMD_WIDTH, garch, correlate, nearest, &exact, &fp_segmented_avx2_single};
#endif

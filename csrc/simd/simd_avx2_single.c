/* Compiles the GARCH(1,1) and DCC likelihoods for AVX2 in single precision, with eight floats to a vector. */
#include "models/likelihood.h"

#if defined(__x86_64__) && (defined(__GNUC__) || defined(__clang__))
#include <immintrin.h>
#include <math.h>

#define SIMD_WIDTH 8
#define LANE(v, l) (v)[l]
#define TARGET __attribute__((target("avx2,fma")))
#define INLINE TARGET static inline __attribute__((always_inline))

typedef float real;
typedef float vec __attribute__((vector_size(32)));
typedef unsigned bits __attribute__((vector_size(32)));

INLINE vec all(double x) { return _mm256_set1_ps((float)x); }
INLINE vec mad(vec a, vec b, vec c) { return _mm256_fmadd_ps(a, b, c); }
INLINE vec if_below(vec a, vec b, vec yes, vec no) {
    return _mm256_blendv_ps(no, yes, _mm256_cmp_ps(a, b, _CMP_LT_OQ));
}
INLINE vec root(vec x) { return _mm256_sqrt_ps(x); }
INLINE vec pushed(vec first, vec x) {
    return _mm256_blend_ps(_mm256_permutevar8x32_ps(x, _mm256_setr_epi32(0, 0, 1, 2, 3, 4, 5, 6)), first, 1);
}

/* As in simd_avx2.c. */
INLINE vec logarithm(vec x) {
    const bits one = (bits)all(1.0), field = ((bits)x + (one - (bits)all(0x1.6a09e6p-1))) >> 23;
    const vec k = (vec)(field | (bits)all(0x1p23)) - all(0x1p23 + 127.0);
    const vec m = (vec)((bits)x - (field << 23) + one), s = (m - 1.0f) / (m + 1.0f), s2 = s * s;
    vec series = all(2.0 / 9);
    for (int i = 7; i > 0; i -= 2) series = mad(series, s2, all(2.0 / i));
    const vec result = mad(k, all(0.69314718055994531), s * series);
    return if_below(x, all(0x1p-126), all(NAN), if_below(x, all(INFINITY), result, all(NAN)));
}

#include "simd/segments.h"

#include "models/dcc_simd.h"
#include "models/garch11_simd.h"

const fp_segmented fp_segmented_avx2_single = {interleave, garch11, dcc};
#endif

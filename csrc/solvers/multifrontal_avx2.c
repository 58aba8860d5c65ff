/* Compiles the multifrontal routines for AVX2. */
#include "solvers/multifrontal.h"

#ifdef FP_MULTIFRONTAL_AVX2
#include <immintrin.h>

#define SIMD_WIDTH 4
#define TARGET __attribute__((target("avx2,fma")))
#define INLINE TARGET static inline __attribute__((always_inline))
#define MAD __builtin_fma

typedef double vec __attribute__((vector_size(32), aligned(8), may_alias));

INLINE vec all(double x) { return _mm256_set1_pd(x); }
INLINE vec mad(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }
INLINE double total(vec v) {
    const __m128d half = _mm256_castpd256_pd128(v) + _mm256_extractf128_pd(v, 1);
    return half[0] + half[1];
}

#include "solvers/multifrontal_dense.h"
#include "solvers/multifrontal_factor.h"
#include "solvers/multifrontal_slacks.h"
#include "solvers/multifrontal_solve.h"

const fp_multifrontal fp_multifrontal_avx2 = {
    factor, sweep, predict, survey, correct, centre, finish, measure};
#endif

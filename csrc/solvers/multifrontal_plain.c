/* Compiles the multifrontal routines for any CPU, with two doubles to a vector where the compiler has
 * them. */
#include "solvers/multifrontal.h"

#define TARGET
#define MAD(a, b, c) ((a) * (b) + (c))
#ifdef _MSC_VER
#define SIMD_WIDTH 1
#define INLINE static __forceinline
typedef double vec;
INLINE vec all(double x) { return x; }
INLINE double total(vec v) { return v; }
#else
#define SIMD_WIDTH 2
#define INLINE static inline __attribute__((always_inline))
typedef double vec __attribute__((vector_size(16), aligned(8), may_alias));
INLINE vec all(double x) { return (vec){x, x}; }
INLINE double total(vec v) { return v[0] + v[1]; }
#endif
INLINE vec mad(vec a, vec b, vec c) { return a * b + c; }

#include "solvers/multifrontal_dense.h"
#include "solvers/multifrontal_factor.h"
#include "solvers/multifrontal_slacks.h"
#include "solvers/multifrontal_solve.h"

const fp_multifrontal fp_multifrontal_plain = {
    factor, sweep, predict, survey, correct, centre, finish, measure};

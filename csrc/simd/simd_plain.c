/* Compiles the *_simd.h headers as scalar C, for any CPU.
 *
 * Those headers are written against the type `vec` and the few operations on it that each simd_*.c
 * defines. `all` broadcasts a number, `mad` is a * b + c, and `if_below` is a < b ? yes : no, in each
 * lane. */
#include <math.h>

#include "backtest/ledger.h"
#include "models/likelihood.h"
#include "solvers/piecewise_linear.h"
#include "solvers/separable.h"

#define SIMD_WIDTH 1
#define LANE(v, l) (v)
#define TARGET
#ifdef _MSC_VER
#define INLINE static __forceinline
#else
#define INLINE static inline __attribute__((always_inline))
#endif

typedef double real, vec;

INLINE vec all(double x) { return x; }
INLINE vec mad(vec a, vec b, vec c) { return a * b + c; }
INLINE vec if_below(vec a, vec b, vec yes, vec no) { return a < b ? yes : no; }
INLINE vec with_sign(vec size, vec sign) { return copysign(size, sign); }
INLINE vec lesser(vec a, vec b) { return a < b ? a : b; }
INLINE vec greater(vec a, vec b) { return a > b ? a : b; }
INLINE vec root(vec x) { return sqrt(x); }
INLINE vec logarithm(vec x) { return log(x); }
INLINE vec exponential(vec x) { return exp(x); }
INLINE vec pushed(vec first, vec x) { return (void)x, first; } /* x shifted up a lane; `first` in lane 0 */
INLINE vec gather(const double *const rows[SIMD_WIDTH], ptrdiff_t t) { return rows[0][t]; }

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

const fp_piecewise_linear fp_piecewise_linear_plain = {piecewise_survey, piecewise_gap, piecewise_sum};
const fp_separable fp_separable_plain = {separable_minimise, separable_products};
const fp_ledger fp_ledger_plain = {ledger_grow, ledger_attribute, ledger_rates, ledger_settle};
static const fp_segmented exact = {interleave, garch11, dcc};
const fp_likelihoods fp_likelihoods_plain = {SIMD_WIDTH, garch, correlate, nearest, &exact, NULL};

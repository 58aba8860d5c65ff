/* The dense loops of vector.h, in plain C and in AVX2, and the detection of the CPU's features. */
#include "simd/vector.h"

#include <math.h>

/* Finds the next four rows of non-zero weight from *next on, and returns how many there were.
 * Missing ones repeat the first row with weight zero. */
static inline int next_four(const double *rows, ptrdiff_t stride, ptrdiff_t m, const double *weights,
                            ptrdiff_t *next, const double *row[4], double weight[4]) {
    int found = 0;
    ptrdiff_t i = *next;
    for (; i < m && found < 4; i++) {
        if (weights[i] != 0.0) {
            row[found] = rows + i * stride;
            weight[found++] = weights[i];
        }
    }
    *next = i;
    for (int k = found; found && k < 4; k++) {
        row[k] = row[0];
        weight[k] = 0.0;
    }
    return found;
}

/* Plain C, which the compiler vectorises for the baseline (SSE2, NEON). */

static void dots_plain(const double *rows, ptrdiff_t stride, ptrdiff_t m, ptrdiff_t n, const double *x,
                       double *out) {
    for (ptrdiff_t i = 0; i < m; i++) {
        const double *row = rows + i * stride;
        double sum[4] = {0.0, 0.0, 0.0, 0.0};
        ptrdiff_t j = 0;
        for (; j + 4 <= n; j += 4)
            for (int k = 0; k < 4; k++) sum[k] += row[j + k] * x[j + k];
        for (; j < n; j++) sum[0] += row[j] * x[j];
        out[i] = (sum[0] + sum[2]) + (sum[1] + sum[3]);
    }
}

static void combine_plain(const double *rows, ptrdiff_t stride, ptrdiff_t m, ptrdiff_t n, const double *weights,
                          double *__restrict out) {
    const double *r[4];
    double w[4];
    ptrdiff_t next = 0;
    while (next_four(rows, stride, m, weights, &next, r, w))
        for (ptrdiff_t j = 0; j < n; j++)
            out[j] += (w[0] * r[0][j] + w[1] * r[1][j]) + (w[2] * r[2][j] + w[3] * r[3][j]);
}

static void outer_plain(double *__restrict rows, ptrdiff_t stride, ptrdiff_t m, ptrdiff_t n,
                        const double *weights, const double *x) {
    for (ptrdiff_t i = 0; i < m; i++) {
        const double weight = weights[i];
        if (weight == 0.0) continue;
        for (ptrdiff_t j = 0; j < n; j++) rows[i * stride + j] += weight * x[j];
    }
}

static int within_plain(const double *values, ptrdiff_t n, double low, double high) {
    double outside[8] = {0.0}; /* separate counts, which the compiler keeps in SIMD registers */
    ptrdiff_t i = 0;
    for (; i + 8 <= n; i += 8)
        for (int k = 0; k < 8; k++) outside[k] += (values[i + k] >= low) & (values[i + k] <= high) ? 0.0 : 1.0;
    int inside = 1;
    for (; i < n; i++) inside &= (values[i] >= low) & (values[i] <= high);
    for (int k = 0; k < 8; k++) inside &= outside[k] == 0.0;
    return inside;
}

static ptrdiff_t at_most_plain(const double *values, ptrdiff_t n, double limit, double *out) {
    ptrdiff_t count = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        out[count] = values[i];
        count += values[i] <= limit;
    }
    return count;
}

static void transpose_plain(const double *rows, ptrdiff_t stride, const ptrdiff_t *picks, ptrdiff_t m, ptrdiff_t n,
                            double *__restrict out) {
    for (ptrdiff_t i = 0; i < m; i++) {
        const double *row = rows + (picks ? picks[i] : i) * stride;
        for (ptrdiff_t j = 0; j < n; j++) out[j * m + i] = row[j];
    }
}

static inline void totals_plain(const double *rows, ptrdiff_t m, ptrdiff_t n, const double *centre,
                                double *__restrict sums, double *__restrict sizes) {
    for (; m >= 4; m -= 4, rows += 4 * n) {
        for (ptrdiff_t j = 0; j < n; j++) {
            const double a = rows[j], b = rows[n + j], c = rows[2 * n + j], d = rows[3 * n + j];
            sums[j] += ((a - centre[j]) + (b - centre[j])) + ((c - centre[j]) + (d - centre[j]));
            sizes[j] += (fabs(a) + fabs(b)) + (fabs(c) + fabs(d));
        }
    }
    for (; m > 0; m--, rows += n)
        for (ptrdiff_t j = 0; j < n; j++) sums[j] += rows[j] - centre[j], sizes[j] += fabs(rows[j]);
}

static const fp_vector plain = {
    "plain", dots_plain, combine_plain, outer_plain, within_plain, at_most_plain, transpose_plain,
    totals_plain, &fp_piecewise_linear_plain, &fp_likelihoods_plain, &fp_ledger_plain, &fp_separable_plain};

#if defined(__x86_64__) && (defined(__GNUC__) || defined(__clang__))
#define FP_AVX2 __attribute__((target("avx2,fma")))
#include <cpuid.h>
#include <immintrin.h>

/* CPUID alone is not enough: the operating system must also save the wide registers. */
static int has_avx2(void) {
    unsigned a, b, c, d;
    const unsigned needed = bit_OSXSAVE | bit_AVX | bit_FMA;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed) return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & 6) != 6) return 0;
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}

FP_AVX2 static inline __m256i prefix_mask(ptrdiff_t count) {
    return _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), _mm256_setr_epi64x(0, 1, 2, 3));
}

FP_AVX2 static inline __m256d dots_of_four(const double *r0, const double *r1, const double *r2,
                                           const double *r3, ptrdiff_t n, const double *x) {
    __m256d s0 = _mm256_setzero_pd(), s1 = s0, s2 = s0, s3 = s0;
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4) {
        const __m256d v = _mm256_loadu_pd(x + j);
        s0 = _mm256_fmadd_pd(_mm256_loadu_pd(r0 + j), v, s0);
        s1 = _mm256_fmadd_pd(_mm256_loadu_pd(r1 + j), v, s1);
        s2 = _mm256_fmadd_pd(_mm256_loadu_pd(r2 + j), v, s2);
        s3 = _mm256_fmadd_pd(_mm256_loadu_pd(r3 + j), v, s3);
    }
    if (j < n) {
        const __m256i mask = prefix_mask(n - j);
        const __m256d v = _mm256_maskload_pd(x + j, mask);
        s0 = _mm256_fmadd_pd(_mm256_maskload_pd(r0 + j, mask), v, s0);
        s1 = _mm256_fmadd_pd(_mm256_maskload_pd(r1 + j, mask), v, s1);
        s2 = _mm256_fmadd_pd(_mm256_maskload_pd(r2 + j, mask), v, s2);
        s3 = _mm256_fmadd_pd(_mm256_maskload_pd(r3 + j, mask), v, s3);
    }
    const __m256d low = _mm256_hadd_pd(s0, s1), high = _mm256_hadd_pd(s2, s3);
    return _mm256_add_pd(_mm256_permute2f128_pd(low, high, 0x21), _mm256_blend_pd(low, high, 12));
}

/* Sums in the same order as dots_of_four, so equal rows give equal sums and ties stay ties. */
FP_AVX2 static inline double dot_of_one(const double *row, ptrdiff_t n, const double *x) {
    __m256d sum = _mm256_setzero_pd();
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4) sum = _mm256_fmadd_pd(_mm256_loadu_pd(row + j), _mm256_loadu_pd(x + j), sum);
    if (j < n) {
        const __m256i mask = prefix_mask(n - j);
        sum = _mm256_fmadd_pd(_mm256_maskload_pd(row + j, mask), _mm256_maskload_pd(x + j, mask), sum);
    }
    const __m128d pairs = _mm_hadd_pd(_mm256_castpd256_pd128(sum), _mm256_extractf128_pd(sum, 1));
    return _mm_cvtsd_f64(_mm_add_sd(pairs, _mm_unpackhi_pd(pairs, pairs)));
}

FP_AVX2 static void dots_avx2(const double *rows, ptrdiff_t stride, ptrdiff_t m, ptrdiff_t n, const double *x,
                              double *out) {
    ptrdiff_t i = 0;
    for (; i + 4 <= m; i += 4) {
        const double *r = rows + i * stride;
        _mm256_storeu_pd(out + i, dots_of_four(r, r + stride, r + 2 * stride, r + 3 * stride, n, x));
    }
    for (; i < m; i++) out[i] = dot_of_one(rows + i * stride, n, x);
}

FP_AVX2 static inline void add_four(const double *rows, ptrdiff_t stride, ptrdiff_t n, const ptrdiff_t at[4],
                                    const double w[4], double *out) {
    const double *r0 = rows + at[0] * stride, *r1 = rows + at[1] * stride;
    const double *r2 = rows + at[2] * stride, *r3 = rows + at[3] * stride;
    const __m256d w0 = _mm256_set1_pd(w[0]), w1 = _mm256_set1_pd(w[1]);
    const __m256d w2 = _mm256_set1_pd(w[2]), w3 = _mm256_set1_pd(w[3]);
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4) {
        __m256d sum = _mm256_fmadd_pd(_mm256_loadu_pd(r0 + j), w0, _mm256_loadu_pd(out + j));
        sum = _mm256_fmadd_pd(_mm256_loadu_pd(r1 + j), w1, sum);
        sum = _mm256_fmadd_pd(_mm256_loadu_pd(r2 + j), w2, sum);
        _mm256_storeu_pd(out + j, _mm256_fmadd_pd(_mm256_loadu_pd(r3 + j), w3, sum));
    }
    for (; j < n; j++)
        out[j] = __builtin_fma(r3[j], w[3], __builtin_fma(r2[j], w[2],
                 __builtin_fma(r1[j], w[1], __builtin_fma(r0[j], w[0], out[j]))));
}

/* A tail's weights are mostly zero, in no order that a branch could learn. So they are found as bits. */
FP_AVX2 static void combine_avx2(const double *rows, ptrdiff_t stride, ptrdiff_t m, ptrdiff_t n,
                                 const double *weights, double *out) {
    ptrdiff_t at[4];
    double w[4];
    int found = 0;
    for (ptrdiff_t first = 0; first < m; first += 64) {
        const int count = m - first < 64 ? (int)(m - first) : 64;
        unsigned long long used = 0;
        int k = 0;
        for (; k + 4 <= count; k += 4) {
            const __m256d some = _mm256_cmp_pd(_mm256_loadu_pd(weights + first + k), _mm256_setzero_pd(), _CMP_NEQ_UQ);
            used |= (unsigned long long)_mm256_movemask_pd(some) << k;
        }
        for (; k < count; k++) used |= (unsigned long long)(weights[first + k] != 0.0) << k;
        for (; used; used &= used - 1) {
            at[found] = first + __builtin_ctzll(used);
            w[found] = weights[at[found]];
            if (++found == 4) add_four(rows, stride, n, at, w, out), found = 0;
        }
    }
    if (!found) return;
    for (int k = found; k < 4; k++) at[k] = at[0], w[k] = 0.0;
    add_four(rows, stride, n, at, w, out);
}

FP_AVX2 static void outer_avx2(double *rows, ptrdiff_t stride, ptrdiff_t m, ptrdiff_t n, const double *weights,
                               const double *x) {
    for (ptrdiff_t i = 0; i < m; i++) {
        const double weight = weights[i];
        if (weight == 0.0) continue;
        double *row = rows + i * stride;
        const __m256d w = _mm256_set1_pd(weight);
        ptrdiff_t j = 0;
        for (; j + 4 <= n; j += 4)
            _mm256_storeu_pd(row + j, _mm256_fmadd_pd(_mm256_loadu_pd(x + j), w, _mm256_loadu_pd(row + j)));
        for (; j < n; j++) row[j] = __builtin_fma(x[j], weight, row[j]);
    }
}

FP_AVX2 static int within_avx2(const double *values, ptrdiff_t n, double low, double high) {
    const __m256d lows = _mm256_set1_pd(low), highs = _mm256_set1_pd(high);
    __m256d below = _mm256_setzero_pd(), above = below;
    const ptrdiff_t quarter = n / 16 * 4; /* four streams keep more of the memory's loads in flight */
    for (const double *at = values; at < values + quarter; at += 4) {
        for (int half = 0; half < 2; half++) {
            const __m256d a = _mm256_loadu_pd(at + 2 * half * quarter);
            const __m256d b = _mm256_loadu_pd(at + (2 * half + 1) * quarter);
            /* With a NaN, min and max give their second argument, so each test sees that of one side. */
            below = _mm256_or_pd(below, _mm256_cmp_pd(_mm256_min_pd(a, b), lows, _CMP_NGE_UQ));
            above = _mm256_or_pd(above, _mm256_cmp_pd(_mm256_max_pd(b, a), highs, _CMP_NLE_UQ));
        }
    }
    int inside = !_mm256_movemask_pd(_mm256_or_pd(below, above));
    for (ptrdiff_t i = 4 * quarter; i < n; i++) inside &= (values[i] >= low) & (values[i] <= high);
    return inside;
}

FP_AVX2 static ptrdiff_t at_most_avx2(const double *values, ptrdiff_t n, double limit, double *out) {
#define SHUFFLE(a, b, c, d) {2 * a, 2 * a + 1, 2 * b, 2 * b + 1, 2 * c, 2 * c + 1, 2 * d, 2 * d + 1}
    /* For each mask, the shuffle that moves the selected values to the start, and their number. */
    static const int shuffles[16][8] = {
        SHUFFLE(0, 0, 0, 0), SHUFFLE(0, 0, 0, 0), SHUFFLE(1, 0, 0, 0), SHUFFLE(0, 1, 0, 0),
        SHUFFLE(2, 0, 0, 0), SHUFFLE(0, 2, 0, 0), SHUFFLE(1, 2, 0, 0), SHUFFLE(0, 1, 2, 0),
        SHUFFLE(3, 0, 0, 0), SHUFFLE(0, 3, 0, 0), SHUFFLE(1, 3, 0, 0), SHUFFLE(0, 1, 3, 0),
        SHUFFLE(2, 3, 0, 0), SHUFFLE(0, 2, 3, 0), SHUFFLE(1, 2, 3, 0), SHUFFLE(0, 1, 2, 3)};
    static const unsigned char counts[16] = {0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4};
#undef SHUFFLE
    const __m256d ceiling = _mm256_set1_pd(limit);
    ptrdiff_t i = 0, count = 0;
    for (; i + 4 <= n; i += 4) {
        const __m256d v = _mm256_loadu_pd(values + i);
        const int mask = _mm256_movemask_pd(_mm256_cmp_pd(v, ceiling, _CMP_LE_OQ));
        const __m256i shuffle = _mm256_loadu_si256((const __m256i *)shuffles[mask]);
        _mm256_storeu_pd(out + count,
                         _mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(v), shuffle)));
        count += counts[mask];
    }
    for (; i < n; i++) {
        out[count] = values[i];
        count += values[i] <= limit;
    }
    return count;
}

FP_AVX2 static void transpose_avx2(const double *rows, ptrdiff_t stride, const ptrdiff_t *picks, ptrdiff_t m,
                                   ptrdiff_t n, double *out) {
    if (m < 4 || n < 4) {
        transpose_plain(rows, stride, picks, m, n, out);
        return;
    }
    for (ptrdiff_t down = 0; down < m; down += 4) { /* the last block of four overlaps the one before */
        const ptrdiff_t i = down < m - 4 ? down : m - 4;
        const double *r[4];
        for (int k = 0; k < 4; k++) r[k] = rows + (picks ? picks[i + k] : i + k) * stride;
        for (ptrdiff_t across = 0; across < n; across += 2) {
            const ptrdiff_t j = across < n - 2 ? across : n - 2;
            const __m256d even = _mm256_loadu2_m128d(r[2] + j, r[0] + j), odd = _mm256_loadu2_m128d(r[3] + j, r[1] + j);
            _mm256_storeu_pd(out + j * m + i, _mm256_unpacklo_pd(even, odd));
            _mm256_storeu_pd(out + (j + 1) * m + i, _mm256_unpackhi_pd(even, odd));
        }
    }
}

FP_AVX2 __attribute__((flatten)) static void totals_avx2(const double *rows, ptrdiff_t m, ptrdiff_t n,
                                                         const double *centre, double *sums, double *sizes) {
    totals_plain(rows, m, n, centre, sums, sizes);
}

static const fp_vector avx2 = {
    "avx2", dots_avx2, combine_avx2, outer_avx2, within_avx2, at_most_avx2, transpose_avx2,
    totals_avx2, &fp_piecewise_linear_avx2, &fp_likelihoods_avx2, &fp_ledger_avx2, &fp_separable_avx2};
#endif

const fp_vector *fp_vector_path(int number) {
    if (number == 0) return &plain;
#ifdef FP_AVX2
    if (number == 1 && has_avx2()) return &avx2;
#endif
    return NULL;
}

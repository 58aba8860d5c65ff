/* Small dense matrix loops for the multifrontal method. A length called `whole` is a multiple of 4. */
#include <math.h>
#include <string.h>

#define AT(pointer) (*(vec *)(pointer))
#define EACH(k, count) for (ptrdiff_t k = 0; k < (count); k++)

INLINE ptrdiff_t padded(ptrdiff_t count) { return (count + 3) & ~(ptrdiff_t)3; }

INLINE void clear(double *out, ptrdiff_t count) { memset(out, 0, (size_t)count * sizeof(double)); }

INLINE void add_whole(double *out, double weight, const double *row, ptrdiff_t whole) {
    const vec w = all(weight);
    for (ptrdiff_t j = 0; j < whole; j += SIMD_WIDTH) AT(out + j) = mad(w, AT(row + j), AT(out + j));
}

INLINE void add_times(double *out, double weight, const double *row, ptrdiff_t count) {
    add_whole(out, weight, row, count & ~(ptrdiff_t)3);
    for (ptrdiff_t j = count & ~(ptrdiff_t)3; j < count; j++) out[j] = MAD(weight, row[j], out[j]);
}

INLINE double dot_whole(const double *a, const double *b, ptrdiff_t whole) {
    vec even = all(0.0), odd = even;
    ptrdiff_t j = 0;
    for (; j + 2 * SIMD_WIDTH <= whole; j += 2 * SIMD_WIDTH) {
        even = mad(AT(a + j), AT(b + j), even);
        odd = mad(AT(a + j + SIMD_WIDTH), AT(b + j + SIMD_WIDTH), odd);
    }
    if (j < whole) even = mad(AT(a + j), AT(b + j), even);
    return total(even + odd);
}

INLINE double dot(const double *a, const double *b, ptrdiff_t count) {
    double rest = 0.0;
    for (ptrdiff_t j = count & ~(ptrdiff_t)3; j < count; j++) rest = MAD(a[j], b[j], rest);
    return dot_whole(a, b, count & ~(ptrdiff_t)3) + rest;
}

/* Four rows: out[r] = from[r] + sign * sum over k of left[k][r] * right[k], to a little past `count` values.
 * The rows of `left` are `apart`, and all others `stride`. The sums have names, or gcc keeps them in memory. */
TARGET static void four_rows(double *out, const double *from, double sign, const double *left, ptrdiff_t apart,
                             const double *right, ptrdiff_t stride, ptrdiff_t depth, ptrdiff_t count) {
    const vec s = all(sign);
    for (ptrdiff_t j = 0; j < count; j += 2 * SIMD_WIDTH) {
        vec a0 = all(0.0), a1 = a0, a2 = a0, a3 = a0, b0 = a0, b1 = a0, b2 = a0, b3 = a0;
        const double *l = left, *r = right + j;
        for (ptrdiff_t k = 0; k < depth; k++, l += apart, r += stride) {
            const vec a = AT(r), b = AT(r + SIMD_WIDTH);
            const vec w0 = all(l[0]), w1 = all(l[1]), w2 = all(l[2]), w3 = all(l[3]);
            a0 = mad(w0, a, a0), b0 = mad(w0, b, b0), a1 = mad(w1, a, a1), b1 = mad(w1, b, b1);
            a2 = mad(w2, a, a2), b2 = mad(w2, b, b2), a3 = mad(w3, a, a3), b3 = mad(w3, b, b3);
        }
#define PUT(sum, at) AT(out + (at)) = mad(s, sum, AT(from + (at)))
        PUT(a0, j), PUT(b0, j + SIMD_WIDTH), PUT(a1, stride + j), PUT(b1, stride + j + SIMD_WIDTH);
        PUT(a2, 2 * stride + j), PUT(b2, 2 * stride + j + SIMD_WIDTH);
        PUT(a3, 3 * stride + j), PUT(b3, 3 * stride + j + SIMD_WIDTH);
#undef PUT
    }
}

/* out[r] = x . rows[r], for `count` rows of `whole` values. It reads and writes up to three rows more. */
INLINE void dots(const double *rows, ptrdiff_t count, ptrdiff_t whole, const double *x, double *out) {
    for (ptrdiff_t r = 0; r < count; r += 4, rows += 4 * whole) {
        vec a = all(0.0), b = a, c = a, d = a;
        for (ptrdiff_t j = 0; j < whole; j += SIMD_WIDTH) {
            const vec v = AT(x + j);
            a = mad(v, AT(rows + j), a), b = mad(v, AT(rows + whole + j), b);
            c = mad(v, AT(rows + 2 * whole + j), c), d = mad(v, AT(rows + 3 * whole + j), d);
        }
        out[r] = total(a), out[r + 1] = total(b), out[r + 2] = total(c), out[r + 3] = total(d);
    }
}

/* The rows of a front's `packed`, which has a column for each variable of the diagonal block. They hold:
 * the inverse of the diagonal, or 0 for a deferred pivot; the entry that couples variable i to position i;
 * what forward substitution saves for back substitution; and the entries for each further position of the
 * matrix, and then for each wide row. */
enum { INVERSES, COUPLINGS, SAVED, DENSE };

/* The position of row DENSE + r. Deferred pivots follow the matrix's own unknowns, and wide rows follow
 * them. */
INLINE ptrdiff_t dense_position(const fp_front *front, ptrdiff_t r) {
    return front->n_diagonal + r + (front->n_diagonal + r >= front->held ? front->n_deferred : 0);
}

/* Simulates DCC: turns uncorrelated draws into correlated shocks, with one path in each lane.
 *
 * Matrices are packed lower triangles. Included by simd_plain.c and simd_avx2.c. */

/* Cholesky's factor of q, with a column of zeros where q is singular. Two columns are made at a time, so that
 * each value read from a row serves both. */
INLINE void cholesky(const vec *__restrict q, ptrdiff_t n, vec *__restrict factor) {
    const vec zero = all(0.0);
    for (ptrdiff_t j = 0; j < n; j += 2) {
        const int pair = j + 1 < n;
        vec *one = factor + FP_AT(j, 0), *two = pair ? one + j + 1 : one;
        vec first = q[FP_AT(j, j)], cross = q[FP_AT(j + pair, j)], second = q[FP_AT(j + pair, j + pair)];
        for (ptrdiff_t k = 0; k < j; k++) {
            first = mad(-one[k], one[k], first);
            cross = mad(-one[k], two[k], cross);
            second = mad(-two[k], two[k], second);
        }
        const vec by_first = if_below(1e-12 * q[FP_AT(j, j)], first, 1.0 / root(first), zero);
        one[j] = first * by_first;
        if (!pair) break;
        two[j] = cross *= by_first;
        second = mad(-cross, cross, second);
        const vec by_second = if_below(1e-12 * q[FP_AT(j + 1, j + 1)], second, 1.0 / root(second), zero);
        two[j + 1] = second * by_second;
        for (ptrdiff_t i = j + 2, at = FP_AT(i, 0); i < n; at += ++i) {
            vec *row = factor + at, x = q[at + j], y = q[at + j + 1], x_odd = zero, y_odd = zero;
            for (ptrdiff_t k = 0; k < j; k += 2) {
                x = mad(-row[k], one[k], x), x_odd = mad(-row[k + 1], one[k + 1], x_odd);
                y = mad(-row[k], two[k], y), y_odd = mad(-row[k + 1], two[k + 1], y_odd);
            }
            row[j] = x = (x + x_odd) * by_first;
            row[j + 1] = mad(-x, cross, y + y_odd) * by_second;
        }
    }
}

TARGET static int correlate(const fp_draw_job *job, double *space, fp_watch *watch) {
    const ptrdiff_t n = job->n_assets, cells = FP_AT(n, 0), horizon = job->horizon;
    vec *first = (vec *)space, *first_root = first + cells, *q = first_root + cells, *later_root = q + cells;
    vec *draw = later_root + cells, *z = draw + n, *falls = z + n;
    const vec b = all(job->b);
    const int moving = job->a != 0.0 || job->b != 0.0 || job->g != 0.0;
    for (ptrdiff_t i = 0; i < n; i++)
        for (ptrdiff_t j = 0; j <= i; j++) first[FP_AT(i, j)] = all(job->start[i * n + j]);
    cholesky(first, n, first_root);
    for (ptrdiff_t path = 0; path < job->n_paths; path += SIMD_WIDTH) {
        const vec *now = first, *factor = first_root;
        const double *draws[SIMD_WIDTH];
        for (int l = 0; l < SIMD_WIDTH; l++)
            draws[l] = job->draws + (path + l < job->n_paths ? path + l : path) * horizon * n;
        for (ptrdiff_t t = 0; t < horizon; t++) {
            for (ptrdiff_t i = 0; i < n; i++) draw[i] = gather(draws, t * n + i);
            for (ptrdiff_t i = 0, at = 0; i < n; at += ++i) {
                vec sum = all(0.0);
                for (ptrdiff_t k = 0; k <= i; k++) sum = mad(factor[at + k], draw[k], sum);
                z[i] = sum / root(now[at + i]);
                falls[i] = if_below(z[i], all(0.0), z[i], all(0.0));
                for (int l = 0; l < SIMD_WIDTH && path + l < job->n_paths; l++)
                    job->shocks[(i * job->n_paths + path + l) * horizon + t] = LANE(z[i], l);
            }
            if (fp_stopped(watch, cells + 20)) return -1;
            if (!moving || t + 1 == horizon) continue;
            for (ptrdiff_t i = 0, at = 0; i < n; at += ++i) {
                const vec up = job->a * z[i], down = job->g * falls[i];
                for (ptrdiff_t j = 0; j <= i; j++)
                    q[at + j] = mad(down, falls[j], mad(up, z[j], mad(b, now[at + j], all(job->intercept[i * n + j]))));
            }
            cholesky(q, n, later_root);
            now = q, factor = later_root;
            if (fp_stopped(watch, cells * n / 3)) return -1;
        }
    }
    return 0;
}

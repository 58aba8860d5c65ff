/* The assignment step of k-means: the two nearest centres of each chosen row, with one row in each lane.
 *
 * Included by simd_plain.c and simd_avx2.c. */

#ifdef __GNUC__
#define FETCH(address) __builtin_prefetch(address)
#else
#define FETCH(address) ((void)0)
#endif
#define AHEAD 16 /* rows fetched before they are needed */

typedef struct {
    vec best, second, label;
} ranking;

/* Ranks `width` centres from `first` on, by half their squared length less their product with the row. */
INLINE ranking ranked(ranking so_far, const fp_nearest_job *job, const vec *row, ptrdiff_t first, int width) {
    const double *centres[8];
    vec values[8];
    UNROLL for (int j = 0; j < width; j++) {
        centres[j] = job->centres + (first + j < job->k ? first + j : first) * job->n;
        values[j] = all(first + j < job->k ? job->halves[first + j] : INFINITY);
    }
    for (ptrdiff_t i = 0; i < job->n; i++)
        UNROLL for (int j = 0; j < width; j++) values[j] = mad(-row[i], all(centres[j][i]), values[j]);
    UNROLL for (int j = 0; j < width; j++) {
        so_far.label = if_below(values[j], so_far.best, all((double)(first + j)), so_far.label);
        so_far.second = lesser(so_far.second, greater(so_far.best, values[j]));
        so_far.best = lesser(so_far.best, values[j]);
    }
    return so_far;
}

TARGET static void nearest(const fp_nearest_job *job, ptrdiff_t start, ptrdiff_t stop, double *space) {
    vec *row = (vec *)space;
    for (ptrdiff_t at = start; at < stop; at += SIMD_WIDTH) {
        const double *rows[SIMD_WIDTH], *norms[SIMD_WIDTH];
        for (int l = 0; l < SIMD_WIDTH; l++) {
            const ptrdiff_t chosen = job->chosen[at + l < stop ? at + l : at];
            const ptrdiff_t later = job->chosen[at + l + AHEAD < job->count ? at + l + AHEAD : at];
            rows[l] = job->rows + chosen * job->n, norms[l] = job->norms + chosen;
            for (ptrdiff_t i = 0; i < job->n && i < 32; i += 8) FETCH(job->rows + later * job->n + i);
            FETCH(job->rows + (later + 1) * job->n - 1), FETCH(job->norms + later);
        }
        for (ptrdiff_t i = 0; i < job->n; i++) row[i] = gather(rows, i);
        ranking found = {all(INFINITY), all(INFINITY), all(0.0)};
        for (ptrdiff_t first = 0; first < job->k; first += 8)
            found = job->k - first > 4 ? ranked(found, job, row, first, 8) : ranked(found, job, row, first, 4);
        const vec norm = gather(norms, 0), two = all(2.0), zero = all(0.0);
        const vec lead = root(greater(mad(two, found.second, norm), zero)) - root(greater(mad(two, found.best, norm), zero));
        for (int l = 0; l < SIMD_WIDTH; l++)
            job->labels[at - start + l] = (ptrdiff_t)LANE(found.label, l), job->leads[at - start + l] = LANE(lead, l);
    }
}

/* One pass over the dates gives a DCC log-likelihood with its exact gradient. Included by each lanes_*.c.
 *
 * With z the shocks and n = min(z, 0), Q = target + a S + g N, where
 *     S <- z z' - target + b S        N <- n n' - negative_target + b N        D <- a S + g N + b D
 * and D is Q's derivative in b. The dates are cut into one stretch per lane. The recursions are linear, so
 * weighted sums over each stretch tell where the next one starts.
 * Matrices are packed lower triangles. */

typedef struct {
    vec *q, *s, *n, *d;
} dcc_state;

/* What sweeping up to four pivots adds to the rest of a matrix: to the cell (i, j), the product of row i's
 * `ratios` with row j's `entries`. */
typedef struct {
    vec ratios[4], entries[4];
} dcc_row;

INLINE vec added(vec cell, const vec *ratios, const vec *entries, int rank) {
    for (int r = 0; r < rank; r++) cell = mad(ratios[r], entries[r], cell);
    return cell;
}

/* Sweeps the pivots k and k + 1 in their own rows and columns, leaves the rest to `rows`, and returns their
 * determinant. `rank` pivots are waiting there already. */
INLINE vec sweep_pair(vec *__restrict q, ptrdiff_t side, ptrdiff_t k, dcc_row *__restrict rows, int rank) {
    vec *upper = q + FP_AT(k, 0), *lower = upper + k + 1;
    const vec first[2] = {rows[k].entries[0], rows[k].entries[1]};
    const vec second[2] = {rows[k + 1].entries[0], rows[k + 1].entries[1]};
    const vec q00 = added(upper[k], rows[k].ratios, first, rank), q01 = added(lower[k], rows[k].ratios, second, rank);
    const vec q11 = added(lower[k + 1], rows[k + 1].ratios, second, rank);
    const vec det = mad(q00, q11, -q01 * q01), inverse = 1.0 / det;
    const vec p00 = q11 * inverse, p01 = -q01 * inverse, p11 = q00 * inverse;
#define FP_SWEEP(i, one, two)                                                                                \
    {                                                                                                        \
        const vec x = added(one, rows[i].ratios, first, rank), y = added(two, rows[i].ratios, second, rank); \
        rows[i].entries[rank] = -x, rows[i].entries[rank + 1] = -y;                                          \
        one = rows[i].ratios[rank] = mad(x, p00, y * p01);                                                   \
        two = rows[i].ratios[rank + 1] = mad(x, p01, y * p11);                                               \
    }
    for (ptrdiff_t i = 0; i < k; i++) FP_SWEEP(i, upper[i], lower[i])
    for (ptrdiff_t i = k + 2, at = FP_AT(i, k); i < side; at += ++i) FP_SWEEP(i, q[at], q[at + 1])
#undef FP_SWEEP
    upper[k] = -p00, lower[k] = -p01, lower[k + 1] = -p11;
    for (int r = 0; r < rank + 2; r++)
        rows[k].ratios[r] = rows[k].entries[r] = rows[k + 1].ratios[r] = rows[k + 1].entries[r] = all(0.0);
    return if_below(all(0.0), det, det, all(NAN));
}

/* Adds what `rows` holds. The pair at `done` has nothing to add. */
INLINE void sweep_rest(vec *__restrict q, ptrdiff_t side, ptrdiff_t done, const dcc_row *__restrict rows, int rank) {
    for (ptrdiff_t i = 0; i < side; q += 2 * i + 3, i += 2) {
        if (i == done) continue;
        vec *one = q, *two = one + i + 1, of_one[4], of_two[4];
        for (int r = 0; r < rank; r++) of_one[r] = rows[i].ratios[r], of_two[r] = rows[i + 1].ratios[r];
        for (ptrdiff_t j = 0; j <= i; j++) {
            const vec x = added(one[j], of_one, rows[j].entries, rank), y = added(two[j], of_two, rows[j].entries, rank);
            one[j] = x, two[j] = y;
        }
        two[i + 1] = added(two[i + 1], of_two, rows[i + 1].entries, rank);
    }
}

/* Replaces a matrix of even side by minus its inverse, and returns the log determinant of its correlations. */
INLINE vec sweep(vec *q, const vec *diagonal, ptrdiff_t side, dcc_row *rows) {
    vec logs = all(0.0), pivots = all(1.0), scales = all(1.0);
    for (ptrdiff_t k = 0; k < side; k += 4) {
        pivots *= sweep_pair(q, side, k, rows, 0);
        scales *= diagonal[k] * diagonal[k + 1];
        if (k + 2 == side) {
            sweep_rest(q, side, k, rows, 2);
        } else {
            pivots *= sweep_pair(q, side, k + 2, rows, 2);
            scales *= diagonal[k + 2] * diagonal[k + 3];
            sweep_rest(q, side, k + 2, rows, 4);
        }
        if (k % 16 == 12 || k + 4 >= side) {
            logs += logarithm(pivots / scales);
            pivots = scales = all(1.0);
        }
    }
    return logs;
}

/* Moves the recursions on by one date. The old Q has been swept, and the sum over its triangle of
 * (-Q^-1 + weight v v') times Q's derivatives in a, b and g is added to `score` on the way. */
INLINE void advance(dcc_state state, const fp_dcc_job *job, const ptrdiff_t *group, ptrdiff_t size, int asymmetric,
                    const vec *z, const vec *falls, const vec *v, vec weight, vec score[3]) {
    const vec a = all(job->a), b = all(job->b), g = all(job->g);
    vec *__restrict q = state.q, *__restrict s = state.s, *__restrict n = state.n, *__restrict d = state.d;
    for (ptrdiff_t i = 0, at = 0; i < size; i++) {
        const ptrdiff_t row = group[i] * job->n_assets;
        const vec z_i = z[i], v_i = weight * v[i];
        vec by_a = all(0.0), by_b = by_a, by_g = by_a;
        for (ptrdiff_t j = 0; j <= i; j++, at++) {
            const vec target = all(job->target[row + group[j]]), old_s = s[at], old_d = d[at];
            const vec slope = mad(v_i, v[j], q[at]), new_s = mad(b, old_s, mad(z_i, z[j], -target));
            vec new_d = mad(b, old_d, a * old_s), new_q = mad(a, new_s, target);
            by_a = mad(slope, old_s, by_a);
            by_b = mad(slope, old_d, by_b);
            if (asymmetric) {
                by_g = mad(slope, n[at], by_g);
                new_d = mad(g, n[at], new_d);
                n[at] = mad(b, n[at], mad(falls[i], falls[j], all(-job->negative_target[row + group[j]])));
                new_q = mad(g, n[at], new_q);
            }
            s[at] = new_s;
            d[at] = new_d;
            q[at] = new_q;
        }
        score[0] += by_a, score[1] += by_b, score[2] += by_g;
    }
}

/* Turns each lane's sums over its stretch into the state at the start of it. `totals` are the sums of the
 * two sets of weights. Before the first date the shocks are zero and Q is the target. */
INLINE void join(dcc_state state, const fp_dcc_job *job, const ptrdiff_t *group, ptrdiff_t size, ptrdiff_t steps,
                 const double totals[2]) {
    const double lagging = pow(job->b, (double)(steps - 1)), decay = lagging * job->b;
    for (ptrdiff_t i = 0, at = 0; i < size; i++)
        for (ptrdiff_t j = 0; j <= i; j++, at++) {
            const ptrdiff_t cell = group[i] * job->n_assets + group[j];
            double s = -job->target[cell], n = job->negative_target ? -job->negative_target[cell] : 0.0, d = 0.0;
            state.s[at] += totals[0] * s;
            state.n[at] += totals[0] * n;
            state.d[at] += totals[1] * (job->a * s + job->g * n);
            for (int l = 0; l < LANES; l++) {
                const double excess = job->a * s + job->g * n;
                const double next_s = LANE(state.s[at], l) + decay * s, next_n = LANE(state.n[at], l) + decay * n;
                const double next_d = LANE(state.d[at], l) + decay * d + steps * lagging * excess;
                LANE(state.q[at], l) = job->target[cell] + excess;
                LANE(state.s[at], l) = s, LANE(state.n[at], l) = n, LANE(state.d[at], l) = d;
                s = next_s, n = next_n, d = next_d;
            }
        }
}

/* Loads each lane's shocks. A lane past the last date repeats it, and gets a weight of 0. */
INLINE vec load(vec *z, vec *falls, const fp_dcc_job *job, const ptrdiff_t *group, ptrdiff_t size, ptrdiff_t step,
                ptrdiff_t steps) {
    const double *dates[LANES];
    vec counts = all(1.0);
    for (int l = 0; l < LANES; l++) {
        const ptrdiff_t t = l * steps + step;
        dates[l] = job->shocks + (t < job->n_periods ? t : job->n_periods - 1);
        if (t >= job->n_periods) LANE(counts, l) = 0.0;
    }
    for (ptrdiff_t i = 0; i < size; i++) {
        z[i] = gather(dates, group[i] * job->n_periods);
        falls[i] = if_below(z[i], all(0.0), z[i], all(0.0));
    }
    return counts;
}

/* Adds the outer products of four dates' `shocks` to `sum` by `weights`, and to `d` by `factor * slopes`. */
INLINE void add_four(vec *__restrict sum, vec *__restrict d, const vec *shocks, ptrdiff_t size,
                     const double weights[4], const double slopes[4], double factor) {
    for (ptrdiff_t i = 0, at = 0; i < size; i++) {
        vec for_sum[4], for_d[4];
        for (int k = 0; k < 4; k++) {
            for_sum[k] = weights[k] * shocks[k * size + i];
            for_d[k] = factor * slopes[k] * shocks[k * size + i];
        }
        for (ptrdiff_t j = 0; j <= i; j++, at++) {
            vec new_sum = sum[at], new_d = d[at];
            for (int k = 0; k < 4; k++) {
                new_sum = mad(for_sum[k], shocks[k * size + j], new_sum);
                new_d = mad(for_d[k], shocks[k * size + j], new_d);
            }
            sum[at] = new_sum, d[at] = new_d;
        }
    }
}

INLINE int dcc_pass(const fp_dcc_job *job, ptrdiff_t size, int asymmetric, vec *space, fp_watch *watch) {
    const ptrdiff_t side = size + size % 2, cells = FP_AT(side, 0), steps = (job->n_periods + LANES - 1) / LANES;
    const dcc_state state = {space, space + cells, space + 2 * cells, space + 3 * cells};
    vec *z = space + 4 * cells, *falls = z + side, *diagonal = falls + side, *columns = diagonal + side;
    vec *u = columns, *v = u + side, *q = state.q, sums[21];
    for (int i = 0; i < 21; i++) sums[i] = all(0.0);

    for (const ptrdiff_t *group = job->groups; group < job->groups + job->n_groups * size; group += size) {
        for (ptrdiff_t at = 0; at < 4 * cells; at++) space[at] = all(0.0);
        /* Back from each stretch's end, a date weighs b to the power of its age, and in D the slope of that. */
        double power = 1.0, slope = 0.0, totals[2] = {0.0, 0.0};
        for (ptrdiff_t age = 0; LANES > 1 && age < steps && power + slope > 1e-20;) {
            double weights[4] = {0.0}, slopes[4] = {0.0};
            for (int k = 0; k < 4; k++, age++) {
                load(columns + k * size, falls, job, group, size, age < steps ? steps - 1 - age : 0, steps);
                if (age < steps) totals[0] += weights[k] = power, totals[1] += slopes[k] = slope;
                slope = power + job->b * slope;
                power *= job->b;
            }
            add_four(state.s, state.d, columns, size, weights, slopes, job->a);
            if (asymmetric) {
                for (ptrdiff_t i = 0; i < 4 * size; i++) columns[i] = if_below(columns[i], all(0.0), columns[i], all(0.0));
                add_four(state.n, state.d, columns, size, weights, slopes, job->g);
            }
            if (size > 2 && fp_stopped(watch, 16 * cells)) return -1;
        }
        join(state, job, group, size, steps, totals);
        vec value = all(0.0);
        for (ptrdiff_t step = 0; step < steps; step++) {
            const vec counts = load(z, falls, job, group, size, step, steps);
            if (side > size) q[cells - 1] = all(1.0); /* an odd side is padded with an unrelated asset */
            for (ptrdiff_t i = 0; i < side; i++) diagonal[i] = q[FP_AT(i, i)];
            const vec log_det = sweep(q, diagonal, side, (dcc_row *)columns);

            /* v = -Q^-1 u, and the squared distance is z' R^-1 z = -u' v. */
            vec distance = all(0.0), weight = all(1.0), score[4] = {all(0.0), all(0.0), all(0.0), all(0.0)};
            for (ptrdiff_t i = 0; i < size; i++) u[i] = z[i] * root(diagonal[i]);
            for (ptrdiff_t i = 0; i < size; i++) {
                const vec *row = q + FP_AT(i, 0), u_i = u[i];
                vec sum = row[i] * u_i;
                for (ptrdiff_t j = 0; j < i; j++) {
                    sum = mad(row[j], u[j], sum);
                    v[j] = mad(row[j], u_i, v[j]);
                }
                v[i] = sum;
            }
            for (ptrdiff_t i = 0; i < size; i++) distance = mad(-u[i], v[i], distance);
            if (job->nu) {
                const vec ratio = distance * (1.0 / (job->nu - 2.0)), tail = logarithm(1.0 + ratio);
                weight = (job->nu + size) / (job->nu - 2.0 + distance);
                score[3] = job->nu_score + 0.5 * (weight * ratio - tail);
                distance = (job->nu + size) * tail;
            }
            value = mad(-0.5 * counts, log_det + distance, value);

            /* The diagonal counts once where the rest counts twice, and it also rescales Q. */
            for (ptrdiff_t i = 0; i < size; i++) {
                const vec pull = weight * v[i];
                q[FP_AT(i, i)] = 0.5 * (q[FP_AT(i, i)] - pull * v[i] + mad(pull, u[i], all(1.0)) / diagonal[i]);
            }
            advance(state, job, group, size, asymmetric, z, falls, v, weight, score);
            for (int i = 0; i < 4; i++) {
                sums[1 + i] += score[i] *= counts;
                for (int j = 0; j <= i; j++) sums[5 + 4 * i + j] = mad(score[i], score[j], sums[5 + 4 * i + j]);
                for (int l = 0; job->scores && l < LANES && l * steps + step < job->n_periods; l++)
                    job->scores[4 * (l * steps + step) + i] += LANE(score[i], l);
            }
            if (size > 2 && fp_stopped(watch, (side + 8) * cells)) return -1;
        }
        sums[0] += value;
        if (fp_stopped(watch, 100 * steps)) return -1;
    }
    for (int i = 0; i < 21; i++) {
        job->sums[i] = 0.0;
        for (int l = 0; l < LANES; l++) job->sums[i] += LANE(sums[i], l);
    }
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < i; j++) job->sums[5 + 4 * j + i] = job->sums[5 + 4 * i + j];
    return 0;
}

TARGET static int dcc(const fp_dcc_job *job, double *space, fp_watch *watch) {
    if (job->negative_target) return dcc_pass(job, job->size, 1, (vec *)space, watch);
    if (job->size != 2) return dcc_pass(job, job->size, 0, (vec *)space, watch);
    vec local[FP_DCC_SPACE(2)];
    return dcc_pass(job, 2, 0, local, watch);
}

/* The DCC log-likelihood and its exact gradient, in one pass over the dates. Included by each simd_*.c.
 *
 * With z the shocks and n = min(z, 0), Q = target + a S + g N, where
 *
 *     S <- z z' - target + b S        N <- n n' - negative_target + b N        D <- a S + g N + b D
 *
 * and D is Q's derivative in b. The dates are cut into one segment per lane. The recursions are linear, so
 * weighted sums over each segment tell where the next one starts. Matrices are packed lower triangles. */

typedef struct {
    vec *q, *s, *n, *d;
    real *target, *negative_target; /* minus the group's */
} dcc_state;

/* Q is inverted by the sweep operator, which takes `rank` pivots at a time: four, or the last two. Each
 * other row has `rank` entries beside them, and its ratios are those times the inverse of the pivots'
 * block. */
typedef struct {
    vec at[4];
} four;

INLINE vec added(vec cell, const four *ratios, const four *entries, int rank) {
    UNROLL for (int r = 0; r < rank; r++) cell = mad(ratios->at[r], entries->at[r], cell);
    return cell;
}

/* Replaces the block by minus its inverse, and returns its determinant, or NaN unless it is definite. */
INLINE vec invert(four block[4], int rank) {
    vec det = all(1.0);
    UNROLL for (int k = 0; k < rank; k++) {
        four row;
        UNROLL for (int i = 0; i < rank; i++) row.at[i] = block[i].at[k];
        const vec inverse = all(-1.0) / row.at[k];
        det = if_below(all(0.0), row.at[k], det * row.at[k], all(NAN));
        UNROLL for (int i = 0; i < rank; i++) {
            const vec ratio = row.at[i] * inverse;
            UNROLL for (int j = 0; j <= i; j++) block[j].at[i] = block[i].at[j] = mad(ratio, row.at[j], block[i].at[j]);
        }
        UNROLL for (int i = 0; i < rank; i++) block[k].at[i] = block[i].at[k] = -row.at[i] * inverse;
        block[k].at[k] = inverse;
    }
    return det;
}

/* Moves a row's cells beside the pivots, which are ``step + 1``, ``step + 2`` and so on apart if `down`, to
 * `entries`, and puts its ratios in their place. Returns minus those. */
INLINE four divide(vec *cells, int down, ptrdiff_t step, const four block[4], four *entries, int rank) {
    four given = {{all(0.0)}}, ratios = given;
    UNROLL for (int r = 0; r < rank; r++) entries->at[r] = given.at[r] = cells[down ? r * step + FP_AT(r, 0) : r];
    UNROLL for (int r = 0; r < rank; r++) {
        ratios.at[r] = block[r].at[0] * given.at[0];
        UNROLL for (int c = 1; c < rank; c++) ratios.at[r] = mad(block[r].at[c], given.at[c], ratios.at[r]);
        cells[down ? r * step + FP_AT(r, 0) : r] = -ratios.at[r];
    }
    return ratios;
}

/* Sweeps the pivots from k on in rows i and i + 1. `entries` has those of the earlier rows. */
INLINE void sweep_two(vec *__restrict q, ptrdiff_t i, ptrdiff_t k, int above, const four block[4],
                      four *__restrict entries, int rank) {
    vec *one = q + FP_AT(i, 0), *two = one + i + 1, *beside = q + FP_AT(k, i);
    const four first = divide(above ? beside : one + k, above, k, block, entries + i, rank);
    const four second = divide(above ? beside + 1 : two + k, above, k, block, entries + i + 1, rank);
    for (ptrdiff_t j = 0; j < i; j += 2) {
        if (!above && j == k && (j += rank) == i) break;
        for (ptrdiff_t c = j; c < j + 2; c++) {
            const vec x = added(one[c], &first, entries + c, rank), y = added(two[c], &second, entries + c, rank);
            one[c] = x, two[c] = y;
        }
    }
    one[i] = added(one[i], &first, entries + i, rank);
    two[i] = added(two[i], &second, entries + i, rank);
    two[i + 1] = added(two[i + 1], &second, entries + i + 1, rank);
}

/* Returns the pivots' determinant over the product of their `diagonal`. v is swept as one more row. */
INLINE vec sweep_block(vec *q, vec *v, const vec *diagonal, ptrdiff_t side, ptrdiff_t k, four *entries, int rank) {
    four block[4], own;
    vec scale = diagonal[k];
    UNROLL for (int i = 1; i < rank; i++) scale *= diagonal[k + i];
    UNROLL for (int i = 0; i < rank; i++)
        UNROLL for (int j = 0; j <= i; j++) block[j].at[i] = block[i].at[j] = q[FP_AT(k + i, k + j)];
    const vec det = invert(block, rank);
    UNROLL for (int i = 0; i < rank; i++)
        UNROLL for (int j = 0; j <= i; j++) q[FP_AT(k + i, k + j)] = block[i].at[j];
    for (ptrdiff_t i = 0; i < k; i += 2) sweep_two(q, i, k, 1, block, entries, rank);
    for (ptrdiff_t i = k + rank; i < side; i += 2) sweep_two(q, i, k, 0, block, entries, rank);
    const four ratios = divide(v + k, 0, 0, block, &own, rank);
    for (ptrdiff_t j = 0; j < k; j++) v[j] = added(v[j], &ratios, entries + j, rank);
    for (ptrdiff_t j = k + rank; j < side; j++) v[j] = added(v[j], &ratios, entries + j, rank);
    return det / scale;
}

/* Replaces a matrix of even side by minus its inverse, and v by the inverse times v. Returns the log
 * determinant of its correlations. */
INLINE vec sweep(vec *q, vec *v, const vec *diagonal, ptrdiff_t side, four *entries) {
    vec logs = all(0.0), det = all(1.0);
    for (ptrdiff_t k = 0; k < side; k += 4) {
        if (k + 2 == side) det *= sweep_block(q, v, diagonal, side, k, entries, 2);
        else det *= sweep_block(q, v, diagonal, side, k, entries, 4);
        if (k % 20 == 16 || k + 4 >= side) logs += logarithm(det), det = all(1.0);
    }
    return logs;
}

/* Moves the recursions on by one date. The old Q has been swept, and the sum over its triangle of
 * (-Q^-1 + weight v v') times Q's derivatives in a, b and g is added to `score` on the way. */
INLINE void advance(dcc_state state, const fp_dcc_job *job, ptrdiff_t size, int asymmetric, const vec *z,
                    const vec *falls, const vec *v, vec weight, vec score[3]) {
    const vec a = all(job->a), b = all(job->b), g = all(job->g);
    vec *__restrict q = state.q, *__restrict s = state.s, *__restrict n = state.n, *__restrict d = state.d;
    for (ptrdiff_t i = 0, at = 0; i < size; i++) {
        const vec z_i = z[i], v_i = weight * v[i];
        vec by_a = all(0.0), by_b = by_a, by_g = by_a;
        for (ptrdiff_t j = 0; j <= i; j++, at++) {
            const vec minus = all(state.target[at]), old_s = s[at], old_d = d[at];
            const vec slope = mad(v_i, v[j], q[at]), new_s = mad(b, old_s, mad(z_i, z[j], minus));
            vec new_d = mad(b, old_d, a * old_s), new_q = mad(a, new_s, -minus);
            by_a = mad(slope, old_s, by_a);
            by_b = mad(slope, old_d, by_b);
            if (asymmetric) {
                by_g = mad(slope, n[at], by_g);
                new_d = mad(g, n[at], new_d);
                n[at] = mad(b, n[at], mad(falls[i], falls[j], all(state.negative_target[at])));
                new_q = mad(g, n[at], new_q);
            }
            s[at] = new_s;
            d[at] = new_d;
            q[at] = new_q;
        }
        score[0] += by_a, score[1] += by_b, score[2] += by_g;
    }
}

/* Turns each lane's sums over its segment into the state at the start of it. `totals` are the sums of the
 * two sets of weights. Before the first date the shocks are zero and Q is the target. */
INLINE void join(dcc_state state, const fp_dcc_job *job, ptrdiff_t size, int asymmetric, ptrdiff_t steps,
                 const double totals[2]) {
    const double lagging = pow(job->b, (double)(steps - 1));
    const vec a = all(job->a), g = all(job->g), zero = all(0.0);
    const vec left = all(lagging < 1e-20 ? 0.0 : lagging * job->b), left_b = all(lagging < 1e-20 ? 0.0 : steps * lagging);
    for (ptrdiff_t at = 0; at < FP_AT(size, 0); at++) {
        const vec first_s = all(state.target[at]), first_n = asymmetric ? all(state.negative_target[at]) : zero;
        vec s = first_s, n = first_n, d = zero, excess = mad(a, s, g * n);
        const vec more_s = mad(all(totals[0]), s, state.s[at]), more_d = mad(all(totals[1]), excess, state.d[at]);
        const vec more_n = asymmetric ? mad(all(totals[0]), n, state.n[at]) : zero;
        for (int l = 1; l < SIMD_WIDTH; l++) {
            d = pushed(zero, mad(left, d, mad(left_b, excess, more_d)));
            s = pushed(first_s, mad(left, s, more_s));
            if (asymmetric) n = pushed(first_n, mad(left, n, more_n));
            excess = mad(a, s, g * n);
        }
        state.q[at] = excess - first_s, state.s[at] = s, state.d[at] = d;
        if (asymmetric) state.n[at] = n;
    }
}

INLINE void load(vec *z, const fp_dcc_job *job, const ptrdiff_t *group, ptrdiff_t size, ptrdiff_t step) {
    for (ptrdiff_t i = 0; i < size; i++)
        z[i] = ((const vec *)(job->shocks + group[i] * FP_PADDED(job->n_periods)))[step];
}

INLINE void keep_falls(vec *falls, const vec *z, ptrdiff_t size) {
    for (ptrdiff_t i = 0; i < size; i++) falls[i] = if_below(z[i], all(0.0), z[i], all(0.0));
}

/* Adds the outer products of four dates' `shocks` to `sum` by `weights`, and to `d` by `factor * slopes`. */
INLINE void add_four(vec *__restrict sum, vec *__restrict d, const vec *shocks, ptrdiff_t size,
                     const double weights[4], const double slopes[4], double factor) {
    for (ptrdiff_t i = 0, at = 0; i < size; i++) {
        vec for_sum[4], for_d[4];
        for (int k = 0; k < 4; k++) {
            for_sum[k] = all(weights[k]) * shocks[k * size + i];
            for_d[k] = all(factor * slopes[k]) * shocks[k * size + i];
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
    const ptrdiff_t side = size + size % 2, cells = FP_AT(side, 0), steps = steps_of(job->n_periods);
    const ptrdiff_t memory = remembered(job->b, steps), used = (3 + asymmetric) * cells;
    vec *z = space + used, *falls = z + side, *diagonal = falls + side, *columns = diagonal + side;
    real *targets = (real *)(columns + 6 * side);
    const dcc_state state = {space, space + cells, space + 3 * cells, space + 2 * cells, targets, targets + cells};
    vec *u = columns + 4 * side, *v = u + side, *q = state.q, sums[21], strain = all(0.0);
    for (int i = 0; i < 21; i++) sums[i] = all(0.0), job->sums[i] = 0.0;

    for (const ptrdiff_t *group = job->groups; group < job->groups + job->n_groups * size; group += size) {
        for (ptrdiff_t at = 0; at < used; at++) space[at] = all(0.0);
        for (ptrdiff_t i = 0, at = 0; i < size; i++)
            for (ptrdiff_t j = 0; j <= i; j++, at++) {
                state.target[at] = (real)-job->target[group[i] * job->n_assets + group[j]];
                if (asymmetric) state.negative_target[at] = (real)-job->negative_target[group[i] * job->n_assets + group[j]];
            }
        /* Back from each segment's end, a date weighs b to the power of its age, and in D the slope of
         * that. */
        double power = 1.0, slope = 0.0, totals[2] = {0.0, 0.0};
        for (ptrdiff_t age = 0; age < memory;) {
            double weights[4] = {0.0}, slopes[4] = {0.0};
            for (int k = 0; k < 4; k++, age++) {
                load(columns + k * size, job, group, size, age < steps ? steps - 1 - age : 0);
                if (age < steps) totals[0] += weights[k] = power, totals[1] += slopes[k] = slope;
                slope = power + job->b * slope;
                power *= job->b;
            }
            add_four(state.s, state.d, columns, size, weights, slopes, job->a);
            if (asymmetric) {
                keep_falls(columns, columns, 4 * size);
                add_four(state.n, state.d, columns, size, weights, slopes, job->g);
            }
            if (size > 2 && fp_stopped(watch, 16 * cells)) return -1;
        }
        join(state, job, size, asymmetric, steps, totals);
        for (ptrdiff_t step = 0; step < steps; step++) {
            const vec counts = counted(job->n_periods, step);
            load(z, job, group, size, step);
            if (asymmetric) keep_falls(falls, z, size);
            /* An odd side is padded with an unrelated asset. */
            if (side > size) q[cells - 1] = diagonal[size] = all(1.0), v[size] = all(0.0);
            for (ptrdiff_t i = 0; i < size; i++) {
                diagonal[i] = q[FP_AT(i, i)];
                u[i] = z[i] * root(diagonal[i]), v[i] = -u[i];
            }
            const vec log_det = sweep(q, v, diagonal, side, (four *)columns);

            /* v = -Q^-1 u, and the squared distance is z' R^-1 z = -u' v. */
            vec distance = all(0.0), weight = all(1.0), score[4] = {all(0.0), all(0.0), all(0.0), all(0.0)};
            for (ptrdiff_t i = 0; i < size; i++) distance = mad(-u[i], v[i], distance);
            if (job->nu) {
                const vec ratio = distance * all(1.0 / (job->nu - 2.0)), tail = logarithm(1.0 + ratio);
                weight = all(job->nu + size) / (all(job->nu - 2.0) + distance);
                score[3] = all(job->nu_score) + 0.5 * (weight * ratio - tail);
                distance = all(job->nu + size) * tail;
            }
            /* The distance is about `size`, which is taken out to keep the sum's rounding small. */
            sums[0] = mad(all(-0.5) * counts, log_det + (distance - all((double)size)), sums[0]);

            /* The diagonal counts once where the rest counts twice, and it also rescales Q. */
            vec trace = all(0.0);
            for (ptrdiff_t i = 0; i < size; i++) {
                const vec pull = weight * v[i];
                trace = mad(q[FP_AT(i, i)], diagonal[i], trace);
                q[FP_AT(i, i)] = 0.5 * (q[FP_AT(i, i)] - pull * v[i] + mad(pull, u[i], all(1.0)) / diagonal[i]);
            }
            strain = mad(counts * trace, trace, strain);
            advance(state, job, size, asymmetric, z, falls, v, weight, score);
            for (int i = 0; i < 4; i++) {
                sums[1 + i] += score[i] *= counts;
                for (int j = 0; j <= i; j++) sums[5 + 4 * i + j] = mad(score[i], score[j], sums[5 + 4 * i + j]);
                for (int l = 0; job->scores && l < SIMD_WIDTH && l * steps + step < job->n_periods; l++)
                    job->scores[4 * (l * steps + step) + i] += LANE(score[i], l);
            }
            if (step % 32 == 31 || step == steps - 1)
                for (int i = 0; i < 21; i++) job->sums[i] += across(sums[i]), sums[i] = all(0.0);
            if (size > 2 && fp_stopped(watch, (side + 8) * cells)) return -1;
        }
        if (fp_stopped(watch, 100 * steps)) return -1;
    }
    job->sums[0] -= 0.5 * size * job->n_periods * job->n_groups;
    *job->strain = across(strain);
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

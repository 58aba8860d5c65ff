/* The log-likelihood of any GARCH model, with its exact gradient and Hessian, in one pass over the rows.
 *
 * Every quantity is carried as a jet (see likelihood.h), which is forward-mode differentiation. The
 * recursion is serial in time, so each lane runs a job of its own.
 *
 * e is the residual, a jet in the m parameters of the mean. y is the variance (in EGARCH its logarithm), a
 * jet in the k parameters of the mean and the variance. Included by simd_plain.c and simd_avx2.c. */

#define ROWS_PER_LOG 8 /* one logarithm serves this many rows, as that of a product */

/* The derivatives of a function of e and y. */
typedef struct {
    vec e, y, ee, ey, yy;
} slopes;

INLINE void fill(vec *jet, int k, vec value) {
    jet[0] = value;
    UNROLL for (int i = 1; i < FP_JET(k); i++) jet[i] = all(0.0);
}

INLINE void scale(vec *out, vec factor, const vec *jet, int k) {
    UNROLL for (int i = 0; i < FP_JET(k); i++) out[i] = factor * jet[i];
}

INLINE void add_scaled(vec *out, vec factor, const vec *jet, int k) {
    UNROLL for (int i = 0; i < FP_JET(k); i++) out[i] = mad(factor, jet[i], out[i]);
}

/* What the product rule adds to `factor * jet`, when the factor is `sign` times parameter `index`. */
INLINE void add_cross(vec *out, double sign, int index, const vec *jet, int k) {
    out[FP_AT(index, 0)] += sign * jet[0];
    for (int j = 1; j <= k; j++)
        out[j < index ? FP_AT(index, j) : FP_AT(j, index)] += (j == index ? 2 * sign : sign) * jet[FP_AT(j, 0)];
}

INLINE void add_term(vec *out, double sign, const vec *theta, int index, const vec *jet, int k) {
    add_scaled(out, sign * theta[index], jet, k);
    add_cross(out, sign, index, jet, k);
}

/* Adds the derivatives of f(e, y), by the chain rule. The value is left alone. */
INLINE void add_chain(vec *out, slopes f, const vec *e, int m, const vec *y, int k) {
    for (int i = 1; i <= k; i++) {
        vec by_y = f.yy * y[FP_AT(i, 0)], by_e = f.ey * y[FP_AT(i, 0)];
        if (i <= m) {
            by_y = mad(f.ey, e[FP_AT(i, 0)], by_y);
            by_e = mad(f.ee, e[FP_AT(i, 0)], by_e);
        }
        for (int j = 0; j <= i; j++) {
            vec sum = mad(f.y, y[FP_AT(i, j)], out[FP_AT(i, j)]);
            if (i <= m) sum = mad(f.e, e[FP_AT(i, j)], sum);
            if (j) sum = mad(by_y, y[FP_AT(j, 0)], sum);
            if (j && j <= m) sum = mad(by_e, e[FP_AT(j, 0)], sum);
            out[FP_AT(i, j)] = sum;
        }
    }
}

INLINE void square(vec *out, const vec *e, int m) {
    out[0] = e[0] * e[0];
    for (int i = 1; i <= m; i++)
        for (int j = 0; j <= i; j++) {
            const vec half = e[0] * e[FP_AT(i, j)];
            out[FP_AT(i, j)] = 2.0 * (j ? mad(e[FP_AT(i, 0)], e[FP_AT(j, 0)], half) : half);
        }
}

/* Past jets are kept in ring buffers. This is the slot of the one from `lag` rows ago; lag 0 is the next
 * to fill. */
INLINE int slot(int next, int lag, int length) {
    return length == 1 ? 0 : next >= lag ? next - lag : next - lag + length;
}

INLINE int turn(int next, int length) { return next + 1 < length ? next + 1 : 0; }

INLINE void residual(vec *e, fp_garch_model model, const vec *theta, const double *const series[SIMD_WIDTH],
                     ptrdiff_t t, vec *past, int *next) {
    const int m = model.constant + model.ar + model.ma;
    fill(e, m, gather(series, t));
    if (model.constant) {
        e[0] -= theta[1];
        e[FP_AT(1, 0)] = all(-1.0);
    }
    for (int lag = 1; lag <= model.ar; lag++) {
        const int index = model.constant + lag;
        e[FP_AT(index, 0)] = -gather(series, t - lag);
        e[0] = mad(theta[index], e[FP_AT(index, 0)], e[0]);
    }
    for (int lag = 1; lag <= model.ma; lag++)
        add_term(e, -1.0, theta, model.constant + model.ar + lag, past + slot(*next, lag, model.ma) * FP_JET(m), m);
    if (model.ma) {
        scale(past + *next * FP_JET(m), all(1.0), e, m);
        *next = turn(*next, model.ma);
    }
}

/* The t densities at z = e * r. Gives the derivatives in e and the log variance, adds the rows of the shapes
 * to `total` and puts their scores in `score`, but for the terms in log(1 + u^2); and returns 1 + u^2. */
INLINE vec student(slopes *f, vec *total, vec *score, int shapes, const vec *density, vec r, vec per_y,
                   const vec *e, int m, const vec *y, int k) {
    const vec z = e[0] * r, *power = density + 6 * FP_POWER, edge = density[6 * FP_EDGE];
    vec slope[6], u[6];
    for (int i = 0; i < FP_JET(shapes); i++) {
        slope[i] = density[6 * FP_SLOPE_BELOW + i];
        if (shapes == 2) slope[i] = if_below(z, edge, slope[i], density[6 * FP_SLOPE_ABOVE + i]);
        u[i] = slope[i] * z;
        if (shapes == 2) u[i] += if_below(z, edge, density[6 * FP_SHIFT_BELOW + i], density[6 * FP_SHIFT_ABOVE + i]);
    }
    /* The first two derivatives of -log(1 + u^2), and then of the log density in z. */
    const vec base = mad(u[0], u[0], all(1.0)), share = 1.0 / base;
    const vec first = -2.0 * u[0] * share, second = mad(first, first, -2.0 * share);
    const vec g1 = power[0] * first * slope[0], g2 = power[0] * second * slope[0] * slope[0], both = mad(z, g2, g1);
    *f = (slopes){r * g1, mad(-0.5 * z, g1, all(-0.5)), r * r * g2, -0.5 * r * both, 0.25 * z * both};
    for (int s = 1; s <= shapes; s++) {
        const vec u_s = u[FP_AT(s, 0)], power_s = power[FP_AT(s, 0)];
        const vec first_s = mad(power_s, first, power[0] * second * u_s);
        const vec g1_s = mad(first_s, slope[0], power[0] * first * slope[FP_AT(s, 0)]);
        const vec by_y = -0.5 * z * per_y * g1_s, by_e = r * g1_s;
        vec *row = total + FP_AT(k + s, 0);
        score[s] = power[0] * first * u_s;
        row[0] += score[s];
        for (int j = 1; j <= k; j++) {
            row[j] = mad(by_y, y[FP_AT(j, 0)], row[j]);
            if (j <= m) row[j] = mad(by_e, e[FP_AT(j, 0)], row[j]);
        }
        for (int j = 1; j <= s; j++)
            row[k + j] += mad(first_s, u[FP_AT(j, 0)], first * mad(power[FP_AT(j, 0)], u_s, power[0] * u[FP_AT(s, j)]));
    }
    return base;
}

INLINE void store(const fp_garch_job *jobs, int at, vec entry) {
    for (int l = 0; l < SIMD_WIDTH; l++) jobs[l].jet[at] = LANE(entry, l);
}

INLINE vec *take(vec **space, int count) { return (*space += count) - count; }

INLINE int garch_pass(fp_garch_model model, ptrdiff_t n_periods, const fp_garch_job *jobs, vec *space,
                      fp_watch *watch, int with_outer) {
    const int p = model.p, q = model.q, shapes = model.shapes, in_logs = model.kind == FP_EGARCH;
    const int m = model.constant + model.ar + model.ma, kinds = model.kind == FP_GARCH ? 1 : 2;
    const int omega = m + 1, beta = omega + kinds * p, k = beta + q, n = k + shapes, wide = in_logs ? k : m;
    vec *theta = take(&space, n + 1), *total = take(&space, FP_JET(n));
    vec *e = take(&space, FP_JET(m)), *y = take(&space, FP_JET(k)), *news = take(&space, FP_JET(wide));
    vec *past_e = take(&space, model.ma * FP_JET(m)), *past_y = take(&space, q * FP_JET(k));
    vec *past_news = take(&space, kinds * p * FP_JET(wide)), *density = take(&space, shapes ? 6 * FP_PARTS : 0);
    vec *score = take(&space, n + 1), *outer = take(&space, with_outer ? FP_JET(n) : 0);
    const double *series[SIMD_WIDTH], *given[SIMD_WIDTH], *levels[SIMD_WIDTH];
    int next_e = 0, next_news = 0, next_y = 0;

    for (int l = 0; l < SIMD_WIDTH; l++)
        series[l] = jobs[l].series, given[l] = jobs[l].theta, levels[l] = &jobs[l].level;
    for (int i = 1; i <= n; i++) theta[i] = gather(given, i - 1);
    for (int part = 0; shapes && part < FP_PARTS; part++) {
        for (int l = 0; l < SIMD_WIDTH; l++) given[l] = jobs[l].density[part];
        for (int i = 0; i < 6; i++) density[6 * part + i] = gather(given, i);
    }

    fill(y, k, gather(levels, 0));
    if (jobs[0].level == 0.0 && p + q) {
        for (int lag = 0; lag < model.ma; lag++) fill(past_e + lag * FP_JET(m), m, all(0.0));
        for (ptrdiff_t t = 0; t < n_periods; t++) {
            residual(e, model, theta, series, t, past_e, &next_e);
            square(news, e, m);
            add_scaled(y, all(1.0 / n_periods), news, m);
            if (model.ma && fp_stopped(watch, model.ma * FP_JET(m))) return -1;
        }
    }
    for (int lag = 0; lag < kinds * p; lag++)
        scale(past_news + lag * FP_JET(wide), all(in_logs ? 0.0 : 1.0 / kinds), y, wide);
    for (int lag = 0; lag < q; lag++) {
        vec *past = past_y + lag * FP_JET(k);
        if (in_logs) {
            fill(past, k, logarithm(y[0]));
            add_chain(past, (slopes){.y = 1.0 / y[0], .yy = -1.0 / (y[0] * y[0])}, e, 0, y, m);
        } else {
            scale(past, all(1.0), y, k);
        }
    }
    for (int lag = 0; lag < model.ma; lag++) fill(past_e + lag * FP_JET(m), m, all(0.0));
    fill(total, n, all(0.0));
    if (with_outer) fill(outer, n, all(0.0));

    vec tails = all(0.0);
    for (ptrdiff_t block = 0; block < n_periods; block += 64 * ROWS_PER_LOG) {
        const ptrdiff_t end = block + 64 * ROWS_PER_LOG < n_periods ? block + 64 * ROWS_PER_LOG : n_periods;
        for (ptrdiff_t t = block; t < end;) {
            const ptrdiff_t stop = t + ROWS_PER_LOG < end ? t + ROWS_PER_LOG : end;
            vec variances = all(1.0), bases = all(1.0), sum = all(0.0);
            for (; t < stop; t++) {
                residual(e, model, theta, series, t, past_e, &next_e);
                if (!q) fill(y, k, all(0.0));
                for (int lag = 1; lag <= q; lag++) {
                    const vec *past = past_y + slot(next_y, lag, q) * FP_JET(k);
                    if (lag == 1) scale(y, theta[beta + 1], past, k);
                    else add_scaled(y, theta[beta + lag], past, k);
                    add_cross(y, 1.0, beta + lag, past, k);
                }
                y[0] += theta[omega];
                y[FP_AT(omega, 0)] += 1.0;
                for (int kind = 0; kind < kinds; kind++)
                    for (int lag = 1; lag <= p; lag++)
                        add_term(y, 1.0, theta, omega + kind * p + lag,
                                 past_news + (kind * p + slot(next_news, lag, p)) * FP_JET(wide), wide);

                /* r is 1 over the volatility, and per_y the derivative of the log variance in y. */
                vec r = all(0.0), precision, per_y = all(1.0), base = all(1.0);
                if (in_logs) {
                    /* Past the limit the filter would differ from this pass, so the point does not count. */
                    y[0] = if_below(y[0] * y[0], all(FP_LOG_LIMIT * FP_LOG_LIMIT), y[0], all(NAN));
                    r = exponential(-0.5 * y[0]);
                    precision = r * r;
                    sum += y[0];
                } else {
                    per_y = precision = 1.0 / y[0];
                    if (shapes) r = root(precision);
                    variances *= y[0];
                }
                slopes f;
                if (shapes) {
                    bases *= base = student(&f, total, score + k, shapes, density, r, per_y, e, m, y, k);
                } else {
                    const vec pull = e[0] * precision, squared = e[0] * pull;
                    f = (slopes){-pull, mad(all(0.5), squared, all(-0.5)), -precision, pull, -0.5 * squared};
                    sum += squared;
                }
                if (!in_logs) f = (slopes){f.e, f.y * per_y, f.ee, f.ey * per_y, (f.yy - f.y) * (per_y * per_y)};
                add_chain(total, f, e, m, y, k);

                for (int i = 1; with_outer && i <= n; i++) {
                    if (i <= k) score[i] = f.y * y[FP_AT(i, 0)];
                    else score[i] += density[6 * FP_CONSTANT + FP_AT(i - k, 0)] -
                                     density[6 * FP_POWER + FP_AT(i - k, 0)] * logarithm(base);
                    if (i <= m) score[i] += f.e * e[FP_AT(i, 0)];
                    for (int j = 1; j <= i; j++) outer[FP_AT(i, j)] += score[i] * score[j];
                }

                vec *one = past_news + slot(next_news, 0, p) * FP_JET(wide), *other = one + p * FP_JET(wide);
                if (p && in_logs) {
                    const vec z = e[0] * r;
                    fill(other, k, z);
                    add_chain(other, (slopes){r, -0.5 * z, all(0.0), -0.5 * r, 0.25 * z}, e, m, y, k);
                    scale(one, if_below(z, all(0.0), all(-1.0), all(1.0)), other, k);
                    one[0] -= 0.79788456080286535588; /* E|z| of a normal, for every density */
                } else if (p && kinds == 2) {
                    const vec fell = if_below(e[0], all(0.0), all(1.0), all(0.0));
                    square(news, e, m);
                    scale(one, 1.0 - fell, news, m);
                    scale(other, fell, news, m);
                } else if (p) {
                    square(one, e, m);
                }
                if (q) scale(past_y + slot(next_y, 0, q) * FP_JET(k), all(1.0), y, k);
                next_news = turn(next_news, p);
                next_y = turn(next_y, q);
            }
            total[0] -= 0.5 * (in_logs ? sum : sum + logarithm(variances));
            if (shapes) tails += logarithm(bases);
        }
        if (fp_stopped(watch, (end - block) * (model.ma + kinds * p + q + 4) * FP_JET(k))) return -1;
    }

    if (!shapes) total[0] -= HALF_LOG_TWO_PI * (double)n_periods;
    for (int s = 0; shapes && s <= shapes; s++)
        for (int j = 0; j <= s; j++)
            total[FP_AT(s ? k + s : 0, j ? k + j : 0)] +=
                (double)n_periods * density[6 * FP_CONSTANT + FP_AT(s, j)] - tails * density[6 * FP_POWER + FP_AT(s, j)];
    for (int i = 0; i <= n; i++)
        for (int j = 0; j <= i; j++) {
            store(jobs, FP_AT(i, j), total[FP_AT(i, j)]);
            for (int l = 0; with_outer && l < SIMD_WIDTH; l++)
                jobs[l].outer[FP_AT(i, j)] = LANE(outer[FP_AT(i, j)], l);
        }
    return 0;
}

/* A copy of the general pass with its orders fixed, so that its loops unroll. */
#define UNROLLED(KIND, CONSTANT, SHAPES)                                                                           \
    if (model.kind == KIND && model.constant == CONSTANT && model.shapes == SHAPES) {                              \
        vec local[256];                                                                                            \
        return garch_pass((fp_garch_model){KIND, CONSTANT, 0, 0, 1, 1, SHAPES}, n_periods, jobs, local, watch, 0); \
    }

TARGET static int garch(fp_garch_model model, ptrdiff_t n_periods, const fp_garch_job *jobs, double *space,
                        fp_watch *watch) {
    if (model.ar + model.ma == 0 && model.p == 1 && model.q == 1 && !jobs[0].outer) {
        UNROLLED(FP_EGARCH, 1, 0) UNROLLED(FP_EGARCH, 1, 1) UNROLLED(FP_GARCH, 1, 2) UNROLLED(FP_GJR, 1, 2)
    }
    return garch_pass(model, n_periods, jobs, (vec *)space, watch, jobs[0].outer != NULL);
}

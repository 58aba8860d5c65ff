/* The log-likelihood of garch_simd.h, specialised to GARCH(1,1) and GJR(1,1).
 *
 * It takes normal or t shocks, and no ARMA terms. Most second derivatives of the variance are then zero,
 * and the t needs no square root. The variance is linear in its past, so each lane takes a segment of the
 * rows.
 *
 * Derivatives are named by parameter: m the mean, w omega, a and g the coefficients of a rise and a fall
 * (in GARCH, a of both), b beta, and s = 1 / nu. Included by each simd_*.c. */

typedef struct {
    vec y, m, w, a, g, b, mm, ma, mg, mb, wb, ab, gb, half_bb;
} variance_jet;

/* The next variance, from a squared residual, its two derivatives in the mean, and the share that is a fall. */
INLINE variance_jet next_variance(variance_jet v, const vec theta[4], int gjr, vec news, vec news_m, vec news_mm,
                                  vec fell) {
    const vec b = theta[3], weight = gjr ? mad(fell, theta[2] - theta[1], theta[1]) : theta[1];
    const vec fall = fell * news, fall_m = fell * news_m;
    return (variance_jet){
        .y = mad(b, v.y, mad(weight, news, theta[0])),
        .m = mad(b, v.m, weight * news_m),
        .w = mad(b, v.w, all(1.0)),
        .a = mad(b, v.a, gjr ? news - fall : news),
        .g = mad(b, v.g, fall),
        .b = mad(b, v.b, v.y),
        .mm = mad(b, v.mm, weight * news_mm),
        .ma = mad(b, v.ma, gjr ? news_m - fall_m : news_m),
        .mg = mad(b, v.mg, fall_m),
        .mb = mad(b, v.mb, v.m),
        .wb = mad(b, v.wb, v.w),
        .ab = mad(b, v.ab, v.a),
        .gb = mad(b, v.gb, v.g),
        .half_bb = mad(b, v.half_bb, v.b),
    };
}

INLINE variance_jet after(variance_jet v, const vec theta[4], int gjr, vec e) {
    return next_variance(v, theta, gjr, e * e, all(-2.0) * e, all(2.0), if_below(e, all(0.0), all(1.0), all(0.0)));
}

/* Each segment's first variance. That of the next is what this one's rows add, plus what is left of its
 * own. */
INLINE variance_jet joined(variance_jet first, variance_jet added, double beta, ptrdiff_t steps) {
    const double power = pow(beta, steps > 2 ? steps - 2.0 : 0.0), lagging = steps > 1 ? power * beta : 1.0;
    const vec left = all(lagging * beta), left_b = all(steps * lagging), left_bb = all(0.5 * steps * (steps - 1) * power);
    variance_jet v = first;
#define FP_CARRY(field, more) .field = pushed(first.field, mad(left, v.field, more))
    for (int l = 1; l < SIMD_WIDTH; l++)
        v = (variance_jet){
            FP_CARRY(y, added.y), FP_CARRY(m, added.m), FP_CARRY(w, added.w), FP_CARRY(a, added.a),
            FP_CARRY(g, added.g), FP_CARRY(b, mad(left_b, v.y, added.b)),
            FP_CARRY(mm, added.mm), FP_CARRY(ma, added.ma), FP_CARRY(mg, added.mg),
            FP_CARRY(mb, mad(left_b, v.m, added.mb)), FP_CARRY(wb, mad(left_b, v.w, added.wb)),
            FP_CARRY(ab, mad(left_b, v.a, added.ab)), FP_CARRY(gb, mad(left_b, v.g, added.gb)),
            FP_CARRY(half_bb, mad(left_bb, v.y, mad(left_b, v.b, added.half_bb))),
        };
#undef FP_CARRY
    return v;
}

INLINE int garch11_pass(int gjr, int constant, int student, ptrdiff_t n_periods, const fp_garch_job *job,
                        fp_watch *watch) {
    const ptrdiff_t steps = steps_of(n_periods), ragged = n_periods % steps;
    const double *given = job->theta + constant, beta = given[2 + gjr], mean = constant ? job->theta[0] : 0.0;
    const vec zero = all(0.0), one = all(1.0), mu = all(mean), *series = (const vec *)job->interleaved;
    const vec theta[4] = {all(given[0]), all(given[1]), all(given[1 + gjr]), all(beta)};
    variance_jet v = {.y = all(job->level)}, added = {.y = zero};
    if (job->level == 0.0) {
        const double off = mean - job->mean;
        v.y = all(job->variance + off * off), v.m = all(2.0 * off), v.mm = all(2.0);
    }
    for (ptrdiff_t t = steps - remembered(beta, steps); t < steps; t++)
        added = after(added, theta, gjr, constant ? series[t] - mu : series[t]);
    v = joined(next_variance(v, theta, gjr, v.y, v.m, v.mm, all(0.5)), added, beta, steps);

    /* The t's log density is c - log(y) / 2 - power * log(1 + kappa e^2 / y). */
    const double *c = job->density[FP_CONSTANT], *power = job->density[FP_POWER], *slope = job->density[FP_SLOPE_BELOW];
    const double kappa_s = 2.0 * slope[0] * slope[1], push = power[0] * kappa_s;
    const vec kappa = all(slope[0] * slope[0]), pull = all(2.0 * power[0]) * kappa;
    const vec pull_s = 2.0 * mad(all(power[1]), kappa, all(push));

    vec logs = zero, tails = zero, sum = zero, sum_squares = zero, m = zero, w = zero, a = zero, g = zero, b = zero;
    vec mm = zero, wm = zero, ww = zero, am = zero, aw = zero, aa = zero, gm = zero, gw = zero, ga = zero, gg = zero;
    vec bm = zero, bw = zero, ba = zero, bg = zero, bb = zero, sm = zero, sw = zero, sa = zero, sg = zero, sb = zero;
    for (ptrdiff_t t = 0; t < steps;) {
        /* One logarithm serves as many rows as a product has the range for. */
        const ptrdiff_t end = t < ragged ? ragged : steps, most = t + 2 * (ptrdiff_t)sizeof(real);
        const vec counts = counted(n_periods, t), idle = one - counts;
        vec precisions = one, bases = one;
        for (const ptrdiff_t stop = most < end ? most : end; t < stop; t++) {
            const vec e = constant ? series[t] - mu : series[t];
            const vec squared = e * e;
            vec f_y, f_yy, f_m, f_mm, f_my; /* the log density's derivatives */
            if (student) {
                const vec wide = mad(kappa, squared, v.y), both = counts / (wide * v.y);
                const vec p = both * wide, r = both * v.y;
                const vec u = squared * r, gap = kappa * u * p, half = 0.5 * p, lift = all(power[0]) * gap;
                const vec f_ys = mad(all(power[1]), gap, all(push) * (u * r)), er = e * r;
                f_y = lift - half, f_yy = mad(half, p, -lift * (p + r));
                f_m = pull * er, f_mm = pull * r * mad(kappa + kappa, u, -one), f_my = -f_m * r;
                precisions *= p + idle, bases *= mad(wide, p, idle);
                sum += u, sum_squares = mad(u, u, sum_squares);
                sw = mad(f_ys, v.w, sw), sa = mad(f_ys, v.a, sa), sg = mad(f_ys, v.g, sg), sb = mad(f_ys, v.b, sb);
                sm = mad(f_ys, v.m, mad(er, mad(-pull * all(kappa_s), u, pull_s), sm));
            } else {
                const vec p = counts / v.y, u = squared * p;
                f_y = p * mad(all(0.5), u, all(-0.5)), f_yy = p * p * (0.5 - u);
                f_m = e * p, f_mm = -p, f_my = -f_m * p;
                precisions *= p + idle, sum += u;
            }
            const vec by_m = mad(f_yy, v.m, f_my), by_w = f_yy * v.w, by_a = f_yy * v.a, by_g = f_yy * v.g;
            m += mad(f_y, v.m, f_m), w = mad(f_y, v.w, w), a = mad(f_y, v.a, a), g = mad(f_y, v.g, g);
            b = mad(f_y, v.b, b), ww = mad(by_w, v.w, ww), aw = mad(by_w, v.a, aw), aa = mad(by_a, v.a, aa);
            gw = mad(by_w, v.g, gw), ga = mad(by_a, v.g, ga), gg = mad(by_g, v.g, gg);
            bw = mad(by_w, v.b, mad(f_y, v.wb, bw)), ba = mad(by_a, v.b, mad(f_y, v.ab, ba));
            bg = mad(by_g, v.b, mad(f_y, v.gb, bg)), bb = mad(f_yy * v.b, v.b, mad(f_y + f_y, v.half_bb, bb));
            mm += mad(by_m + f_my, v.m, mad(f_y, v.mm, f_mm)), wm = mad(by_m, v.w, wm);
            am = mad(by_m, v.a, mad(f_y, v.ma, am)), gm = mad(by_m, v.g, mad(f_y, v.mg, gm));
            bm = mad(by_m, v.b, mad(f_y, v.mb, bm));
            v = after(v, theta, gjr, e);
        }
        logs += logarithm(precisions);
        if (student) tails += logarithm(bases);
    }

    const double count = (double)n_periods, tail = across(tails), total = across(sum);
    double *jet = job->jet;
    *jet++ = 0.5 * across(logs) + (student ? count * c[0] - power[0] * tail : -0.5 * total - count * HALF_LOG_TWO_PI);
#define PUT(used, entry) if (used) *jet++ = across(entry)
    PUT(constant, m); PUT(constant, mm);
    PUT(1, w); PUT(constant, wm); PUT(1, ww);
    PUT(1, a); PUT(constant, am); PUT(1, aw); PUT(1, aa);
    if (gjr) { PUT(1, g); PUT(constant, gm); PUT(1, gw); PUT(1, ga); PUT(1, gg); }
    PUT(1, b); PUT(constant, bm); PUT(1, bw); PUT(1, ba); PUT(gjr, bg); PUT(1, bb);
    if (student) {
        const double kappa_ss = 2.0 * (slope[1] * slope[1] + slope[0] * slope[2]);
        *jet++ = count * c[1] - power[1] * tail - push * total;
        PUT(constant, sm); PUT(1, sw); PUT(1, sa); PUT(gjr, sg); PUT(1, sb);
        *jet = count * c[2] - power[2] * tail - (2.0 * power[1] * kappa_s + power[0] * kappa_ss) * total +
               push * kappa_s * across(sum_squares);
    }
    return fp_stopped(watch, 40 * steps) ? -1 : 0;
}

#define SPECIALISED(KIND, CONSTANT, SHAPES)                                         \
    if (model.kind == KIND && model.constant == CONSTANT && model.shapes == SHAPES) \
        return garch11_pass(KIND == FP_GJR, CONSTANT, SHAPES, n_periods, job, watch);

TARGET static int garch11(fp_garch_model model, ptrdiff_t n_periods, const fp_garch_job *job,
                          fp_watch *watch) {
    SPECIALISED(FP_GARCH, 0, 0) SPECIALISED(FP_GARCH, 1, 0)
    SPECIALISED(FP_GARCH, 0, 1) SPECIALISED(FP_GARCH, 1, 1)
    SPECIALISED(FP_GJR, 0, 0) SPECIALISED(FP_GJR, 1, 0) SPECIALISED(FP_GJR, 0, 1)
    return garch11_pass(1, 1, 1, n_periods, job, watch);
}

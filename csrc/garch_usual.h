/* The pass of garch_lanes.h, written out for GARCH(1,1) and GJR(1,1) with normal or t shocks and no ARMA terms.
 * Most second derivatives of their variance are zero, and the t needs no square root.
 *
 * Derivatives are named by parameter: m the mean, w omega, a and g the coefficients of a rise and a fall
 * (in GARCH, a of both), b beta, and s = 1 / nu. Included by each lanes_*.c. */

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

#define EACH_LANE(out, field) for (int l = 0; l < LANES; l++) LANE(out, l) = jobs[l].field

INLINE int usual_pass(int gjr, int constant, int student, ptrdiff_t n_periods, const fp_garch_job *jobs,
                      fp_watch *watch) {
    const vec zero = all(0.0), one = all(1.0);
    const double *series[LANES];
    vec mu = zero, theta[4] = {zero, zero, zero, zero}, level = zero, level_m = zero, level_mm = zero;
    vec c[3] = {zero, zero, zero}, power[3] = {zero, zero, zero}, slope[3] = {zero, zero, zero};
    for (int l = 0; l < LANES; l++) series[l] = jobs[l].series;
    if (constant) EACH_LANE(mu, theta[0]);
    for (int i = 0; i < 4; i++) EACH_LANE(theta[i], theta[constant + i - (i > 1 && !gjr)]);
    for (int i = 0; student && i < 3; i++) {
        EACH_LANE(c[i], density[FP_CONSTANT][i]);
        EACH_LANE(power[i], density[FP_POWER][i]);
        EACH_LANE(slope[i], density[FP_SLOPE_BELOW][i]);
    }
    EACH_LANE(level, level);
    if (jobs[0].level == 0.0) {
        EACH_LANE(level, variance);
        EACH_LANE(level_m, mean);
        level += (mu - level_m) * (mu - level_m);
        level_m = 2.0 * (mu - level_m), level_mm = all(2.0);
    }
    /* The t's log density is c - log(y) / 2 - power * log(1 + kappa e^2 / y). */
    const vec kappa = slope[0] * slope[0], kappa_s = 2.0 * slope[0] * slope[1], push = power[0] * kappa_s;
    const vec pull = 2.0 * power[0] * kappa, pull_s = 2.0 * mad(power[1], kappa, push);
    variance_jet v = next_variance((variance_jet){.y = level, .m = level_m, .mm = level_mm}, theta, gjr, level,
                                   level_m, level_mm, all(0.5));

    vec logs = zero, tails = zero, sum = zero, sum_squares = zero, m = zero, w = zero, a = zero, g = zero, b = zero;
    vec mm = zero, wm = zero, ww = zero, am = zero, aw = zero, aa = zero, gm = zero, gw = zero, ga = zero, gg = zero;
    vec bm = zero, bw = zero, ba = zero, bg = zero, bb = zero, sm = zero, sw = zero, sa = zero, sg = zero, sb = zero;
    int shared = 1;
    for (int l = 1; l < LANES; l++) shared &= series[l] == series[0];
    for (ptrdiff_t t = 0; t < n_periods;) {
        const ptrdiff_t stop = t + 2 * ROWS_PER_LOG < n_periods ? t + 2 * ROWS_PER_LOG : n_periods;
        vec variances = one, bases = one;
        for (; t < stop; t++) {
            vec e = shared ? all(series[0][t]) : gather(series, t);
            if (constant) e -= mu;
            const vec squared = e * e;
            vec f_y, f_yy, f_m, f_mm, f_my; /* the log density's derivatives */
            variances *= v.y;
            if (student) {
                const vec wide = mad(kappa, squared, v.y), both = 1.0 / (wide * v.y), p = both * wide, r = both * v.y;
                const vec u = squared * r, gap = kappa * u * p, half = 0.5 * p, lift = power[0] * gap;
                const vec f_ys = mad(power[1], gap, push * (u * r)), er = e * r;
                f_y = lift - half, f_yy = mad(half, p, -lift * (p + r));
                f_m = pull * er, f_mm = pull * r * mad(kappa + kappa, u, -one), f_my = -f_m * r;
                bases *= wide * p, sum += u, sum_squares = mad(u, u, sum_squares);
                sw = mad(f_ys, v.w, sw), sa = mad(f_ys, v.a, sa), sg = mad(f_ys, v.g, sg), sb = mad(f_ys, v.b, sb);
                sm = mad(f_ys, v.m, mad(er, mad(-pull * kappa_s, u, pull_s), sm));
            } else {
                const vec p = 1.0 / v.y, u = squared * p;
                f_y = p * mad(all(0.5), u, all(-0.5)), f_yy = p * p * (0.5 - u);
                f_m = e * p, f_mm = -p, f_my = -f_m * p;
                sum += u;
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
            v = next_variance(v, theta, gjr, squared, -2.0 * e, all(2.0), if_below(e, zero, one, zero));
        }
        logs += logarithm(variances);
        if (student) tails += logarithm(bases);
    }

    const double count = (double)n_periods;
    const vec kappa_ss = 2.0 * mad(slope[1], slope[1], slope[0] * slope[2]);
    const vec value = student ? count * c[0] - power[0] * tails : -0.5 * sum - count * HALF_LOG_TWO_PI;
    const vec s = count * c[1] - power[1] * tails - push * sum;
    const vec ss = count * c[2] - power[2] * tails - (2.0 * power[1] * kappa_s + power[0] * kappa_ss) * sum +
                   push * kappa_s * sum_squares;
    int at = 0;
#define PUT(used, entry) if (used) store(jobs, at++, entry)
    PUT(1, value - 0.5 * logs);
    PUT(constant, m); PUT(constant, mm);
    PUT(1, w); PUT(constant, wm); PUT(1, ww);
    PUT(1, a); PUT(constant, am); PUT(1, aw); PUT(1, aa);
    if (gjr) { PUT(1, g); PUT(constant, gm); PUT(1, gw); PUT(1, ga); PUT(1, gg); }
    PUT(1, b); PUT(constant, bm); PUT(1, bw); PUT(1, ba); PUT(gjr, bg); PUT(1, bb);
    if (student) { PUT(1, s); PUT(constant, sm); PUT(1, sw); PUT(1, sa); PUT(gjr, sg); PUT(1, sb); PUT(1, ss); }
    return fp_stopped(watch, 40 * n_periods) ? -1 : 0;
}

#define WRITTEN_OUT(KIND, CONSTANT, SHAPES)                                       \
    if (model.kind == KIND && model.constant == CONSTANT && model.shapes == SHAPES) \
        return usual_pass(KIND == FP_GJR, CONSTANT, SHAPES, n_periods, jobs, watch);

/* A copy of the general pass with its orders fixed, so that its loops unroll. */
#define UNROLLED(KIND, CONSTANT, SHAPES)                                                                           \
    if (model.kind == KIND && model.constant == CONSTANT && model.shapes == SHAPES) {                              \
        vec local[256];                                                                                            \
        return garch_pass((fp_garch_model){KIND, CONSTANT, 0, 0, 1, 1, SHAPES}, n_periods, jobs, local, watch, 0); \
    }

TARGET static int garch(fp_garch_model model, ptrdiff_t n_periods, const fp_garch_job *jobs, double *space,
                        fp_watch *watch) {
    if (model.ar + model.ma == 0 && model.p == 1 && model.q == 1 && !jobs[0].outer) {
        WRITTEN_OUT(FP_GARCH, 0, 0) WRITTEN_OUT(FP_GARCH, 1, 0) WRITTEN_OUT(FP_GARCH, 0, 1) WRITTEN_OUT(FP_GARCH, 1, 1)
        WRITTEN_OUT(FP_GJR, 0, 0) WRITTEN_OUT(FP_GJR, 1, 0) WRITTEN_OUT(FP_GJR, 0, 1) WRITTEN_OUT(FP_GJR, 1, 1)
        UNROLLED(FP_EGARCH, 1, 0) UNROLLED(FP_EGARCH, 1, 1) UNROLLED(FP_GARCH, 1, 2) UNROLLED(FP_GJR, 1, 2)
    }
    return garch_pass(model, n_periods, jobs, (vec *)space, watch, jobs[0].outer != NULL);
}

/* The loops of an interior-point step over its inequalities, with slacks s and multipliers z.
 *
 * A step is asked to add z * pull to s * z, so that ds = pull - s * dz / z. Before the substitution, ds
 * holds the pull and dz the right-hand side. Sums and extremes are kept for each index in a block, so that
 * they vectorise. */

#define BLOCK 64
#define BLOCKS(count) \
    for (ptrdiff_t first = 0; first < (count); first += BLOCK) \
        for (ptrdiff_t k = 0, r = first, size = (count) - first < BLOCK ? (count) - first : BLOCK; k < size; k++, r++)
#define GREATER(a, b) ((a) > (b) ? (a) : (b))
#define LESSER(a, b) ((a) < (b) ? (a) : (b))

/* The predictor, whose pull is -s. */
TARGET static void predict(const fp_slacks *p, double *restrict stiffness, double *restrict dz) {
    const double *restrict s = p->s, *restrict z = p->z, *restrict residuals = p->residuals;
    EACH(r, p->count) stiffness[r] = z[r] / s[r], dz[r] = s[r] - residuals[r];
}

/* With u = dz / z, which replaces dz: the greatest 1 + u and -u, and the sums of s z u and s z u u. */
TARGET static void survey(const fp_slacks *p, double *restrict dz, double *restrict per_z, double *out) {
    const double *restrict s = p->s, *restrict z = p->z;
    double most[BLOCK] = {0}, least[BLOCK] = {0}, once[BLOCK] = {0}, twice[BLOCK] = {0};
    EACH(k, BLOCK) most[k] = -1.0;
    BLOCKS(p->count) {
        const double over = 1.0 / z[r], u = dz[r] * over, term = s[r] * dz[r];
        per_z[r] = over, dz[r] = u, most[k] = GREATER(u, most[k]), least[k] = LESSER(u, least[k]);
        once[k] += term, twice[k] = MAD(term, u, twice[k]);
    }
    clear(out, 4);
    EACH(k, BLOCK) {
        out[0] = GREATER(1.0 + most[k], out[0]), out[1] = GREATER(-least[k], out[1]);
        out[2] += once[k], out[3] += twice[k];
    }
}

/* Mehrotra's corrector, from the predictor's u. */
TARGET static void correct(const fp_slacks *p, double *restrict dz, double *restrict ds) {
    const double *restrict s = p->s, *restrict per_z = p->per_z, *restrict masses = p->masses;
    const double *restrict residuals = p->residuals, mu = p->mu, share = p->share;
    EACH(r, p->count) {
        const double pull = MAD(mu * masses[r], per_z[r], s[r] * MAD(dz[r], 1.0 + dz[r], -1.0));
        ds[r] = pull, dz[r] = -MAD(share, residuals[r], pull);
    }
}

/* Gondzio's corrector: the step's own pull, plus what would bring each s * z near its target at these step
 * lengths. */
TARGET static void centre(const fp_slacks *p, double primal, double dual, const double *restrict dz,
                          const double *restrict ds, double *restrict next_dz, double *restrict next_ds) {
    const double *restrict s = p->s, *restrict z = p->z, *restrict per_z = p->per_z, *restrict masses = p->masses;
    const double *restrict residuals = p->residuals, mu = p->mu, share = p->share;
    EACH(r, p->count) {
        const double product = MAD(primal, ds[r], s[r]) * MAD(dual, dz[r], z[r]), aim = mu * masses[r];
        const double low = 0.1 * aim - product, high = 10.0 * aim - product, fall = GREATER(high, -10.0 * aim);
        const double change = GREATER(low, LESSER(fall, 0.0)), pull = MAD(MAD(s[r], dz[r], change), per_z[r], ds[r]);
        next_ds[r] = pull, next_dz[r] = -MAD(share, residuals[r], pull);
    }
}

/* From the pull to ds; and the greatest -ds / s and -dz / z. */
TARGET static void finish(const fp_slacks *p, const double *restrict dz, double *restrict ds, double *out) {
    const double *restrict s = p->s, *restrict per_z = p->per_z;
    double primal[BLOCK] = {0}, dual[BLOCK] = {0};
    BLOCKS(p->count) {
        const double u = dz[r] * per_z[r], step = MAD(-s[r], u, ds[r]), rate = step / s[r];
        ds[r] = step, primal[k] = LESSER(rate, primal[k]), dual[k] = LESSER(u, dual[k]);
    }
    clear(out, 2);
    EACH(k, BLOCK) out[0] = GREATER(-primal[k], out[0]), out[1] = GREATER(-dual[k], out[1]);
}

/* Over all the rows: the gap, the sum of |z * residual|, and the greatest residual. */
TARGET static void measure(ptrdiff_t count, const double *s, const double *z, const double *residuals, double *out) {
    double gap[BLOCK] = {0}, weighted[BLOCK] = {0}, worst[BLOCK] = {0};
    BLOCKS(count) {
        const double miss = fabs(residuals[r]);
        gap[k] = MAD(s[r], z[r], gap[k]), weighted[k] = MAD(fabs(z[r]), miss, weighted[k]);
        worst[k] = GREATER(miss, worst[k]);
    }
    clear(out, 3);
    EACH(k, BLOCK) out[0] += gap[k], out[1] += weighted[k], out[2] = GREATER(worst[k], out[2]);
}

/* Solves with the multifrontal factors: forward substitution up from the leaves, then back substitution.
 *
 * `t` holds the unknowns of one front, by position. */

/* t += weights @ slopes, for one row of each group of a run. */
INLINE void spread(const fp_system *s, const fp_run *run, const fp_row *row, const double *restrict weights,
                   double *restrict t) {
    const ptrdiff_t count = run->count, width = run->n_near;
    const double *restrict slopes = s->slopes + run->slopes + row->slopes * width * count;
    const fp_link *near = s->links + run->links + run->n_kept;
    if (run->low >= 0) EACH(k, count) add_times(t + run->low, weights[k], slopes + k * width, width);
    else EACH(i, width) {
        double *out = t + near[i].at;
        if (near[i].step) EACH(k, count) out[k] = MAD(weights[k], slopes[i * count + k], out[k]);
        else *out += dot(weights, slopes + i * count, count);
    }
}

/* out = slopes @ t, likewise. */
INLINE void project(const fp_system *s, const fp_run *run, const fp_row *row, const double *restrict t,
                    double *restrict out) {
    const ptrdiff_t count = run->count, width = run->n_near;
    const double *restrict slopes = s->slopes + run->slopes + row->slopes * width * count;
    const fp_link *near = s->links + run->links + run->n_kept;
    if (run->low >= 0) {
        EACH(k, count) out[k] = dot(t + run->low, slopes + k * width, width);
        return;
    }
    clear(out, count);
    EACH(i, width) {
        const double *from = t + near[i].at;
        if (near[i].step) EACH(k, count) out[k] = MAD(from[k], slopes[i * count + k], out[k]);
        else add_times(out, *from, slopes + i * count, count);
    }
}

/* A lone variable is left with the value that it would have if its neighbours were 0. */
INLINE void run_up(const fp_system *s, const fp_run *run, double *restrict v, const double *restrict z,
                   double *restrict t) {
    const ptrdiff_t count = run->count;
    const fp_row *rows = s->rows + run->rows;
    const fp_link *kept = s->links + run->links;
    double weights[FP_RUN];
    if (run->lone < 0) {
        EACH(k, count) weights[k] = s->stiffness[rows->first + k] * z[rows->first + k];
        if (rows->slopes >= 0) spread(s, run, rows, weights, t);
        return;
    }
    double *x = v + run->lone;
    EACH(r, run->n_rows) {
        const double *restrict stiffness = s->stiffness + rows[r].first, *given = z + rows[r].first;
        const double leading = rows[r].leading;
        EACH(k, count) x[k] = MAD(leading * stiffness[k], given[k], x[k]);
    }
    EACH(k, count) x[k] *= s->inverses[run->lone + k];
    EACH(r, run->n_rows) {
        if (rows[r].slopes < 0) continue;
        const double *stiffness = s->stiffness + rows[r].first, *given = z + rows[r].first, leading = rows[r].leading;
        EACH(k, count) weights[k] = leading * stiffness[k] * MAD(-leading, x[k], given[k]);
        spread(s, run, rows + r, weights, t);
    }
    EACH(e, run->n_kept) t[kept[e].at] -= dot(x, s->values + kept[e].step, count);
}

INLINE void run_down(const fp_system *s, const fp_run *run, double *restrict v, double *restrict z,
                     const double *restrict t) {
    const ptrdiff_t count = run->count;
    const fp_row *rows = s->rows + run->rows;
    const fp_link *kept = s->links + run->links;
    double image[FP_RUN], pull[FP_RUN];
    if (run->lone < 0) {
        project(s, run, rows, t, image);
        EACH(k, count) z[rows->first + k] = s->stiffness[rows->first + k] * (image[k] - z[rows->first + k]);
        return;
    }
    double *x = v + run->lone;
    clear(pull, count);
    EACH(e, run->n_kept) add_times(pull, t[kept[e].at], s->values + kept[e].step, count);
    EACH(r, run->n_rows) {
        if (rows[r].slopes < 0) continue;
        const double *restrict stiffness = s->stiffness + rows[r].first, leading = rows[r].leading;
        double *own = z + rows[r].first;
        project(s, run, rows + r, t, image);
        EACH(k, count) {
            own[k] = MAD(-leading, image[k], own[k]);
            pull[k] = MAD(leading * leading * stiffness[k], image[k], pull[k]);
        }
    }
    EACH(k, count) x[k] = MAD(-pull[k], s->inverses[run->lone + k], x[k]);
    EACH(r, run->n_rows) {
        const double *restrict stiffness = s->stiffness + rows[r].first, leading = rows[r].leading;
        double *own = z + rows[r].first;
        EACH(k, count) own[k] = stiffness[k] * MAD(leading, x[k], -own[k]);
    }
}

TARGET static void up(fp_system *s, const fp_front *front, double *v, const double *z) {
    const int *members = s->members + front->first, *deferred = s->deferred + front->pivots;
    const ptrdiff_t count = front->n_diagonal, whole = padded(count), held = front->held;
    double *restrict t = s->lines, *restrict sums = s->lines + s->stride;
    EACH(i, front->size) t[i] = v[members[i]];
    clear(t + front->size, 4);
    EACH(k, front->n_runs) run_up(s, s->runs + front->runs + k, v, z, t);
    if (count) {
        const double *restrict inverses = front->packed;
        const double *restrict couplings = front->packed + COUPLINGS * whole;
        double *restrict saved = front->packed + SAVED * whole;
        const ptrdiff_t n_rows = held - count + front->n_wide;
        EACH(i, whole) saved[i] = t[held + i] * inverses[i];
        EACH(i, count) t[i] = MAD(-couplings[i], saved[i], t[i]);
        EACH(k, front->n_deferred) t[held + k] = t[held + deferred[k]];
        clear(t + held + front->n_deferred, front->n_wide + 4);
        dots(front->packed + DENSE * whole, n_rows, whole, saved, sums);
        EACH(r, n_rows) t[dense_position(front, r)] -= sums[r];
    }
    EACH(k, front->n_pivots) {
        fp_pivot *pivot = s->pivots + front->pivots + k;
        pivot->value = pivot->inverse * t[pivot->at] + pivot->across * t[pivot->other];
        add_whole(t, -t[pivot->at], front->factor + k * front->stride, pivot->length);
    }
    EACH(i, front->border) v[members[i]] = t[i];
}

TARGET static void down(fp_system *s, const fp_front *front, double *v, double *z) {
    const int *members = s->members + front->first, *deferred = s->deferred + front->pivots;
    const ptrdiff_t count = front->n_diagonal, whole = padded(count), held = front->held;
    double *restrict t = s->lines, *restrict sums = s->lines + s->stride;
    EACH(i, front->border) t[i] = v[members[i]];
    clear(t + front->border, front->stride - front->border);
    for (ptrdiff_t k = front->n_pivots - 1; k >= 0; k--) {
        const fp_pivot *pivot = s->pivots + front->pivots + k;
        t[pivot->at] = pivot->value - dot_whole(front->factor + k * front->stride, t, pivot->length);
    }
    if (count) {
        const double *restrict inverses = front->packed;
        const double *restrict couplings = front->packed + COUPLINGS * whole;
        const double *restrict saved = front->packed + SAVED * whole;
        EACH(i, whole) sums[i] = couplings[i] * t[i];
        EACH(r, held - count + front->n_wide)
            add_whole(sums, t[dense_position(front, r)], front->packed + (DENSE + r) * whole, whole);
        EACH(i, whole) sums[i] = MAD(-sums[i], inverses[i], saved[i]);
        EACH(k, front->n_deferred) sums[deferred[k]] = t[held + k];
        memcpy(t + held, sums, (size_t)count * sizeof(double));
    }
    for (ptrdiff_t i = front->border; i < front->size; i++) v[members[i]] = t[i];
    EACH(k, front->n_runs) run_down(s, s->runs + front->runs + k, v, z, t);
}

TARGET static void sweep(fp_system *s, double *v, double *z) {
    for (ptrdiff_t node = s->n_nodes - 1; node >= 0; node--) up(s, s->front_of + node, v, z);
    EACH(node, s->n_nodes) down(s, s->front_of + node, v, z);
}

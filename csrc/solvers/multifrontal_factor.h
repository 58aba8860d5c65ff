/* Assembles and factors one frontal matrix.
 *
 * Its lower triangle is eliminated from the last position down to the border, which holds the unknowns of
 * its ancestors. */

#define LIFT 1e-15 /* regularisation, as a share of a diagonal entry, to outweigh rounding */
#define FIRM 1e-8  /* the least pivot in the diagonal block, relative to the entries around it */

/* One front is open at each depth. */
TARGET static double *opened(fp_system *s, ptrdiff_t node) {
    const fp_front *front = s->front_of + node;
    double *matrix = s->matrices + front->depth * s->stride * s->stride;
    if (s->opened[front->depth] != node) {
        const int inherits = node + 1 < s->n_nodes && front[1].shares;
        s->opened[front->depth] = (int)node;
        for (ptrdiff_t i = inherits ? front->border : 0; i < front->size - front->n_diagonal; i++)
            clear(matrix + i * s->stride, i + 1);
    }
    return matrix;
}

INLINE double *entry(const fp_system *s, const fp_front *front, double *matrix, ptrdiff_t a, ptrdiff_t b) {
    const ptrdiff_t high = a > b ? a : b, low = a > b ? b : a, n_diagonal = front->n_diagonal;
    if (high < front->size - n_diagonal) return matrix + high * s->stride + low;
    const ptrdiff_t row = low == high ? INVERSES : low < n_diagonal ? COUPLINGS : DENSE + low - n_diagonal;
    return front->packed + row * padded(n_diagonal) + high - front->held;
}

/* Add sign * x[k] * y[k] where the two links meet in group k. */
INLINE void add_products(const fp_system *s, const fp_front *front, double *matrix, fp_link a, fp_link b,
                         double sign, const double *restrict x, const double *restrict y, ptrdiff_t count) {
    double *restrict out = entry(s, front, matrix, a.at, b.at);
    const ptrdiff_t step = count > 1 ? entry(s, front, matrix, a.at + a.step, b.at + b.step) - out : 0;
    if (step == 0) *out += sign * dot(x, y, count);
    else if (step == 1) EACH(k, count) out[k] = MAD(sign * x[k], y[k], out[k]);
    else EACH(k, count) out[k * step] = MAD(sign * x[k], y[k], out[k * step]);
}

TARGET static void flush(fp_system *s, double *matrix) {
    for (ptrdiff_t i = s->low; i < s->high; i += 4) {
        double *block = matrix + i * s->stride + s->low;
        four_rows(block, block, 1.0, s->queue + i, s->stride, s->queue + s->low, s->stride, s->waiting,
                  i + 4 - s->low);
    }
    s->waiting = s->high = 0, s->low = s->stride;
}

/* Eliminating a group's lone variable leaves the weighted scatter of its rows, which Welford's update
 * finds without cancellation. Each row moves the mean by its `share`, and adds the square of its distance
 * from it, `weight` times. */
INLINE void add_short(fp_system *s, const fp_front *front, double *matrix, const fp_run *run,
                      const double *restrict slopes, const double *share, const double *weight) {
    const fp_link *near = s->links + run->links + run->n_kept;
    const ptrdiff_t count = run->count;
    double away[FP_SHORT][FP_RUN], weighed[FP_RUN], *restrict means = s->means;
    EACH(i, run->n_near) {
        EACH(k, count) {
            away[i][k] = slopes[i * count + k] - means[i * count + k];
            means[i * count + k] = MAD(share[k], away[i][k], means[i * count + k]);
            weighed[k] = weight[k] * away[i][k];
        }
        EACH(j, i + 1) add_products(s, front, matrix, near[i], near[j], 1.0, weighed, away[j], count);
    }
}

INLINE void add_wide(fp_system *s, const fp_front *front, double *matrix, const fp_run *run,
                     const double *restrict slopes, const double *share, const double *weight) {
    const ptrdiff_t width = run->n_near;
    EACH(k, run->count) {
        double *restrict row = s->queue + s->waiting * s->stride, *restrict mean = s->means + k * width;
        const double root = sqrt(weight[k]), part = share[k];
        clear(row, front->size + 4);
        EACH(i, width) {
            const double away = slopes[k * width + i] - mean[i];
            mean[i] = MAD(part, away, mean[i]), row[run->low + i] = root * away;
        }
        if (root == 0.0) continue;
        if (run->low < s->low) s->low = run->low;
        if (run->low + width > s->high) s->high = run->low + width;
        if (++s->waiting == FP_QUEUE && !front->n_diagonal) flush(s, matrix);
    }
}

/* What eliminating a run's lone variables takes from the kept rows that hold them. */
INLINE void add_kept(fp_system *s, const fp_front *front, double *matrix, const fp_run *run) {
    const fp_link *kept = s->links + run->links, *near = kept + run->n_kept;
    const ptrdiff_t count = run->count, width = run->n_near;
    EACH(e, run->n_kept) {
        const double *values = s->values + kept[e].step;
        const fp_link row = {kept[e].at, 0};
        double scaled[FP_RUN];
        EACH(k, count) scaled[k] = values[k] * s->inverses[run->lone + k];
        EACH(f, e + 1) *entry(s, front, matrix, row.at, kept[f].at) -= dot(scaled, s->values + kept[f].step, count);
        if (run->low < 0) {
            EACH(i, width) add_products(s, front, matrix, row, near[i], -1.0, values, s->means + i * count, count);
            continue;
        }
        clear(s->lines, width);
        EACH(k, count) add_times(s->lines, values[k], s->means + k * width, width);
        EACH(i, width) *entry(s, front, matrix, row.at, run->low + i) -= s->lines[i];
    }
}

TARGET static void add_run(fp_system *s, const fp_front *front, double *matrix, const fp_run *run) {
    const fp_row *rows = s->rows + run->rows;
    const ptrdiff_t count = run->count;
    double sum[FP_RUN], share[FP_RUN], weight[FP_RUN];
    if (run->lone >= 0) EACH(k, count) sum[k] = s->curvature[run->lone + k];
    EACH(r, run->n_rows) {
        const double *stiffness = s->stiffness + rows[r].first, square = rows[r].leading * rows[r].leading;
        if (run->lone >= 0 && rows[r].slopes < 0) EACH(k, count) sum[k] = MAD(square, stiffness[k], sum[k]);
    }
    clear(s->means, run->n_near * count);
    EACH(r, run->n_rows) {
        if (rows[r].slopes < 0) continue;
        const double *stiffness = s->stiffness + rows[r].first, square = rows[r].leading * rows[r].leading;
        const double *slopes = s->slopes + run->slopes + rows[r].slopes * run->n_near * count;
        if (run->lone < 0) EACH(k, count) share[k] = 0.0, weight[k] = stiffness[k];
        else EACH(k, count) {
            const double own = square * stiffness[k];
            share[k] = own / (sum[k] + own), weight[k] = sum[k] * share[k], sum[k] += own;
        }
        if (run->low < 0) add_short(s, front, matrix, run, slopes, share, weight);
        else add_wide(s, front, matrix, run, slopes, share, weight);
    }
    if (run->lone < 0) return;
    EACH(k, count) s->inverses[run->lone + k] = (double)(sum[k] > 0.0) / (sum[k] + 1e-300);
    add_kept(s, front, matrix, run);
}

TARGET static void assemble(fp_system *s, const fp_front *front, double *matrix) {
    const int *members = s->members + front->first;
    for (ptrdiff_t i = front->border; i < front->size; i++)
        *entry(s, front, matrix, i, i) +=
            members[i] < s->n ? s->curvature[members[i]] : -s->stiffness[members[i] - s->n];
    EACH(k, front->n_strips) {
        const fp_strip strip = s->strips[front->strips + k];
        double *out = entry(s, front, matrix, strip.row, strip.at);
        const ptrdiff_t step = strip.count > 1 ? entry(s, front, matrix, strip.row, strip.at + 1) - out : 0;
        if (step == 1) add_times(out, 1.0, s->values + strip.entry, strip.count);
        else EACH(i, strip.count) out[i * step] += s->values[strip.entry + i];
    }
    s->waiting = s->high = 0, s->low = s->stride;
    EACH(k, front->n_runs) add_run(s, front, matrix, s->runs + front->runs + k);
    if (!front->n_diagonal) flush(s, matrix);
    EACH(i, front->size - front->n_diagonal) matrix[i * (s->stride + 1)] *= 1.0 + LIFT;
}

/* Eliminates the diagonal block. At the last stage, holdings are coupled to each other by a few wide rows
 * only. Each of those gets a multiplier, so that the holdings' block is diagonal and can go first. A pivot
 * that is too small for that is deferred to the dense matrix. */
TARGET static void eliminate_diagonal(fp_system *s, fp_front *front, double *matrix) {
    const ptrdiff_t count = front->n_diagonal, whole = padded(count), held = front->held, stride = s->stride;
    const ptrdiff_t n_dense = held - count, n_wide = s->waiting;
    double *restrict inverses = front->packed, *restrict scaled = s->lines;
    double *restrict sums = s->lines + stride;
    const double *couplings = front->packed + COUPLINGS * whole;
    double *dense = front->packed + DENSE * whole, largest = 0.0;
    int *deferred = s->deferred + front->pivots, n_deferred = 0;
    clear(sums, whole);
    EACH(r, n_wide) {
        const double *restrict row = s->queue + r * stride + held;
        double *restrict out = dense + (n_dense + r) * whole;
        EACH(i, whole) out[i] = row[i], sums[i] = MAD(row[i], row[i], sums[i]);
    }
    EACH(i, count) if (inverses[i] > largest) largest = inverses[i];
    EACH(i, count) {
        if (inverses[i] > FIRM * (largest + sums[i]) + 1e-200) continue;
        double *row = matrix + (held + n_deferred) * stride;
        clear(row, held + n_deferred);
        row[i] = couplings[i], row[held + n_deferred] = inverses[i] * (1.0 + LIFT);
        EACH(r, n_dense) row[count + r] = dense[r * whole + i];
        deferred[n_deferred++] = (int)i, inverses[i] = INFINITY;
    }
    EACH(i, count) inverses[i] = 1.0 / (inverses[i] * (1.0 + LIFT));
    front->n_deferred = n_deferred, front->n_wide = (int)n_wide;
    EACH(r, n_wide) {
        double *row = matrix + (held + n_deferred + r) * stride;
        memcpy(row, s->queue + r * stride, (size_t)held * sizeof(double));
        EACH(k, n_deferred) row[held + k] = dense[(n_dense + r) * whole + deferred[k]];
        EACH(k, r + 1) row[held + n_deferred + k] = k == r ? -1.0 : 0.0;
    }
    EACH(i, count) matrix[i * (stride + 1)] -= couplings[i] * couplings[i] * inverses[i];
    EACH(r, n_dense + n_wide) {
        double *restrict row = matrix + dense_position(front, r) * stride;
        EACH(i, whole) scaled[i] = dense[r * whole + i] * inverses[i];
        EACH(i, count) row[i] = MAD(-scaled[i], couplings[i], row[i]);
        dots(dense, r + 1, whole, scaled, sums);
        if (r >= front->duals - count) sums[r] *= 1.0 + LIFT;
        EACH(k, r + 1) row[dense_position(front, k)] -= sums[k];
    }
    s->next += (DENSE + n_dense + n_wide) * whole;
}

/* Pivot k's row, as the earlier pivots leave it, is row k of `reduced`; over the pivot, it is row k of the
 * factor. Both are 0 at the positions that are eliminated, where `alive` is 0. */
INLINE double *alive_of(const fp_system *s) { return s->lines + 2 * s->stride; }

/* Eliminate the positions from `high` down to `low`, four at a time. Their pivots have this sign. */
TARGET static void eliminate(fp_system *s, fp_front *front, const double *matrix, ptrdiff_t low, ptrdiff_t high,
                             double sign) {
    const ptrdiff_t stride = s->stride;
    double *restrict alive = alive_of(s), *block = s->lines + 3 * stride;
    for (; high > low; high -= 4) {
        const ptrdiff_t first = high - 4 > low ? high - 4 : low, whole = padded(high);
        if (!(alive[first] + alive[first + 1] + alive[first + 2] + alive[first + 3])) continue;
        four_rows(block, matrix + first * stride, -1.0, front->factor + first, front->stride, s->reduced, stride,
                  front->n_pivots, high);
        for (ptrdiff_t i = high - 1; i >= first; i--) {
            const double *restrict row = block + (i - first) * stride;
            const int waits = alive[i] != 0.0;
            alive[i] = 0.0;
            /* A pivot that is only rounding error is skipped, so its unknown's step is 0. */
            if (!waits || !(sign * row[i] > 1e-17 * fabs(matrix[i * stride + i]) + 1e-200)) continue;
            double *restrict reduced = s->reduced + front->n_pivots * stride;
            double *restrict factor = front->factor + front->n_pivots * front->stride;
            const double inverse = 1.0 / row[i];
            EACH(j, whole) {
                const double value = row[j], kept = alive[j] != 0.0 ? value : 0.0;
                reduced[j] = kept, factor[j] = kept * inverse;
            }
            for (ptrdiff_t j = first; j < i; j++) add_whole(block + (j - first) * stride, -factor[j], reduced, whole);
            s->pivots[front->pivots + front->n_pivots++] =
                (fp_pivot){(int)i, (int)i, (int)padded(i), inverse, 0.0, 0.0};
        }
    }
}

/* Column i of the first `size` positions, as the pivots so far leave it. */
INLINE void column(const fp_system *s, const fp_front *front, const double *matrix, ptrdiff_t size, ptrdiff_t i,
                   double *restrict out) {
    const double *restrict alive = alive_of(s);
    memcpy(out, matrix + i * s->stride, (size_t)i * sizeof(double));
    for (ptrdiff_t j = i; j < size; j++) out[j] = matrix[j * s->stride + i];
    EACH(k, front->n_pivots)
        add_whole(out, -front->factor[k * front->stride + i], s->reduced + k * s->stride, padded(size));
    EACH(j, padded(size)) {
        const double value = out[j];
        out[j] = alive[j] != 0.0 ? value : 0.0;
    }
}

/* Eliminates each multiplier, the one of smallest diagonal first, in a 2 x 2 pivot with the variable of
 * its row that has the least curvature for its coefficient. That substitutes for the variable, which is
 * stable however much the diagonal entries differ. */
TARGET static void pair_off(fp_system *s, fp_front *front, const double *matrix, ptrdiff_t size, double *diagonal) {
    const ptrdiff_t stride = s->stride, whole = padded(size), duals = front->duals, held = front->held;
    double *alive = alive_of(s);
    EACH(turn, held - duals) {
        const ptrdiff_t k = front->n_pivots;
        double *first = s->reduced + k * stride, *second = first + stride;
        double *upper = front->factor + k * front->stride, *lower = upper + front->stride, best = 0.0, largest = 0.0;
        int chosen = -1, partner = -1;
        for (int i = (int)duals; i < held; i++)
            if (alive[i] && (chosen < 0 || fabs(diagonal[i]) < fabs(diagonal[chosen]))) chosen = i;
        column(s, front, matrix, size, chosen, first);
        for (ptrdiff_t i = front->border; i < size; i++) {
            const double given = fabs(i < chosen ? matrix[chosen * stride + i] : matrix[i * stride + chosen]);
            if ((i < duals || i >= held) && given > largest) largest = given;
        }
        for (int i = front->border; i < size; i++) {
            const double score = first[i] * first[i] / (fabs(diagonal[i]) + 1e-40);
            if (score > best && (i < duals || i >= held) && fabs(first[i]) > 1e-12 * largest) partner = i, best = score;
        }
        const double soft = fabs(first[chosen]);
        fp_pivot *pivot = s->pivots + front->pivots + k;
        if (partner < 0) {
            const double inverse = soft > 1e-200 ? -1.0 / soft : 0.0;
            first[chosen] = alive[chosen] = 0.0;
            EACH(j, whole) upper[j] = first[j] * inverse;
            *pivot = (fp_pivot){chosen, chosen, (int)whole, inverse, 0.0, 0.0};
            front->n_pivots += 1;
        } else {
            column(s, front, matrix, size, partner, second);
            const double stiff = fabs(second[partner]), link = first[partner];
            const double over = 1.0 / (soft * stiff + link * link);
            const double a = -stiff * over, across = link * over, b = soft * over;
            first[chosen] = second[chosen] = alive[chosen] = first[partner] = second[partner] = alive[partner] = 0.0;
            EACH(j, whole) upper[j] = a * first[j] + across * second[j];
            EACH(j, whole) lower[j] = across * first[j] + b * second[j];
            pivot[0] = (fp_pivot){chosen, partner, (int)whole, a, across, 0.0};
            pivot[1] = (fp_pivot){partner, chosen, (int)whole, b, across, 0.0};
            for (ptrdiff_t j = front->border; j < size; j++) diagonal[j] -= lower[j] * second[j];
            front->n_pivots += 2;
        }
        for (ptrdiff_t j = front->border; j < size; j++) diagonal[j] -= upper[j] * first[j];
    }
}

/* Factors a node's front, and adds the Schur complement on its border to the parent's (extend-add). */
TARGET static void factor(fp_system *s, ptrdiff_t node) {
    fp_front *front = s->front_of + node;
    const ptrdiff_t stride = s->stride, border = front->border;
    double *matrix = opened(s, node), *alive = alive_of(s), *restrict diagonal = s->lines;
    front->packed = s->next, front->n_pivots = front->n_deferred = front->n_wide = 0;
    if (front->n_diagonal)
        clear(front->packed, (DENSE + front->held - front->n_diagonal) * padded(front->n_diagonal));
    assemble(s, front, matrix);
    if (front->n_diagonal) eliminate_diagonal(s, front, matrix);
    const ptrdiff_t size = front->size - front->n_diagonal + front->n_deferred, top = size + front->n_wide;
    front->factor = s->next, front->stride = (int)padded(top);
    EACH(i, top + 4) alive[i] = i < top;
    eliminate(s, front, matrix, size, top, -1.0);
    clear(diagonal, size);
    EACH(k, front->n_pivots)
        EACH(i, size) diagonal[i] = MAD(-front->factor[k * front->stride + i], s->reduced[k * stride + i], diagonal[i]);
    EACH(i, size) diagonal[i] += matrix[i * (stride + 1)] += LIFT * diagonal[i];
    pair_off(s, front, matrix, size, diagonal);
    eliminate(s, front, matrix, border, size, 1.0);
    s->next += front->n_pivots * front->stride;
    for (ptrdiff_t i = 0; i < border; i += 4)
        four_rows(matrix + i * stride, matrix + i * stride, -1.0, front->factor + i, front->stride, s->reduced, stride,
                  front->n_pivots, i + 4);
    if (!node || front->shares) return;
    const int *up = s->up + front->first;
    double *above = opened(s, s->parents[node]);
    EACH(i, border) EACH(j, i + 1)
        above[up[i] > up[j] ? up[i] * stride + up[j] : up[j] * stride + up[i]] += matrix[i * stride + j];
}

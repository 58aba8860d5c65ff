/* The loops of ledger.h, vectorised over the assets. Included by simd_plain.c and simd_avx2.c. */
TARGET static double ledger_grow(ptrdiff_t n, const double *returns, double *amounts, double *gains) {
    vec invested = all(0.0);
    ALONG(
        const vec gain = TAKE(amounts) * TAKE(returns), amount = TAKE(amounts) + gain;
        SET(gains, gain);
        SET(amounts, amount);
        invested += amount;
    )
    return simd_sum(invested);
}

TARGET static void ledger_attribute(ptrdiff_t n, const double *gains, double per_wealth, double growth,
                                    double *profits, double *parts, double *products) {
    ALONG(
        const vec gain = TAKE(gains), part = gain * per_wealth;
        ADD_TO(profits, gain);
        ADD_TO(parts, part);
        ADD_TO(products, part * growth);
    )
}

TARGET static void ledger_rates(ptrdiff_t n, const double *buy, const double *sell, const double *target,
                                const double *amounts, double left, double *sums) {
    vec slope = all(0.0), level = all(0.0), turns = all(0.0);
    ALONG(
        const vec bought = TAKE(target) * left - TAKE(amounts), pace = TAKE(target) / bought;
        const vec rate = 0.5 * (TAKE(buy) - TAKE(sell) + with_sign(TAKE(buy) + TAKE(sell), bought));
        slope += rate * TAKE(target);
        level += rate * TAKE(amounts);
        turns = if_below(turns, pace, pace, turns);
    )
    sums[0] = simd_sum(slope), sums[1] = simd_sum(level), sums[2] = LANE(turns, 0);
    for (int l = 1; l < SIMD_WIDTH; l++) sums[2] = sums[2] < LANE(turns, l) ? LANE(turns, l) : sums[2];
}

TARGET static double ledger_settle(ptrdiff_t n, const double *buy, const double *sell, const double *target,
                                   double left, double per_wealth, double *amounts, double *costs,
                                   double *trades, double *traded) {
    vec invested = all(0.0);
    ALONG(
        const vec wanted = TAKE(target) * left, bought = wanted - TAKE(amounts);
        const vec size = with_sign(bought, all(1.0)), up = bought * TAKE(buy), down = -bought * TAKE(sell);
        ADD_TO(costs, if_below(up, down, down, up));
        ADD_TO(trades, bought * per_wealth);
        ADD_TO(traded, size * per_wealth);
        SET(amounts, wanted);
        invested += wanted;
    )
    return simd_sum(invested);
}

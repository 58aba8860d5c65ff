/* The ledger's loops, with lanes across assets. Lanes past the last asset hold 0. */
#include <string.h>

INLINE vec some(const double *values, ptrdiff_t count) {
    vec v = all(0.0);
    if (count == LANES) memcpy(&v, values, sizeof v);
    for (int l = 0; l < LANES - 1; l++)
        if (l < count && count < LANES) LANE(v, l) = values[l];
    return v;
}

INLINE void put_some(double *values, ptrdiff_t count, vec v) {
    if (count == LANES) memcpy(values, &v, sizeof v);
    for (int l = 0; l < LANES - 1; l++)
        if (l < count && count < LANES) values[l] = LANE(v, l);
}

INLINE double lanes_sum(vec v) {
    double total = LANE(v, 0);
    for (int l = 1; l < LANES; l++) total += LANE(v, l);
    return total;
}

/* The body is compiled twice: for whole vectors, and for the rest. */
#define OVER_ASSETS(...)                                                   \
    ptrdiff_t j = 0;                                                       \
    for (const ptrdiff_t count = LANES; j + LANES <= n; j += LANES) {      \
        __VA_ARGS__                                                        \
    }                                                                      \
    for (const ptrdiff_t count = n % LANES; count && j < n; j += LANES) {  \
        __VA_ARGS__                                                        \
    }
#define AT(values) some(values + j, count)
#define ADD(values, v) put_some(values + j, count, AT(values) + (v))

TARGET static double books_grow(ptrdiff_t n, const double *returns, double *amounts, double *gains) {
    vec invested = all(0.0);
    OVER_ASSETS(
        const vec gain = AT(amounts) * AT(returns), amount = AT(amounts) + gain;
        put_some(gains + j, count, gain);
        put_some(amounts + j, count, amount);
        invested += amount;
    )
    return lanes_sum(invested);
}

TARGET static void books_attribute(ptrdiff_t n, const double *gains, double per_wealth, double growth,
                                   double *profits, double *parts, double *products) {
    OVER_ASSETS(
        const vec gain = AT(gains), part = gain * per_wealth;
        ADD(profits, gain);
        ADD(parts, part);
        ADD(products, part * growth);
    )
}

TARGET static void books_rates(ptrdiff_t n, const double *buy, const double *sell, const double *target,
                               const double *amounts, double left, double *sums) {
    vec slope = all(0.0), level = all(0.0), turns = all(0.0);
    OVER_ASSETS(
        const vec bought = AT(target) * left - AT(amounts), pace = AT(target) / bought;
        const vec rate = 0.5 * (AT(buy) - AT(sell) + with_sign(AT(buy) + AT(sell), bought));
        slope += rate * AT(target);
        level += rate * AT(amounts);
        turns = if_below(turns, pace, pace, turns);
    )
    sums[0] = lanes_sum(slope), sums[1] = lanes_sum(level), sums[2] = LANE(turns, 0);
    for (int l = 1; l < LANES; l++) sums[2] = sums[2] < LANE(turns, l) ? LANE(turns, l) : sums[2];
}

TARGET static double books_settle(ptrdiff_t n, const double *buy, const double *sell, const double *target,
                                  double left, double per_wealth, double *amounts, double *costs, double *trades,
                                  double *traded) {
    vec invested = all(0.0);
    OVER_ASSETS(
        const vec wanted = AT(target) * left, bought = wanted - AT(amounts);
        const vec size = with_sign(bought, all(1.0)), up = bought * AT(buy), down = -bought * AT(sell);
        ADD(costs, if_below(up, down, down, up));
        ADD(trades, bought * per_wealth);
        ADD(traded, size * per_wealth);
        put_some(amounts + j, count, wanted);
        invested += wanted;
    )
    return lanes_sum(invested);
}

#undef OVER_ASSETS
#undef AT
#undef ADD

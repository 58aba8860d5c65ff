"""A backtest in shares and money, bar by bar, written from the manual."""

# ruff: noqa: B023

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq


def share_books(prices, decide, rows, *, checks=None, band=None, edge=False, smoothing=1, lag=0, **terms):
    """``decide(row, held, wealth)`` gives the target at each of `rows`. A rate has a value for every price.

    Returns frames of the money, the holdings, the orders and the trades, by row.
    """
    count, n = prices.shape
    names = "buy", "sell", "square", "fixed", "per_trade", "root_impact", "shorting", "interest", "borrowing"
    rate = {name: np.broadcast_to(terms.get(name, 0.0), prices.shape) for name in names}
    capital, volumes, leave = terms.get("capital", 1.0), terms.get("volumes"), terms.get("leave", "sell")
    funded = ~np.isin(np.arange(n), terms.get("overlay", []))
    marks, priced = pd.DataFrame(prices).ffill().fillna(1.0).to_numpy(), ~np.isnan(prices)
    last_seen = np.maximum.accumulate(np.where(priced, np.arange(count)[:, None], -(10**9)))
    absent, patience = np.arange(count)[:, None] - last_seen, terms.get("patience", 5)
    shares, cash, carry, waiting = np.zeros(n), capital, 0.0, np.zeros(n, bool)
    targets, orders, money, holdings, trades, order = [], {}, {}, {}, {}, None
    for row in range(rows[0], count):
        price, now = marks[row], {name: values[row] for name, values in rate.items()}
        leaving, cash, paid = absent[row] == patience + 1, cash + carry, 0.0
        shares = shares * ~(leaving & (leave == "write_off"))
        before = cash + shares @ price
        held, open_ = shares * price / before, priced[row] & (volumes is None or volumes[row] > 0)
        if row in rows:
            targets.append(decide(row, held, before / capital))
        if row in (rows if checks is None else [rows[0], *checks]):
            aim = np.mean(targets[-smoothing:], axis=0)
            away = np.abs(held - aim)[open_].max(initial=0)
            if band is None or not orders:
                orders[row] = aim
            elif away > band + 1e-12 and max(orders) + lag < row:
                orders[row] = aim + edge * (held - aim) * band / away
        if leave == "sell" and (sold := shares * price * leaving).any():
            paid = np.where(sold > 0, now["sell"], -now["buy"]) @ sold
            shares, cash, trades[row] = shares * ~leaving, cash + sold.sum() - paid, -sold / before
        waiting &= absent[row] <= patience
        if row - lag in orders or (waiting & open_).any():
            order, total, values = orders.get(row - lag, order), cash + shares @ price, shares * price
            waiting = ~open_ & (absent[row] <= patience) & ((order != 0) | (shares != 0))
            flat = now["fixed"] * total + now["per_trade"]
            moves = open_ & ((flat == 0) | (np.abs(order * total - values) > 1e-9 * total))

            def bought_and_fees(after):
                wanted = np.where(moves, after * order, values)
                longs = moves & funded & (order > 0)
                if (over := (wanted - after * order) @ funded) > 0 and wanted[longs].sum() > 0:
                    wanted[longs] *= max(1 - over / wanted[longs].sum(), 0)
                size = np.abs(wanted - values)
                fees = np.where(wanted > values, now["buy"], now["sell"]) + now["square"] * size / total
                if volumes is not None:
                    fees += now["root_impact"] * np.sqrt(size / price / np.where(open_, volumes[row], 1))
                return wanted - values, fees @ size + flat @ moves

            after = brentq(lambda v: v + bought_and_fees(v)[1] - total, 0, 2 * total, xtol=1e-300, rtol=1e-15)
            bought, fees = bought_and_fees(after)
            shares, cash, paid = shares + bought / price, cash - bought.sum() - fees, paid + fees
            trades[row] = trades.get(row, 0) + bought / before
        values = shares * price
        money[row] = np.array([cash + values.sum(), paid, carry]) / capital
        holdings[row], purse = values / (cash + values.sum()), cash + values @ ~funded
        carry = purse * now["interest" if purse > 0 else "borrowing"][0]
        carry += np.minimum(values, 0) * funded @ now["shorting"]
    return [pd.DataFrame.from_dict(part, orient="index") for part in (money, holdings, orders, trades)]


def assert_same_books(result, twin, index):
    money = pd.concat([result.wealth, result.costs, result.financing], axis=1)
    for ours, theirs in zip((money, result.holdings, result.weights, result.trades), twin, strict=True):
        assert ours.index.equals(index[theirs.index])
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12)


def assert_reconciles(result, prices):
    """From the result's own tables. A write-off is not among the prices, so it is left to the twin."""
    returns = prices.ffill().pct_change().fillna(0).loc[result.wealth.index]
    amounts = result.holdings.mul(result.wealth, axis=0)
    last = amounts.shift(fill_value=0.0)
    before = result.wealth.shift(fill_value=1.0) + (last * returns).sum(axis=1) + result.financing
    np.testing.assert_allclose(result.wealth, before - result.costs, rtol=1e-12)
    bought = result.trades.reindex(before.index, fill_value=0.0).mul(before, axis=0)
    np.testing.assert_allclose(amounts, last * (1 + returns) + bought, rtol=1e-11, atol=1e-12)
    parts = result.by_asset()
    assert parts["costs"].sum() == pytest.approx(result.costs.sum(), abs=1e-11)
    assert parts["profit"].sum() - parts["costs"].sum() == pytest.approx(
        result.wealth.iloc[-1] - 1, abs=1e-10
    )


def with_gaps(prices, seed=0):
    """Holidays of their own, a long halt, a late listing, and an asset that leaves and may come back."""
    generator, values = np.random.default_rng(seed), prices.to_numpy().copy()
    values[1:][generator.random(values[1:].shape) < 0.06] = np.nan
    start = generator.integers(45, 60)
    values[: generator.integers(5, 40), 1] = values[start : start + generator.integers(2, 9), 2] = np.nan
    values[start + 5 : start + generator.choice([15, 200]), 3] = np.nan
    return pd.DataFrame(values, prices.index, prices.columns)

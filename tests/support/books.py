"""A backtest in shares and money, bar by bar, written from the manual."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import fastport as fp


class Bar:
    """What trading costs at one row, and what can be traded."""

    def __init__(self, price, open_, funded, rates, volumes):
        self.price, self.open, self.funded, self.rates, self.volumes = price, open_, funded, rates, volumes

    def fees(self, bought, total, moves):
        now, size = self.rates, np.abs(bought)
        fees = np.where(bought > 0, now["buy"], now["sell"]) + now["square"] * size / total
        fees = fees + now["root"] * np.sqrt(size / total)
        if self.volumes is not None:
            fees = fees + now["root_impact"] * np.sqrt(
                size / self.price / np.where(self.open, self.volumes, 1)
            )
        return fees @ size + (now["fixed"] * total + now["per_trade"]) @ moves

    def moves(self, bought, total):
        flat = self.rates["fixed"] * total + self.rates["per_trade"]
        return self.open & ((flat == 0) | (np.abs(bought) > 1e-9 * total))

    def reachable(self, weights, held, moves):
        """Longs give up what the assets that stay put hold beyond their targets."""
        wanted, longs = np.where(moves, weights, held), moves & self.funded & (weights > 0)
        if (over := (wanted - weights) @ self.funded) > 0 and wanted[longs].sum() > 0:
            wanted[longs] *= max(1 - over / wanted[longs].sum(), 0)
        return wanted

    def to_weights(self, shares, cash, weights):
        """The shares and the cash afterwards."""
        values = shares * self.price
        total = cash + values.sum()
        moves = self.moves(weights * total - values, total)

        def bought(after):
            return self.reachable(after * weights, values, moves) - values

        after = brentq(
            lambda v: v + self.fees(bought(v), total, moves) - total, 0, 2 * total, xtol=1e-300, rtol=1e-15
        )
        new = np.where(moves, (values + bought(after)) / self.price, shares)
        return new, after - values.sum() - bought(after).sum()

    def by_shares(self, shares, cash, weights, ordered):
        total = cash + shares @ self.price
        moves, most = self.moves(ordered * self.price, total) & (ordered != 0), max(weights @ self.funded, 1)

        def filled(part):
            new = shares + ordered * np.where((ordered > 0) & self.funded, part, 1)
            new[(weights == 0) | ((new * weights < 0) & (shares * weights >= 0))] = 0
            new = np.where(moves, new, shares)
            bought = (new - shares) * self.price
            return new, cash - bought.sum() - self.fees(bought, total, bought != 0)

        def borrowed(part):
            new, left = filled(part)
            return new * self.price @ self.funded - most * (left + new @ self.price)

        if borrowed(1) <= 1e-14 * total or borrowed(0) >= 0:
            return filled(float(borrowed(1) <= 1e-14 * total))
        part = brentq(borrowed, 0, 1, xtol=1e-17, rtol=1e-15)
        return filled(part if borrowed(part) < 1e-13 * total else 0)

    def fill(self, shares, cash, order):
        weights, ordered = order
        if ordered is None:
            return self.to_weights(shares, cash, weights)
        return self.by_shares(shares, cash, weights, ordered)


def share_books(prices, decide, rows, *, checks=None, band=None, edge=False, smoothing=1, lag=0, **terms):
    """``decide(row, held, wealth)`` gives the target at each of `rows`. A rate has a value for every price.

    Returns frames of the money, the holdings, the orders and the trades, by row.
    """
    count, n = prices.shape
    names = "buy", "sell", "square", "fixed", "per_trade", "root_impact", "shorting", "interest", "borrowing"
    names += ("root",)
    rate = {name: np.broadcast_to(terms.get(name, 0.0), prices.shape) for name in names}
    capital, volumes, leave = terms.get("capital", 1.0), terms.get("volumes"), terms.get("leave", "sell")
    funded, in_shares = (
        ~np.isin(np.arange(n), terms.get("overlay", [])),
        lag and terms.get("orders") == "trades",
    )
    marks, priced = pd.DataFrame(prices).ffill().bfill().fillna(1.0).to_numpy(), ~np.isnan(prices)
    last_seen = np.maximum.accumulate(np.where(priced, np.arange(count)[:, None], -1))
    absent, patience = np.arange(count)[:, None] - last_seen, terms.get("patience", 5)
    shares, cash, carry, waiting = np.zeros(n), capital, 0.0, np.zeros(n, bool)
    targets, orders, pending, money, holdings, trades, order = [], {}, {}, {}, {}, {}, None
    for row in range(rows[0], count):
        price, now = marks[row], {name: values[row] for name, values in rate.items()}
        leaving, listed, cash = absent[row] == patience + 1, absent[row] <= patience, cash + carry
        shares = shares * ~(leaving & (leave == "write_off"))
        before = cash + shares @ price
        held, open_ = shares * price / before, priced[row] & (volumes is None or volumes[row] > 0)
        bar, opening = Bar(price, open_, funded, now, None if volumes is None else volumes[row]), shares
        if row in rows:
            targets.append(decide(row, held, before / capital))
        if leave == "sell" and (sold := shares * price * leaving).any():
            shares = shares * ~leaving
            cash += sold.sum() - np.where(sold > 0, now["sell"], -now["buy"]) @ sold
        if row in (rows if checks is None else [rows[0], *checks]):
            aim, plan, staying = (
                np.mean(targets[-smoothing:], axis=0),
                (shares, cash),
                shares * price / before,
            )
            for earlier in pending.values() if in_shares else ():
                plan = bar.fill(*plan, earlier)
                held = staying = plan[0] * price / (plan[1] + plan[0] @ price)
            away = np.abs(held - bar.reachable(aim, staying, open_))[open_].max(initial=0)
            if band is None or not orders:
                orders[row] = aim
            elif away > band + 1e-12 and (in_shares or not pending):
                orders[row] = aim + edge * (held - aim) * band / away
        if row in orders:
            ordered, plan, waiting = None, (shares, cash), waiting & False
            if in_shares and any(earlier.any() for earlier in list(orders.values())[:-1]):
                for weights, earlier in pending.values():
                    (weights if earlier is None else earlier)[~open_] = 0
                    plan = bar.fill(*plan, (weights, earlier))
                new, left = bar.to_weights(*plan, orders[row])
                if (~open_ & listed & ((orders[row] != 0) | (plan[0] != 0))).any():
                    new = np.where(listed, orders[row] * (left + new @ price) / price, new)
                ordered = new - plan[0]
            pending[row + lag] = orders[row].copy(), ordered
        waiting &= listed
        if fills := row in pending or (waiting & open_).any():
            left = order[1] if waiting.any() else None
            if row in pending:
                order = pending.pop(row)
                order = order if left is None else (order[0], order[1] + left)
            new, cash = bar.fill(shares, cash, order)
            weights, ordered = order
            waiting = ~open_ & listed & ((weights != 0) | (shares != 0) if ordered is None else ordered != 0)
            if ordered is not None:
                short = ordered - (new - shares)
                order = weights, short * (waiting | ((ordered > 0) & (short > 1e-12 * before / price)))
            shares, waiting = new, waiting & (row + lag not in pending)
        if fills or (shares != opening).any():
            trades[row] = (shares - opening) * price / before
        values = shares * price
        money[row] = np.array([cash + values.sum(), before - cash - values.sum(), carry]) / capital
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


def assert_live_is_the_backtest(prices, strategy, seen, **options):
    result = fp.backtest(prices, strategy, **options)
    live = fp.Live(prices[:seen], strategy, **options)
    orders = {date: live.update(row) for date, row in prices[seen:].iterrows()}
    orders = pd.DataFrame({date: weights for date, weights in orders.items() if weights is not None}).T
    expected = result.weights[result.weights.index >= prices.index[seen]]
    assert orders.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(orders.reindex(columns=prices.columns), expected)
    np.testing.assert_allclose(live.held, result.holdings.iloc[-1], rtol=1e-15)
    np.testing.assert_array_equal(live.weights, result.weights.iloc[-1])
    assert live.wealth == result.wealth.iloc[-1]
    assert live.failures.index.tolist() == result.failures.index.tolist()
    pd.testing.assert_frame_equal(
        live.breaches, result.breaches, check_names=False, check_freq=False, check_index_type=False
    )
    return result


def with_gaps(prices, seed=0):
    """Holidays of their own, a long halt, a late listing, and an asset that leaves and may come back."""
    generator, values = np.random.default_rng(seed), prices.to_numpy().copy()
    values[1:][generator.random(values[1:].shape) < 0.06] = np.nan
    start = generator.integers(45, 60)
    values[: generator.integers(5, 40), 1] = values[start : start + generator.integers(2, 9), 2] = np.nan
    values[start + 5 : start + generator.choice([15, 200]), 3] = np.nan
    return pd.DataFrame(values, prices.index, prices.columns)

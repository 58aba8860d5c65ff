"""Timing, costs and the summary."""

import json

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from tests.support import twins

EQUAL = dict.fromkeys("ABCD", 0.25)


@pytest.mark.parametrize(("rebalance", "lag"), [(1, 0), (1, 3), (7, 0), (7, 2), (500, 1)])
def test_a_run_equals_the_books_kept_in_shares(prices, rebalance, lag):
    costs = fp.Costs(buy=0.002, sell={"D": 0.004, "C": 0.003, "B": 0.0, "A": 0.001})
    strategy = fp.Strategy(fp.MinRisk(fp.CVaR(0.8)), constraints=fp.Bounds(-0.5, 1))
    result = fp.backtest(prices, strategy, window=30, rebalance=rebalance, costs=costs, lag=lag)
    assert result.weights.index.equals(prices.index[30::rebalance])
    assert result.trades.index.equals(prices.index[30 + lag :: rebalance])
    assert result.wealth.index.equals(prices.index[30:])
    orders = {k * rebalance + lag: weights for k, weights in enumerate(result.weights.to_numpy())}
    wealth, paid, trades = twins.share_ledger(
        prices.to_numpy()[30:], orders, 0.002, np.array([1, 0, 3, 4]) / 1e3
    )
    np.testing.assert_allclose(result.wealth, wealth, rtol=1e-13)
    np.testing.assert_allclose(result.costs, paid, atol=1e-15)
    np.testing.assert_allclose(result.trades, trades, atol=1e-14)
    assert list(result.timings) == ["forecast", "solve", "ledger"]
    assert min(result.timings.values()) > 0


def test_cash_put_in_at_one_percent(prices):
    assert fp.backtest(prices, [0.1, 0.2, 0.3, 0.4], costs=0.01).wealth.iloc[0] == pytest.approx(
        1 / 1.01, rel=1e-15
    )


def test_holdings_drift_between_trades():
    """50/50, rebalanced quarterly; one asset gains 10% in the first month."""
    prices = pd.DataFrame({"A": [1, 1, 1.1, 1.1, 1.1], "B": 1.0}, pd.date_range("2024", periods=5, freq="ME"))
    seen = []
    result = fp.backtest(
        prices, lambda past, held: seen.append(held) or [0.5, 0.5], window=1, rebalance=3, costs=0.01
    )
    assert [held.round(4).tolist() for held in seen] == [[0, 0], [0.5238, 0.4762]]
    assert (result.costs > 0).tolist() == [True, False, False, True]


def test_a_function_sees_its_own_copy_of_the_window_and_ignores_pending_orders(prices, returns):
    seen = []

    def record(past, held):
        seen.append((past.copy(), held.sum()))
        past.iloc[:] = np.nan
        return EQUAL

    result = fp.backtest(prices, record, window=10, lag=2)
    for (past, _), date in zip(seen, result.weights.index, strict=True):
        pd.testing.assert_frame_equal(past, returns.loc[:date][-10:])
    assert [held for _, held in seen[:4]] == pytest.approx([0, 0, 0, 1])
    pd.testing.assert_series_equal(result.wealth, fp.backtest(prices, EQUAL, window=10, lag=2).wealth)


def test_a_table_of_targets_replays_a_run(prices):
    run = fp.backtest(
        prices, fp.Strategy(fp.MinRisk(fp.Variance())), window=30, rebalance=9, costs=0.001, lag=1
    )
    for targets in (run.weights[list("DBCA")], run.weights.set_axis(run.weights.index.strftime("%Y-%m-%d"))):
        replay = fp.backtest(prices, targets, costs=0.001, lag=1)
        pd.testing.assert_series_equal(replay.wealth, run.wealth, check_exact=True)


def test_an_array_of_targets_has_a_row_per_price(prices):
    targets = np.full(prices.shape, 0.25)
    targets[:5] = np.nan
    expected = fp.backtest(prices, EQUAL, window=5).wealth
    np.testing.assert_array_equal(fp.backtest(prices.to_numpy(), targets).wealth, expected)


def test_the_summary_by_hand(prices):
    result = fp.backtest(prices, EQUAL, costs=0.002)
    for column, wealth in [("net", result.wealth), ("gross", fp.backtest(prices, EQUAL).wealth)]:
        path = pd.Series([1.0, *wealth.iloc[1:]])
        returns, years = path.pct_change().dropna(), 119 / 252
        var, cvar = twins.var_cvar(returns, 0.9)
        expected = {
            "total_return": path.iloc[-1] - 1,
            "annual_return": path.iloc[-1] ** (1 / years) - 1,
            "annual_volatility": returns.std() * 252**0.5,
            "sharpe": (returns.mean() - 1e-4) / returns.std() * 252**0.5,
            "var": var,
            "cvar": cvar,
            "max_drawdown": (1 - path / path.cummax()).max(),
            "annual_turnover": result.trades.abs().sum(axis=1).sum() / years,
            "periods_per_year": 252,
        }
        found = result.summary(confidence=0.9, risk_free=1e-4)[column]
        assert found[list(expected)].to_dict() == pytest.approx(expected)
    assert (1 + result.returns).prod() == pytest.approx(result.wealth.iloc[-1])


def test_a_first_loss_is_a_drawdown():
    assert fp.backtest([1, 0.8, 0.84], [1.0]).summary()["net"]["max_drawdown"] == pytest.approx(0.2)


def test_a_summary_without_risk_or_with_one_bar(prices):
    assert np.isnan(fp.backtest(prices, [0, 0, 0, 0]).summary()["net"]["sharpe"])
    assert fp.backtest([1, 2], [1.0], periods_per_year=1e6).summary()["net"]["total_return"] == 1


def test_wealth_equals_performance_analytics(reference):
    answers = json.loads((reference / "public/edhec/answers.json").read_text())["computed"]
    returns = pd.read_csv(reference / "public/edhec/edhec.csv", index_col=0, parse_dates=True)
    prices = fp.to_prices(returns.reindex(returns.index.insert(0, pd.Timestamp("1996-12-31"))))
    held = prices[answers["portfolio_assets"]]
    for name, rebalance in [("months", 1), ("quarters", 3), ("years", 12), ("never", 10**30)]:
        result = fp.backtest(held, np.full(held.shape[1], 1 / held.shape[1]), rebalance=rebalance)
        got = [result.wealth.iloc[-1], result.returns.iloc[-1], result.summary()["net"]["max_drawdown"]]
        assert got == pytest.approx(list(answers["rebalancing"]["equal"][name].values()), rel=1e-10)
    ours = pd.DataFrame([fp.backtest(prices[name], [1.0]).summary()["net"] for name in answers["assets"]])
    for row, name in [("annual_return", "annualised_return"), ("annual_volatility", "annualised_sd")]:
        np.testing.assert_allclose(ours[row], answers["performance"][name], rtol=1e-10)


def test_progress_runs_from_nothing_to_all(prices):
    calls = []
    fp.backtest(prices, lambda past, held: held, window=20, progress=lambda *counts: calls.append(counts))
    assert (calls[0], calls[-1]) == ((0, 100), (100, 100))


def targets_on(*dates):
    return pd.DataFrame(0.25, pd.DatetimeIndex(dates), list("ABCD"))


@pytest.mark.parametrize(
    ("strategy", "options", "message"),
    [
        (fp.Strategy(fp.MinRisk(fp.CVaR())), {}, "window is missing"),
        (fp.Strategy(fp.MinRisk(fp.CVaR())), {"window": 1000}, "only 119 returns.*at most 118"),
        (fp.Strategy(fp.MinRisk(fp.CVaR())), {"window": 0}, "window must be a whole number"),
        (fp.Strategy(fp.MinRisk(fp.Variance())), {"window": 1}, "at least 2 returns"),
        (fp.Strategy(fp.MinRisk(fp.CVaR()), horizon=9), {"window": 5}, "horizon=9 is longer"),
        (fp.MinRisk(fp.CVaR()), {"window": 5}, "strategy must be an fp.Strategy"),
        ("min-cvar", {}, "strategy must be"),
        (fp.Strategy, {"window": 5}, "strategy must be"),
        (lambda past, held: None, {"window": 5}, "decision at 2024-01-08: The strategy's answer"),
        (lambda past, held: held / 0, {"window": 5}, "holds nan for 'A'"),
        ({"A": 1.0}, {}, "no value for 'B', 'C' and 'D'"),
        (
            dict.fromkeys("ABCD", 25),
            {"costs": fp.Costs(fixed=0.3)},
            "no longer positive and finite.*fractions",
        ),
        (EQUAL, {"rebalance": 0}, "rebalance must be"),
        (EQUAL, {"rebalance": "monthly"}, "rebalance, if it is text, must be one of 'day'"),
        (EQUAL, {"lag": -1}, "lag must be"),
        (EQUAL, {"lag": 10**30}, "leaves nothing to run"),
        (EQUAL, {"costs": 10}, "10 basis points"),
        (EQUAL, {"costs": -0.001}, "at least 0"),
        (EQUAL, {"costs": {"A": 0.001}}, "costs has no value for 'B'"),
        (EQUAL, {"periods_per_year": 0}, "must be positive"),
        (EQUAL, {"progress": True}, "must be a function"),
        (targets_on("2024-01-06"), {}, "target at 2024-01-06, where there are no prices"),
        (targets_on("2024-01-03", "2024-01-02"), {}, "out of order"),
        (targets_on("2024-01-03")[["A"]], {}, "no value for 'B'"),
        (targets_on("2024-01-03").tz_localize("UTC"), {}, "time zone"),
        (targets_on("2024-01-03"), {"rebalance": 5}, "trades on its own dates"),
        (targets_on("2024-01-03"), {"window": 50}, "no target from"),
        (np.full((120, 3), 0.25), {}, "3 columns for 4 assets"),
        (np.full((5, 4), 0.25), {}, "5 rows and prices has 120"),
    ],
)
def test_bad_arguments(prices, strategy, options, message):
    with pytest.raises(fp.DataError, match=message):
        fp.backtest(prices, strategy, **options)


def test_an_object_with_another_kind_of_shape_is_no_strategy(prices):
    with pytest.raises(fp.DataError, match="strategy must be"):
        fp.backtest(prices, fp.Ellipsoid(1.0))

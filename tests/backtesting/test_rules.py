"""Schedules, bands and insurance: against the books in shares, formulas and simulated paths."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fastport as fp
from tests.support.books import assert_reconciles, assert_same_books, share_books

MIX = np.array([0.1, 0.2, 0.3, 0.4])


def flat(index):
    return pd.DataFrame({"A": 1.0}, index)


def decided(index, rebalance, form="%m-%d", **options):
    return list(fp.backtest(flat(index), [1], rebalance=rebalance, **options).weights.index.strftime(form))


@pytest.mark.parametrize(
    ("period", "code"), [("day", "D"), ("week", "W"), ("month", "M"), ("quarter", "Q"), ("year", "Y")]
)
def test_a_calendar_decides_on_each_periods_first_bar(stocks, period, code):
    prices, even = stocks[:600], np.full(20, 0.05)
    result = fp.backtest(prices, even, rebalance=period, costs=0.001, window=7)
    rows = (7 + np.flatnonzero(~prices.index[7:].to_period(code).duplicated())).tolist()
    assert_same_books(
        result, share_books(prices.to_numpy(), lambda *_: even, rows, buy=0.001, sell=0.001), prices.index
    )


def test_the_end_of_a_period_is_its_last_weekday_or_the_next_bar():
    days = pd.bdate_range("2024-02-20", "2024-07-02").drop(pd.Timestamp("2024-03-29"))
    assert decided(days, fp.Calendar("month", at="end")) == [
        "02-20",
        "02-29",
        "04-01",
        "04-30",
        "05-31",
        "06-28",
    ]
    for months in (pd.date_range("2024", periods=8, freq="ME"), pd.period_range("2024", periods=8, freq="M")):
        assert decided(months, fp.Calendar("quarter", at="end"), "%m") == ["01", "03", "06"]


def test_a_time_of_day_keeps_to_the_wall_clock_across_its_changes():
    for start, hours in (("2024-03-09", [20, 19, 19]), ("2024-11-02", [19, 20, 20])):
        bars = pd.date_range(start, periods=72 * 4, freq="15min", tz="America/New_York")
        for rebalance in ("15:40", datetime.time(15, 45), fp.Calendar(time="15:45")):
            assert decided(bars, rebalance, "%H:%M") == ["00:00", "15:45", "15:45", "15:45"]
        assert (
            list(fp.backtest(flat(bars), [1], rebalance="15:45").weights.index.tz_convert("UTC").hour[1:])
            == hours
        )
        assert decided(bars, "1:15", "%H:%M")[1:4] == ["01:15"] * 3  # which comes twice in November
        week = pd.date_range(bars[0], periods=96 * 7, freq=bars.freq)
        assert fp.backtest(flat(week), [1]).periods_per_year == 96 * 365


def test_intraday_bars_are_annualised_by_their_number():
    days = pd.bdate_range("2024-03-04", periods=10)
    bars = pd.DatetimeIndex([day + pd.Timedelta(minutes=585 + 15 * k) for day in days for k in range(26)])
    result = fp.backtest(
        flat(bars.tz_localize("America/New_York")), [1], rebalance=fp.Calendar("week", time="12:00")
    )
    assert result.summary().loc["periods_per_year", "net"] == 6552
    assert list(result.weights.index.strftime("%d %H:%M")) == ["04 09:45", "04 12:00", "11 12:00"]


def test_given_dates_fall_on_the_next_bar(prices):
    dates = ["2024-03-03", "2024-01-02", "2024-02-01", "2024-03-02", "2030-01-01"]
    assert decided(prices.index, dates, window=5) == ["02-01", "03-04"]
    assert decided(prices.index.tz_localize("Asia/Tokyo"), pd.to_datetime(dates)) == [
        "01-02",
        "02-01",
        "03-04",
    ]
    assert len(fp.backtest(prices.to_numpy(), MIX, rebalance=[3, 50]).wealth) == 117


def test_buy_and_hold(prices):
    result = fp.backtest(prices, MIX, rebalance="never")
    np.testing.assert_allclose(result.wealth, prices / prices.iloc[0] @ MIX)


def test_a_band_trades_back_to_the_target_or_to_its_edge():
    prices = pd.DataFrame({"A": [1, 1.1, 1.2, 1.2, 1.21], "B": 1.0})
    whole, edge = (
        fp.backtest(prices, [0.5, 0.5], rebalance=fp.Band(0.03, to=to)) for to in ("target", "edge")
    )
    assert whole.weights["A"].to_dict() == {0: 0.5, 2: 0.5}
    assert edge.weights["A"].to_dict() == pytest.approx({0: 0.5, 2: 0.53, 4: 0.53})


def test_targets_and_checks_keep_separate_schedules_and_are_smoothed(prices, returns):
    objective, band = fp.MinRisk(fp.Variance()), fp.Band(0.01, retarget=10, check=2)
    result = fp.backtest(prices, fp.Strategy(objective), window=20, rebalance=band, smoothing=3, lag=1)

    def decide(row, *_):
        return fp.optimize(returns[row - 20 : row], objective).weights.to_numpy()

    twin = share_books(
        prices.to_numpy(), decide, range(20, 120, 10), checks=range(20, 120, 2), band=0.01, smoothing=3, lag=1
    )
    assert_same_books(result, twin, prices.index)


@pytest.mark.parametrize(
    "model", [None, fp.MovingAverage(), fp.MovingAverage(15), fp.EWMA(0.99), fp.LedoitWolf()]
)
@pytest.mark.parametrize("rebalance", [1, 17])
def test_an_expanding_window(prices, returns, model, rebalance):
    strategy = fp.Strategy(fp.MinRisk(fp.Variance() if model else fp.CVaR(0.8)), model=model)
    weights = fp.backtest(prices, strategy, window=20, expanding=True, rebalance=rebalance).weights
    for date in weights.index[::3]:
        expected = fp.optimize(strategy.model.fit(returns[:date]), strategy.objective).weights
        np.testing.assert_allclose(weights.loc[date], expected, atol=1e-9)


def test_refits_keep_a_calendar_of_their_own(prices):
    fitted = []

    class Noting:
        def fit(self, returns):
            fitted.append(returns.index[-1].strftime("%m-%d"))
            return fp.EWMA().fit(returns)

    fp.backtest(
        prices,
        fp.Strategy(fp.MinRisk(fp.Variance()), model=Noting(), refit="month"),
        window=30,
        rebalance="week",
    )
    assert fitted == ["02-12", "03-04", "04-01", "05-06", "06-03"]


SAFE, RISKY = np.array([1.0, 0, 0, 0]), np.array([0, 0, 0.5, 0.5])


def cppi(ratchet):
    floors = [0.9]

    def share(row, wealth, _):
        floors.append(max(floors[-1] * (1.0002 if row else 1), 0.9 * wealth * ratchet))
        return np.clip(6 * (wealth - floors[-1]) / wealth, 0, 0.8)

    return fp.CPPI(
        {"C": 0.5, "D": 0.5}, 0.9, 6, safe=SAFE, rate=2e-4, max_leverage=0.8, ratchet=ratchet
    ), share


def obpi():
    def call(level, strike, bars):
        lead = np.log(level / strike * 1.0002**bars) / (0.01 * bars**0.5) + 0.005 * bars**0.5
        delta = stats.norm.cdf(lead)
        return level * delta - strike / 1.0002**bars * stats.norm.cdf(lead - 0.01 * bars**0.5), delta

    bills = 0.97 / 1.0002**50
    strike = optimize.brentq(lambda k: bills + 0.97 / k * call(1, k, 50)[0] - 1, 0.5, 2, xtol=1e-15)

    def share(row, _, earned):
        level, bars = np.prod(1 + earned[row - row % 50 : row]), 50 - row % 50
        value, delta = call(level, strike, bars)
        return level * delta / (value + strike / 1.0002**bars)

    return fp.OBPI(RISKY, 0.97, safe=SAFE, horizon=50, volatility=0.01, rate=2e-4), share


def scaled():
    def share(row, _, earned):
        variance = pd.Series([0.012**2, *earned[:row] ** 2]).ewm(alpha=0.1, adjust=False).mean().iloc[-1]
        return min(0.012 / variance**0.5, 1.1)

    return fp.VolatilityScaled(RISKY, 0.012, safe=SAFE, decay=0.9, max_leverage=1.1), share


@pytest.mark.parametrize("rule", [lambda: cppi(False), lambda: cppi(True), obpi, scaled])
@pytest.mark.parametrize("band", [None, 0.05])
def test_insurance_and_targeting_by_their_formulas(prices, returns, rule, band):
    policy, share = rule()
    options = {"costs": 0.001, "rebalance": fp.Band(band) if band else 1}
    result = fp.backtest(prices, policy, **options)

    def decide(row, _, wealth):
        return SAFE + share(row, wealth, returns.to_numpy() @ RISKY) * (RISKY - SAFE)

    twin = share_books(prices.to_numpy(), decide, range(120), band=band, buy=0.001, sell=0.001)
    assert_same_books(result, twin, prices.index)
    assert_reconciles(result, prices)
    paths = np.stack([returns[::-1], returns, returns])
    found = fp.simulate_wealth(paths, policy, assets=prices.columns, **options)
    last = result.wealth.iloc[-1] + result.costs.iloc[-1]
    assert found["wealth"][1] == found["wealth"][2] == pytest.approx(last, rel=1e-14)
    assert found["costs"][2] == pytest.approx(result.costs.iloc[:-1].sum())
    assert found["turnover"][2] == pytest.approx(result.trades[: prices.index[-2]].abs().to_numpy().sum())
    assert found["max_drawdown"][2] == pytest.approx(result.summary()["net"]["max_drawdown"], abs=1e-3)


def test_a_window_warms_the_volatility_up(prices):
    policy = scaled()[0]
    late, whole = (fp.backtest(prices, policy, window=window).weights for window in (30, None))
    pd.testing.assert_frame_equal(late, whole[30:], check_exact=True, check_freq=False)


def test_over_lognormal_paths_the_rules_meet_their_closed_forms():
    logs = np.random.default_rng(0).normal(0, 0.004, (2000, 1000, 1))
    paths, level, free = np.expm1(logs), np.exp(logs.sum(axis=(1, 2))), 0.004**2 * 1000
    insured = fp.simulate_wealth(paths, fp.CPPI([1], 0.8, 3, max_leverage=9))
    np.testing.assert_allclose(insured["wealth"] - 0.8, 0.2 * level**3 * np.exp(-3 * free), rtol=0.01)
    protected = fp.simulate_wealth(paths, fp.OBPI([1], 0.95, horizon=1000, volatility=0.004), workers=2)[
        "wealth"
    ]
    shares = np.median((protected / level)[level > 1.2])
    assert np.abs(protected - np.maximum(0.95, shares * level)).mean() < 0.002
    one = fp.simulate_wealth(paths, fp.OBPI([1], 0.95, horizon=1000, volatility=0.004), workers=1)["wealth"]
    np.testing.assert_array_equal(one, protected)
    np.testing.assert_allclose(
        fp.simulate_wealth(paths, [0.6], rebalance="never")["wealth"], 0.4 + 0.6 * level
    )


def test_ruin_ends_a_run_or_a_path():
    with pytest.warns(fp.FitWarning, match="ruin at row 2, where wealth is -0.24"):
        result = fp.backtest([1, 1.1, 0.44, 0.5], [2.0])
    assert (result.status, repr(result)) == ("ruined", "BacktestResult(2 bars, 2 decisions, ruined)")
    assert result.summary()["net"]["annual_return"] == -1
    found = fp.simulate_wealth([[[0.1], [-0.6], [0.1]], [[0.1]] * 3], [2.0])
    assert (found["ruined"].tolist(), found["wealth"].tolist()) == (
        [True, False],
        pytest.approx([-0.24, 1.728]),
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda _: fp.Calendar("day", at="end"), "Give its time"),
        (lambda _: fp.Calendar(time="25:00"), "time of day"),
        (lambda _: fp.Band(3), "0.03 for 3 points"),
        (lambda _: fp.Band(0.03, check=fp.Band(0.03)), "check must be"),
        (lambda _: fp.CPPI([1], 80), "0.8 for 80%"),
        (lambda _: fp.OBPI([1], 1.0, horizon=9, volatility=0.01), "cannot be secured"),
        (lambda _: fp.Charges(per_trade=5), "Give capital="),
        (lambda _: fp.Charges(root_impact=0.1), "needs volumes"),
        (lambda p: fp.Charges(spread=p), "spread holds 50.*for 'A' at 2024-01-01"),
        (lambda p: fp.backtest(p, MIX, costs=p[5:] / 1e5), "no value yet for 'A' at 2024-01-01"),
        (lambda p: fp.backtest(p, MIX, costs=p.tz_localize("UTC") / 1e5), "buy has a time zone"),
        (lambda p: fp.backtest(p, MIX, costs=fp.Charges(volumes=p[::2], capital=1)), "no row at 2024-01-02"),
        (lambda p: fp.backtest(p, MIX, costs=fp.Charges(per_trade=1, capital=2)), "no longer positive"),
        (lambda p: fp.backtest(p.to_numpy(), MIX, rebalance="month"), "no dates"),
        (lambda p: fp.backtest(p, MIX, rebalance=["2030-01-01"]), "no date from 2024-01-01 on"),
        (lambda p: fp.backtest(p, MIX, rebalance=["01/02/2024"]), "year first"),
        (lambda p: fp.backtest(p, MIX, smoothing=10**12), "Lower the lag or the smoothing"),
        (lambda p: fp.backtest(p, fp.CPPI({"Z": 1})), "risky names 'Z'"),
        (lambda p: fp.simulate_wealth(p, MIX), "shape"),
        (lambda _: fp.simulate_wealth([[[0.1], [-2]]], [1]), "-2 for column 0 at bar 1 of path 0"),
        (lambda _: fp.simulate_wealth([[[0.1]]], fp.Strategy(fp.EqualWeight())), "call fp.backtest"),
    ],
)
def test_bad_input(prices, build, message):
    with pytest.raises(fp.DataError, match=message):
        build(prices)


def test_a_rate_that_looks_annual_is_questioned(prices):
    with pytest.warns(fp.DataWarning, match="interest reaches 0.03 a bar.*divide it by 252"):
        fp.backtest(prices, MIX, costs=fp.Charges(interest=0.03))


def test_a_ragged_list_is_no_schedule():
    with pytest.raises(fp.DataError, match="a list of dates"):
        fp.Band(0.1, check=[["A", "A"], "2024-01-03"])

"""The length of a year, the forms of an index, and time zones."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastport as fp
from fastport.core.calendars import periods_by_window, periods_by_year, periods_per_year
from fastport.core.dates import dates_of, positions_in

MONTHLY = pd.date_range("2000-01-31", periods=240, freq="ME")
DAILY = pd.bdate_range("2020-01-01", "2022-12-31")
MIXED = MONTHLY.append(DAILY)
SIX_DAYS = pd.bdate_range("2015-01-01", "2022-12-31", freq="C", weekmask="1111110")
MONTHS = pd.period_range("2020-01", periods=36, freq="M")
ENDS = MONTHS.to_timestamp(how="end").normalize()
NUMBERS = pd.Index(100 * MONTHS.year + MONTHS.month)
FORMS = {
    "numbers": NUMBERS,
    "text": NUMBERS.astype(str),
    "floats": NUMBERS.astype(float),
    "numbers as objects": NUMBERS.astype(object),
    "categorical": pd.CategoricalIndex(ENDS),
    "categorical periods": pd.CategoricalIndex(MONTHS),
    "one level": pd.MultiIndex.from_arrays([ENDS]),
    "one level of numbers": pd.MultiIndex.from_arrays([NUMBERS]),
    "periods as objects": MONTHS.astype(object),
}
forms = pytest.mark.parametrize("index", FORMS.values(), ids=FORMS)
TOKYO, MIX = "Asia/Tokyo", [0.25] * 4


@pytest.fixture
def strict():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


def growing(dates):
    """By 10% a year."""
    return pd.DataFrame({"A": 1.1 ** ((dates - dates[0]).days / 365.25)}, dates)


def annual(result):
    return result.summary()["net"]["annual_return"]


def follow(past, held):
    return (past.iloc[-1] > 0) / 4


def test_a_spacing_that_changes_is_measured_and_warned_of():
    with pytest.warns(fp.FitWarning, match="spacing of prices changes near 2019-12-31, from about 12 bars"):
        result = fp.backtest(growing(MIXED), [1])
    assert annual(result) == pytest.approx(0.1)
    assert len(result.warnings) == 1
    with pytest.warns(fp.FitWarning, match="spacing"):
        swept = fp.sweep(growing(MIXED), {"a": [1]}, workers=1, progress=False)
    assert annual(swept["a"]) == annual(result)


def test_the_users_own_year_stands_in_silence(strict):
    result = fp.backtest(growing(MIXED), [1], periods_per_year=252)
    assert (result.periods_per_year, result.warnings) == (252, ())
    assert set(periods_by_year(MIXED, MIXED.year[1:].to_numpy(), 252.0).values()) == {252}
    assert periods_by_window(MIXED, 12, 252.0) == 252


@pytest.mark.parametrize("window", [0, 500, len(SIX_DAYS) - 150])
def test_six_days_a_week(window, strict):
    assert annual(fp.backtest(growing(SIX_DAYS), [1], window=window)) == pytest.approx(0.1, abs=1e-3)


@pytest.mark.filterwarnings("ignore:The spacing")
@pytest.mark.parametrize("first", [100, 236, 300, len(MIXED) - 100])
def test_the_span_of_the_run_counts(first):
    prices = growing(MIXED)
    runs = fp.backtest(prices, [1], window=first), fp.backtest(prices, [1], rebalance=[MIXED[first]])
    for result in (*runs, fp.backtest(prices, prices[first:] * 0 + 1)):
        assert result.periods_per_year == 252 if first > 240 else annual(result) == pytest.approx(0.1)


@pytest.mark.filterwarnings("ignore:The spacing")
def test_a_short_monthly_run_after_daily_rows():
    dates = DAILY.append(pd.date_range("2023-01-31", periods=8, freq="ME"))
    assert fp.backtest(growing(dates), [1], window=len(DAILY)).periods_per_year == 12


def test_a_long_gap_counts_only_within_the_run(strict):
    prices = growing(DAILY[(DAILY < "2020-06-01") | (DAILY > "2021-03-01")])
    with pytest.warns(fp.FitWarning, match="no row between 2020-05-29 and 2021-03-02"):
        assert annual(fp.backtest(prices, [1])) == pytest.approx(0.1)
    assert {fp.backtest(prices, [1], window=window).periods_per_year for window in (150, 500)} == {252}
    dates = prices.index[:-100]
    found = periods_by_year(dates, dates.year[1:].to_numpy(), periods_per_year(dates))
    assert found[2020] == found[2022] == 252 > found[2021]


@pytest.mark.filterwarnings("ignore:The spacing")
def test_each_year_and_each_window_has_its_own_factor():
    periods = fp.backtest(growing(MIXED), [1]).periods_per_year
    found = periods_by_year(MIXED, MIXED.year[1:].to_numpy(), periods)
    assert found == {year: 12 if year < 2020 else 252 for year in range(2000, 2023)}
    levels = growing(MIXED)["A"].to_numpy()
    assert_allclose((levels[30:] / levels[:-30]) ** (periods_by_window(MIXED, 30, periods) / 30), 1.1)
    assert periods_by_window(DAILY, 30, 252.0) == 252


def test_holidays_change_nothing(stocks):
    generator = np.random.default_rng(0)
    for first, count in zip(generator.integers(0, 8000, 300), np.geomspace(10, 3000, 300), strict=True):
        part = stocks.iloc[first : first + int(count), :1]
        result = fp.backtest(part, [1])
        assert (result.periods_per_year, result.warnings) == (252, ())
        assert set(periods_by_year(part.index, part.index.year[1:].to_numpy(), 252.0).values()) == {252}


def test_descriptions_and_rates_measure_the_year():
    returns = fp.to_returns(growing(MIXED)).assign(B=lambda table: table["A"]["2020":])
    with pytest.warns(fp.FitWarning, match="spacing of returns"):
        table = fp.describe(returns)
    assert_allclose(table["annual_mean"], np.log(1.1), rtol=0.04)
    assert table["periods_per_year"]["B"] == 252
    rates = pd.Series(np.random.default_rng(0).normal(0.03, 0.001, len(MIXED)), MIXED)
    with pytest.warns(fp.FitWarning, match="spacing of rates"):
        fp.Vasicek().fix(rates, {"alpha": 0.01, "beta": -0.3, "sigma": 0.01})
    economy = fp.Economy({"A": fp.Equity(), "B": fp.MoneyMarket("r")}, rates.to_frame("r"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = economy.fit(pd.DataFrame({"A": rates - 0.03, "B": 0.001}))
    assert fit.periods_per_year == pytest.approx(44.6, abs=0.1)
    assert any("spacing of returns" in str(one.message) for one in caught)


@forms
def test_monthly_rows_in_any_form_are_dated(prices, index, tmp_path):
    given, plain = prices[:36].set_axis(index), prices[:36].set_axis(ENDS)
    found, expected = (
        fp.backtest(table, MIX, rebalance="quarter", costs=table / 1e5) for table in (given, plain)
    )
    assert found.periods_per_year == fp.describe(fp.to_returns(given))["periods_per_year"]["A"] == 12
    assert found.wealth.index.equals(index)
    found.save(tmp_path / "run")
    for result in (found, fp.BacktestResult.load(tmp_path / "run")):
        pd.testing.assert_frame_equal(result.by_year(), expected.by_year())
    for dates in (index[[3, 9]], ENDS[[3, 9]]):
        assert fp.backtest(given, MIX, rebalance=dates).weights.index.equals(index[[3, 9]])
        assert fp.backtest(given, pd.DataFrame(0.25, dates, given.columns)).weights.index.equals(
            index[[3, 9]]
        )
    assert_array_equal(positions_in(ENDS, "benchmark", index, "the run"), np.arange(36))
    with pytest.raises(fp.DataError, match="out of order"):
        fp.to_returns(given[::-1])


@forms
def test_monthly_rows_in_any_form_are_taken_one_by_one(prices, index):
    given, options = prices[:36].set_axis(index), {"window": 5, "rebalance": "quarter"}
    live, returns = fp.Live(given[:10], follow, **options), fp.to_returns(given)
    fit = fp.EWMA().fit(returns[:9])
    for row in range(10, 36):
        live.update(given.iloc[row])
        fit = fit.update(returns.iloc[row - 1])
    assert live.wealth == fp.backtest(given, follow, **options).wealth.iloc[-1]
    with pytest.raises(fp.DataError, match="not later"):
        live.update(given.iloc[-1])
    with pytest.raises(fp.DataError, match="has seen rows up to"):
        fit.update(returns[-1:])


def test_month_numbers_go_on_without_a_label(prices):
    given, seen = prices[:36].set_axis(NUMBERS), []
    live = fp.Live(given[:11], lambda past, held: seen.append(past.index[-1]) or MIX)
    for row in given.to_numpy()[11:14]:
        live.update(row)
    assert seen == [202011, 202012, 202101, 202102]
    returns = fp.to_returns(given)
    with pytest.raises(fp.DataError, match="has seen rows up to 2021-01"):
        fp.EWMA().fit(returns[:11]).update(returns.to_numpy()[11:12]).update(returns[11:12])


def test_a_month_is_not_known_on_its_first_day():
    prices = growing(pd.date_range("2020-01-01", "2020-12-31"))
    result = fp.backtest(prices, pd.DataFrame({"A": [1.0, 0.5]}, [202001, 202002]))
    assert result.weights.index.tolist() == ENDS[:2].tolist()


@pytest.mark.parametrize("first", [0, 1990, 199_950, 202_401])
def test_row_numbers_stay_undated(prices, first):
    given = prices.set_axis(pd.RangeIndex(first, first + 120))
    rows = [first + 51, first + 55]  # 200001 and 200005, from 199950
    result = fp.backtest(given, MIX, rebalance=rows, costs=given.loc[rows] / 1e5)
    assert (result.periods_per_year, result.weights.index.tolist()) == (252, rows)
    assert fp.backtest(given, pd.DataFrame(0.25, rows, given.columns)).weights.index.tolist() == rows
    returns = fp.to_returns(given)
    fit = fp.EWMA().fit(returns[:51])
    for later in (returns[51:], returns.to_numpy()[51:]):
        assert_allclose(
            fit.update(later).forecast().cov, fit.update(returns[51:55]).update(later[4:]).forecast().cov
        )


@pytest.mark.parametrize("form", ["object", "arrow", "categorical"])
def test_an_index_keeps_its_zone(prices, form, tmp_path):
    zoned = prices.tz_localize(TOKYO)
    kinds = {"object": object, "categorical": "category"}
    kind = kinds.get(form) or pd.ArrowDtype(pytest.importorskip("pyarrow").timestamp("us", TOKYO))
    given = zoned.set_axis(zoned.index.astype(kind))
    result = fp.backtest(given, MIX, rebalance="month")
    result.save(tmp_path / "run")
    for index in (result.weights.index, fp.BacktestResult.load(tmp_path / "run").weights.index):
        assert str(dates_of(index).tz) == TOKYO
        assert list(index) == list(fp.backtest(zoned, MIX, rebalance="month").weights.index)


def test_an_index_with_and_without_a_zone_is_refused(prices):
    labels = [*prices.index[:5], *prices.index[5:].tz_localize(TOKYO)]
    with pytest.raises(fp.DataError, match=f"row 5 of prices has a time zone, {TOKYO}, and row 0 has none"):
        fp.backtest(prices.set_axis(pd.Index(labels, dtype=object)), MIX)


def in_euros(prices, exchange, rates):
    tables = exchange[["A"]].set_axis(["EUR"], axis=1), rates[["A", "B"]].set_axis(["EUR", "USD"], axis=1)
    return fp.to_base_currency(prices, "EUR", tables[0], base="USD", hedge=1, rates=tables[1] / 1e4)


DATED = {
    "costs": lambda p, t: fp.backtest(p, MIX, costs=t / 1e5),
    "volumes": lambda p, t: fp.backtest(p, MIX, costs=fp.Charges(volumes=t, capital=1)),
    "interest": lambda p, t: fp.backtest(p, MIX, costs=fp.Charges(interest=t["A"] / 1e6)),
    "live costs": lambda p, t: fp.Live(p, MIX, costs=t / 1e5),
    "targets": lambda p, t: fp.backtest(p, t * 0 + 0.25),
    "exchange": lambda p, t: in_euros(p, t, p),
    "rates": lambda p, t: in_euros(p, p, t),
    "update": lambda p, t: fp.EWMA().fit(fp.to_returns(p)[:50]).update(fp.to_returns(t)[50:]),
    "errors": lambda p, t: fp.diebold_mariano(p["A"], t["B"]),
    "market": lambda p, t: fp.Economy({"A": fp.Equity(), "B": fp.MoneyMarket("B")}, t / 1e3).fit(
        fp.to_returns(p[["A", "B"]])
    ),
    "positions": lambda p, t: positions_in(t.index, "benchmark", p.index, "the run"),
}


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@pytest.mark.parametrize("zones", [(None, TOKYO), (TOKYO, None)])
@pytest.mark.parametrize("call", DATED.values(), ids=DATED)
def test_a_zone_on_one_side_is_named_and_the_cure_works(prices, call, zones):
    own, table = (prices.tz_localize(zone) for zone in zones)
    with pytest.raises(fp.DataError, match=f"time zone.*{TOKYO}") as caught:
        call(own, table)
    cure = re.search(r"tz_localize\((?:None|'(.*)')\)", str(caught.value))
    assert call(own, table.tz_localize(cure[1])) is not None


def test_schedules_bars_and_stores_name_the_zone(prices, tmp_path):
    prices = prices.shift(freq="15h")
    zoned, stores = prices.tz_localize(TOKYO), [fp.Store(tmp_path / name) for name in "ab"]
    stores[0].add(prices)
    stores[1].add(zoned)
    for call in (
        lambda: fp.backtest(prices, MIX, rebalance=zoned.index[:3]),
        lambda: fp.backtest(prices, fp.Strategy(fp.EqualWeight(), refit=zoned.index[:3]), window=5),
        lambda: fp.Live(prices[:5], MIX).update(zoned.iloc[5]),
        lambda: fp.Live(zoned[:5], MIX).update(prices.iloc[5]),
        lambda: stores[0].add(zoned),
        lambda: stores[1].add(prices),
        lambda: stores[0].read(start=zoned.index[3]),
    ):
        with pytest.raises(fp.DataError, match=TOKYO):
            call()


@pytest.mark.parametrize("index", [*FORMS.values(), MONTHS, ENDS.tz_localize(TOKYO)])
def test_the_base_row_is_a_month_earlier(returns, index):
    prices = fp.to_prices(returns[:35].set_axis(index[1:]), base=True)
    assert dates_of(prices.index).equals(dates_of(index))

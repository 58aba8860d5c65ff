"""The tables of a result, and its file."""

import dataclasses
import datetime
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastport as fp
from fastport.backtesting.figures import deflated_sharpe
from tests.support.books import with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")


@pytest.fixture(scope="module")
def result(stocks):
    costs = fp.Charges(0.001, 0.001, interest=1e-4)
    return fp.backtest(stocks[-900:], np.linspace(-0.01, 0.09, 20), rebalance="month", costs=costs)


def test_ratios_and_shape_equal_performance_analytics(reference):
    answers = json.loads((reference / "public/edhec/answers.json").read_text())["computed"]
    returns = pd.read_csv(reference / "public/edhec/edhec.csv", index_col=0, parse_dates=True)
    prices = fp.to_prices(returns.reindex(returns.index.insert(0, pd.Timestamp("1996-12-31"))))
    ours = fp.compare({name: fp.backtest(prices[name], [1.0]) for name in answers["assets"]}).T
    theirs = pd.DataFrame(answers["performance"])
    np.testing.assert_allclose(ours["sortino"], theirs["sortino_mar0"] * 12**0.5)
    np.testing.assert_allclose(ours["calmar"], theirs["annualised_return"] / theirs["max_drawdown"])
    np.testing.assert_allclose(ours["skew"], theirs["skewness"])
    np.testing.assert_allclose(ours["kurtosis"], theirs["excess_kurtosis"] + 3)


def test_by_year_and_rolling(result):
    years, returns = result.by_year(), result.returns.groupby(result.returns.index.year)
    np.testing.assert_allclose(years["total_return"], returns.apply(lambda one: (1 + one).prod() - 1))
    np.testing.assert_allclose(years["annual_volatility"], returns.std() * 252**0.5)
    sides = [side.clip(lower=0).sum(axis=1) for side in (result.trades, -result.trades)]
    for name, values in (("turnover", sum(sides)), ("one_way_turnover", np.minimum(*sides))):
        np.testing.assert_allclose(years[name], values.groupby(values.index.year).sum())
        assert result.summary()["net"][f"annual_{name}"] == pytest.approx(values.sum() * 252 / 899)
    assert (result.by_year(gross=True)["total_return"] > years["total_return"]).all()
    windows = result.returns.rolling(60)
    expected = {
        "annual_return": windows.apply(lambda one: np.prod(1 + one), raw=True) ** (252 / 60) - 1,
        "annual_volatility": windows.std() * 252**0.5,
        "sharpe": (windows.mean() - 1e-4) / windows.std() * 252**0.5,
        "var": windows.apply(lambda one: -np.sort(one)[3], raw=True),
    }
    pd.testing.assert_frame_equal(result.rolling(60, risk_free=1e-4), pd.DataFrame(expected).dropna())


def test_drawdowns():
    result = fp.backtest(pd.Series([10, 9, 8, 11, 12, 11, 12, 13, 9, 10.0]), [1])
    table = result.drawdowns().fillna(-1).round(4)
    assert table.to_numpy().tolist() == [[0.3077, 7, 8, -1, 2], [0.2, 0, 2, 3, 3], [0.0833, 4, 5, 6, 2]]
    assert result.summary()["net"]["longest_drawdown"] == 3
    assert fp.backtest([1, 2, 3], [1]).drawdowns().empty


def test_against_a_benchmark(result, stocks):
    found, theirs = (
        result.summary(benchmark=stocks["MSFT"], risk_free=1e-4)["net"],
        stocks["MSFT"].pct_change()[-899:],
    )
    line, active = stats.linregress(theirs - 1e-4, result.returns - 1e-4), result.returns - theirs
    assert found[["beta", "alpha", "correlation"]].tolist() == pytest.approx(
        [line.slope, 252 * line.intercept, line.rvalue]
    )
    assert found["tracking_error"] == pytest.approx(active.std() * 252**0.5)
    assert found["information_ratio"] == pytest.approx(active.mean() / active.std() * 252**0.5)
    assert found["excess_return"] == pytest.approx(
        found["annual_return"] + 1 - (1 + theirs).prod() ** (252 / 899)
    )
    assert result.summary(benchmark=result)["net"][["beta", "tracking_error"]].tolist() == pytest.approx(
        [1, 0]
    )
    with pytest.raises(fp.DataError, match="benchmark has no price at 2022-12-28"):
        result.summary(benchmark=stocks["MSFT"][:-1])


def test_return_and_risk_by_asset(result, stocks):
    parts = (result.holdings.shift() * stocks.pct_change()).dropna()
    parts["(cash)"] = result.financing / result.wealth.shift()
    table, total = result.by_asset(), parts.sum(axis=1)
    np.testing.assert_allclose(table["annual_return"], parts.mean() * 252)
    np.testing.assert_allclose(
        table["annual_volatility"], parts.apply(total.cov) / total.std() * 252**0.5, atol=1e-12
    )
    assert table["annual_volatility"].sum() == pytest.approx(result.summary()["gross"]["annual_volatility"])


def test_the_deflated_sharpe_ratio():
    """The worked example of Bailey and López de Prado (2014); and the best of many runs without skill."""
    assert deflated_sharpe(2.5 / 250**0.5, 1250, -3, 10, (0.5 / 250) ** 0.5, 100) == pytest.approx(
        0.9004, abs=1e-4
    )
    prices = np.cumprod(1 + np.random.default_rng(0).normal(0, 0.01, (60, 500)), axis=1)
    runs = {k: fp.backtest(one, [1]) for k, one in enumerate(prices)}
    table = fp.compare(runs)
    best = table.loc["sharpe"].idxmax()
    assert fp.compare({best: runs[best]})[best]["deflated_sharpe"] > 0.97
    assert 0.2 < table[best]["deflated_sharpe"] < 0.8
    assert fp.compare(runs, n_trials=10**4)[best]["deflated_sharpe"] < 0.2


def assert_same(first, second, but=()):
    for field in dataclasses.fields(first):
        one, other = getattr(first, field.name), getattr(second, field.name)
        if isinstance(one, pd.DataFrame | pd.Series):
            getattr(pd.testing, "assert_frame_equal" if one.ndim == 2 else "assert_series_equal")(
                one, other, check_exact=True
            )
        elif field.name not in but:
            np.testing.assert_equal(one, other)


def eventful(prices, constraints=None):
    strategy = fp.Strategy(fp.MinRisk(fp.Variance(), 0.003), constraints=constraints)
    return fp.backtest(with_gaps(prices), strategy, window=20, rebalance=9, costs=0.001, on_failure="hold")


DAYS = pd.bdate_range("2024-01-01", periods=120)
INDEXES = [
    *(DAYS, DAYS.as_unit("s").rename("day"), DAYS.tz_localize("Europe/London"), DAYS.tz_localize("UTC")),
    *(
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
        DAYS.to_period("D"),
        DAYS - DAYS[0],
    ),
    *(pd.Index(DAYS.date), DAYS.strftime("%Y-%m-%d"), pd.RangeIndex(120), pd.Index(np.arange(120) * 0.5)),
]
COLUMNS = [
    ["<b>x", "NA", "é\n", "=1+1"],
    [3, 1, 2, 0],
    pd.MultiIndex.from_product([["a", "b"], [1, 2]]),
    ["a", 1, None, (2, 3)],
]


@pytest.mark.parametrize("number", range(len(INDEXES)))
def test_a_result_is_saved_and_loaded_whole(prices, tmp_path, number):
    result = eventful(prices.set_axis(INDEXES[number]).set_axis(COLUMNS[number % 4], axis=1), fp.Bounds(0.01))
    assert len(result.failures) * len(result.events) * len(result.breaches) > 0
    for one in (result, fp.backtest(prices.to_numpy(), [0.25] * 4), fp.backtest(prices["A"], [99.0])):
        one.save(tmp_path / "run")
        assert_same(one, fp.BacktestResult.load(tmp_path / "run"))
    assert [file.name for file in tmp_path.iterdir()] == ["run"]


def test_a_file_of_format_2_still_opens(tmp_path):
    old = fp.BacktestResult.load(Path(__file__).with_name("format_2.fastport"))
    assert old.wealth.iloc[-1] == pytest.approx(1.0100311092084935, rel=1e-14)
    assert (len(old.breaches), old.solvers, old.routes) == (3, {"formula": 5}, {})
    old.save(tmp_path / "again")
    assert_same(old, fp.BacktestResult.load(tmp_path / "again"))


def test_a_file_of_format_1_still_opens(tmp_path):
    """Its run has gaps and failures. The figures are those that release 0.1.0 reads from it."""
    old = fp.BacktestResult.load(Path(__file__).with_name("format_1.fastport"))
    figures = old.summary().loc[["total_return", "annual_turnover"], "net"]
    assert figures.tolist() == pytest.approx([-0.16169620188722011, 14.58256095201761], rel=1e-14)
    assert old.by_asset()["profit"].tolist() == [
        0.004054241935845213,
        0,
        -0.06268291777403907,
        -0.10040537119635022,
        0,
    ]
    assert old.failures.index.strftime("%m-%d").tolist() == ["02-09", "03-06", "03-19", "04-01"]
    assert (old.events["event"].tolist(), old.settings["window"]) == (["lists", "leaves", "lists"], "20")
    assert old.breaches.empty
    old.save(tmp_path / "again")
    assert_same(old, fp.BacktestResult.load(tmp_path / "again"))


def test_a_damaged_or_newer_file_is_refused(prices, tmp_path):
    path = tmp_path / "run"
    eventful(prices).save(path)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}

    def rewrite(old, new, compression=0):
        with zipfile.ZipFile(path, "w", compression) as archive:
            for name, data in members.items():
                archive.writestr(name, data.replace(old, new) if name == "header.json" else data)

    for change, message in [
        (lambda: rewrite(b'"version": 3', b'"version": 4'), "format 4.*Upgrade"),
        (lambda: rewrite(b'"version": 3', b'"version": 2'), "damaged"),
        (lambda: rewrite(b"<f8", b"O"), "damaged"),
        (lambda: rewrite(b'"<f8", 100]', b'"<f8", 1000000000000]'), "damaged"),
        (lambda: rewrite(b'"holdings"', b'"other"'), "damaged"),
        (lambda: rewrite(b"", b"", zipfile.ZIP_DEFLATED), "damaged"),
        (lambda: path.write_bytes(whole[: len(whole) // 2]), "damaged"),
        (lambda: path.write_bytes(whole[:9000] + rng.bytes(99) + whole[9099:]), "damaged"),
        (path.unlink, "Cannot read"),
    ]:
        change()
        with pytest.raises(fp.DataError, match=message):
            fp.BacktestResult.load(path)


def test_a_failed_save_keeps_the_old_file(prices, tmp_path):
    eventful(prices).save(tmp_path / "run")
    with pytest.raises(fp.DataError, match="cannot be saved"):
        eventful(prices.set_axis([object(), 1, 2, 3], axis=1)).save(tmp_path / "run")
    with pytest.raises(fp.DataError, match="Cannot write"):
        eventful(prices).save(tmp_path / "none" / "run")
    assert list(fp.BacktestResult.load(tmp_path / "run").holdings) == list("ABCD")

"""A live run makes the backtest's decisions to the last bit. It has no later bar, so neither looks ahead."""

import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from fastport.models.model import Model
from tests.support.books import assert_live_is_the_backtest, with_gaps
from tests.support.economy import ASSETS, simulated_market

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")
VARIANCE, CVAR = fp.MinRisk(fp.Variance()), fp.Strategy(fp.MinRisk(fp.CVaR(0.8)))
FEW = {"n_scenarios": 40}
MODELS = [
    *(fp.Historical(), fp.MovingAverage(), fp.EWMA(), fp.LedoitWolf(), fp.OAS(), fp.FactorModel(1), fp.MCD()),
    fp.FactorModel(exposures={"A": "x", "B": "x", "C": "y", "D": "y"}),
    *(fp.GARCH(), fp.GJR(), fp.EGARCH(), fp.ARMA(), fp.Arch(), fp.DCC(), fp.CCC(), fp.StudentT()),
    *(
        fp.Cleaned(fp.EWMA()),
        fp.Combined(mean=fp.MovingAverage(9), cov=fp.EWMA()),
        fp.BlackLitterman({"A": 0.01}),
    ),
    *(fp.MonteCarlo(**FEW), fp.Bootstrap(3, **FEW), fp.FilteredHistorical(**FEW), fp.Simulated(**FEW)),
    *(fp.Copula(**FEW), fp.MomentMatching(**FEW), fp.ExponentialGrowth(**FEW), fp.RealizedCovariance()),
    *(fp.ClusteredTree([5, 2], n_paths=99), fp.MatchedTree([12])),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_every_model(prices, model):
    if isinstance(model, fp.RealizedCovariance):
        prices = prices.set_axis(pd.date_range("2024", periods=120, freq="4h"))
    strategy = fp.Strategy(fp.MaxUtility(fp.Variance(), 50), model=model, refit=10)
    assert len(assert_live_is_the_backtest(prices, strategy, 103, window=100, rebalance=4).weights) == 5


def test_an_economy_reads_no_later_market():
    market = simulated_market()
    prices, cut = fp.to_prices(fp.Economy(ASSETS, market).returns()), market.index[-5]
    whole, early = (
        fp.Strategy(VARIANCE, model=fp.Economy(ASSETS, one, **FEW), refit=3) for one in (market, market[:cut])
    )
    weights = assert_live_is_the_backtest(prices, whole, 152, window=150).weights
    np.testing.assert_array_equal(fp.backtest(prices[:cut], early, window=150).weights, weights[:cut])


def test_no_model_is_left_out():
    public = {one for one in vars(fp).values() if isinstance(one, type) and issubclass(one, Model)}
    assert public == {*map(type, MODELS), fp.Economy, fp.Model}


STRATEGIES = {
    "cvar": CVAR,
    "costs": fp.Strategy(fp.MinRisk(fp.MAD()), constraints=fp.Turnover(1.2), costs=1e-4),
    "refits": fp.Strategy(VARIANCE, model=fp.EWMA(), refit="month"),
    "failing": fp.Strategy(fp.MinRisk(fp.Variance(), 0.003), model=fp.LedoitWolf()),
    "function": lambda past, held: (
        0.5 * held + 0.5 * (past.sum() == past.sum().max()) * (past.index[-1].day > 9)
    ),
    "mix": [0.1, 0.2, 0.3, 0.4],
    "cppi": fp.CPPI({"D": 1}, ratchet=True),
    "obpi": fp.OBPI({"C": 1}, horizon=30, volatility=0.015),
    "scaled": fp.VolatilityScaled(0.25, 0.004),
}
RULES = {
    "bars": {"rebalance": 3, "lag": 4, "smoothing": 3},
    "week": {"rebalance": "week", "expanding": True},
    "end": {"rebalance": fp.Calendar("month", at="end"), "gaps": "freeze"},
    "dates": {"rebalance": ["2024-03-02", "2024-04-10", "2024-05-01"], "gaps": "write_off"},
    "never": {"rebalance": "never"},
    "band": {"rebalance": fp.Band(0.01, to="edge", retarget="week"), "lag": 1},
}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", STRATEGIES)
def test_every_rule_with_gaps_and_changing_costs(prices, name, rule):
    costs = fp.Charges(
        spread=prices / 1e5, interest=prices["A"] / 1e6, root_impact=0.01, volumes=prices, capital=9
    )
    for table, paid in ((prices, 0.001), (with_gaps(prices), costs)):
        assert_live_is_the_backtest(
            table, STRATEGIES[name], 14, window=12, costs=paid, on_failure=CVAR, **RULES[rule]
        )


def test_a_long_feed_of_zoned_bars_in_flat_memory():
    dates = pd.date_range("2024-03-01", periods=6000, freq="5min", tz="America/New_York")
    prices = pd.DataFrame(np.exp(np.random.default_rng(0).normal(0, 1e-3, (6000, 4)).cumsum(axis=0)), dates)
    assert_live_is_the_backtest(
        prices[:3500], fp.Strategy(VARIANCE, model=fp.EWMA(), refit=None), 51, window=50, rebalance="9:30"
    )
    live, rows, sizes = CVAR.start(prices[:51]), prices.to_numpy(), []
    tracemalloc.start()
    for row, date in enumerate(dates[51:], 51):
        live.update(rows[row], date.tz_convert("UTC"))
        if row % 1000 == 0:
            sizes.append((gc.collect(), tracemalloc.get_traced_memory()[0])[1])
    tracemalloc.stop()
    assert sizes[-1] < sizes[0] + 40_000
    np.testing.assert_array_equal(live.weights, fp.backtest(prices, CVAR, window=50).weights.iloc[-1])


def test_bars_come_in_any_form_and_a_bad_one_changes_nothing(prices):
    live, expected = CVAR.start(prices[:41]), fp.backtest(prices, CVAR, window=40).weights
    np.testing.assert_array_equal(live.weights, expected.iloc[0])
    bar, date = prices.iloc[41], prices.index[41]
    for bad, time, message in [
        (bar.to_numpy(), None, "time must be the bar's date"),
        (bar, date.tz_localize("UTC"), "without a time zone"),
        (prices.iloc[40], None, "not later than the last"),
        (bar[:3], None, "no value for 'D'"),
        (-bar, None, "for 'A' at 2024-02-27, but a price must be positive"),
        (prices[41:43], date, "one bar of 4 assets"),
    ]:
        with pytest.raises(fp.DataError, match=message):
            live.update(bad, time)
    np.testing.assert_array_equal(live.update(bar[::-1]), expected.iloc[1])
    np.testing.assert_array_equal(live.update(prices.iloc[42].to_dict(), "2024-02-28"), expected.iloc[2])
    plain = CVAR.start(prices.to_numpy()[:41])
    np.testing.assert_array_equal(plain.update(bar.tolist()), expected.iloc[1])
    assert repr(plain).startswith("Live(4 assets, 42 bars seen")


def test_real_holdings_replace_the_books(prices):
    live = fp.Live(prices[:5], [0.25] * 4, rebalance=fp.Band(0.1))
    assert live.update(prices.iloc[5]) is None
    assert live.update(prices.iloc[6], held={"A": 1}).tolist() == [0.25] * 4


def test_a_feed_goes_on_after_a_decision_that_raises(prices):
    live = fp.Live(prices[:5], lambda past, held: [1 / (past.index[-1].day - 8) ** 2, 0, 0, 0])
    with pytest.raises(ZeroDivisionError, match="decision at 2024-01-08"):
        live.update(prices.iloc[5])
    assert live.update(prices.iloc[6])["A"] == 1
    with pytest.raises(fp.DataError, match="know the future"):
        CVAR.start(prices, gaps="interpolate")
    with pytest.raises(fp.DataError, match="history has 4 returns, and the window is 9"):
        CVAR.start(prices[:5], window=9)

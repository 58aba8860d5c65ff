"""Long, wide, live and many: the backtester at size. Minute bars and the 500 assets are simulated."""

import tracemalloc
from time import perf_counter

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import fastport as fp
from benchmarks import peers
from benchmarks.test_rolling import WINDOW, cvar, least_variance, variance
from benchmarks.test_single import simulated
from tests.support.books import share_books

CVAR = fp.Strategy(fp.MinRisk(fp.CVaR(0.95)))


@pytest.fixture(scope="module")
def minutes(prices):
    """The stocks' days, drawn at random and scaled to a minute, so that the problems are alike."""
    days = fp.to_returns(prices).to_numpy()
    returns = days[np.random.default_rng(0).integers(len(days), size=10**6)] / 390**0.5
    return pd.DataFrame((1 + returns).cumprod(axis=0), pd.date_range("2020", periods=10**6, freq="min"))


@pytest.mark.parametrize("contender", ["fastport, a million minutes", "the daily run"])
def test_a_million_bars(race, prices, minutes, contender):
    table = prices if contender == "the daily run" else minutes
    returns, bars = fp.to_returns(table), len(table) - WINDOW

    def error(result):
        pairs = ((returns[k : k + WINDOW], result.weights.iloc[k]) for k in range(0, bars, bars // 20))
        return max(abs(cvar(x, w.to_numpy()) / cvar(x, peers.highs_dual(x, 0.95)) - 1) for x, w in pairs)

    def run():
        return fp.backtest(table, CVAR, window=WINDOW, costs=1e-4)

    job, rounds = "Minimum CVaR at every bar, per bar", 1 if table is minutes else 21
    race(job, contender, run, error, 1e-9, rounds=rounds, per=bars, warm=table is prices)


@pytest.mark.parametrize("note", [0], indirect=True)
def test_the_memory_of_a_million_bars(note, minutes):
    tracemalloc.start()
    result = fp.backtest(minutes, CVAR, window=WINDOW, costs=1e-4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    given = minutes.to_numpy().nbytes
    made = sum(
        getattr(result, name).to_numpy().nbytes for name in ("wealth", "holdings", "weights", "trades")
    )
    assert peak <= 3 * given + made
    for name, size in (("input", given), ("output", made), ("peak beside the input", peak)):
        note(f"A million bars, MB of {name}", size / 1e6)


@pytest.mark.parametrize("form", ["array", "Series"])
def test_one_live_update(note, prices, form):
    table = prices.to_numpy() if form == "array" else prices
    bars = list(table) if form == "array" else [row for _, row in table.iterrows()]
    live, times = CVAR.start(table[: WINDOW + 1]), []
    with threadpool_limits(1):
        for bar in bars[WINDOW + 1 :]:
            started = perf_counter()
            weights = live.update(bar)
            times.append(perf_counter() - started)
    np.testing.assert_array_equal(weights, fp.backtest(prices, CVAR, window=WINDOW).weights.iloc[-1])
    for level in (50, 99):
        note(
            f"One live update from {form}, percentile {level}, microseconds",
            1e6 * np.percentile(times, level),
        )


@pytest.mark.parametrize("contender", ["fastport", "skfolio"])
def test_500_assets(race, contender):
    returns, days, every = simulated(WINDOW + 2499, 500), 2500, 500
    prices = pd.DataFrame(np.vstack([np.ones(500), (1 + returns).cumprod()]))
    windows, strategy = (
        [returns[k : k + WINDOW] for k in range(0, days, every)],
        fp.Strategy(fp.MinRisk(fp.Variance())),
    )

    def error(weights):
        pairs = zip(windows, weights, strict=True)
        return max(abs(variance(x, w) / variance(x, least_variance(x)) - 1) for x, w in pairs)

    def ours():
        return fp.backtest(prices, strategy, window=WINDOW, costs=0.001).weights.to_numpy()[::every]

    job = "Daily minimum variance of 500 assets, per day"
    if contender == "fastport":
        race(job, contender, ours, error, 1e-9, rounds=1, per=days)
    else:
        race(
            job,
            contender,
            lambda: peers.skfolio_days(windows, "VARIANCE"),
            error,
            1e-2,
            rounds=1,
            per=len(windows),
        )


DATES = pd.to_datetime(["1990-01-02", "2000-03-10", "2008-09-15", "2020-03-23"])
SCHEDULES = {  # ours, bt's algorithm with its arguments, and the rows that they trade on
    "day": ("day", ["RunDaily"], lambda dates: range(len(dates))),
    "week": ("week", ["RunWeekly"], lambda dates: firsts(dates, "W")),
    "month": ("month", ["RunMonthly"], lambda dates: firsts(dates, "M")),
    "quarter": ("quarter", ["RunQuarterly"], lambda dates: firsts(dates, "Q")),
    "year": ("year", ["RunYearly"], lambda dates: firsts(dates, "Y")),
    "21 bars": (21, ["RunEveryNPeriods", 21], lambda dates: range(0, len(dates), 21)),
    "dates": (DATES, ["RunOnDate", *DATES], lambda dates: dates.get_indexer(DATES).tolist()),
    "never": ("never", ["RunOnce"], lambda dates: [0]),
}


def firsts(dates, period):
    return np.flatnonzero(~dates.to_period(period).duplicated()).tolist()


@pytest.mark.parametrize("contender", ["fastport", "bt"])
@pytest.mark.parametrize("name", SCHEDULES)
def test_a_fixed_mix_by_the_calendar(race, prices, name, contender):
    mix, (rule, theirs, rows) = pd.Series(np.arange(1, 21) / 210, prices.columns), SCHEDULES[name]
    expected = share_books(prices.to_numpy(), lambda *_: mix.to_numpy(), rows(prices.index))[0][0].to_numpy()
    run, rounds = {
        "fastport": (lambda: fp.backtest(prices, mix, rebalance=rule).wealth, 21),
        "bt": (lambda: peers.bt_wealth(prices, mix, *theirs), 1),
    }[contender]
    race(
        f"A fixed mix, rebalance: {name}",
        contender,
        run,
        lambda got: np.abs(got / expected - 1).max(),
        1e-10,
        rounds=rounds,
    )


@pytest.mark.parametrize("contender", ["fastport, two processes", "one process"])
@pytest.mark.parametrize("count", [4, 64])
def test_a_sweep(race, prices, count, contender):
    """The time includes starting the processes."""
    grid, workers = {"window": range(400, 400 + 20 * count, 20)}, 1 if contender == "one process" else 2
    last = fp.backtest(prices, CVAR, window=grid["window"][-1]).wealth

    def error(runs):
        return (list(runs.values())[count - 1].wealth - last).abs().max()

    race(
        f"A sweep of {count} daily runs",
        contender,
        lambda: fp.sweep(prices, CVAR, grid=grid, workers=workers),
        error,
        0,
        rounds=1,
        warm=False,
    )

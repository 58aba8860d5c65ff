"""Cho (2008): CVaR on one scenario tree and on four rivals, rolled through history against variance.

The 20 FTSE shares are not public. 20 US stocks stand in, and the S&P 500 for the index. With a file, its
assets' daily equal mix is the index. CVaR in the tables is at 99%, of the returns over 20 days.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from os import cpu_count

import pandas as pd
from study import Study

import fastport as fp

STEP, WINDOW, LEVELS = 20, 100, (0.1, 0.25, 0.5, 0.75, 0.99)

with Study(__doc__) as study, ThreadPoolExecutor(cpu_count()) as pool:  # the solver releases the GIL
    prices = study.prices(2, WINDOW + 3 * STEP).iloc[
        -(WINDOW + STEP * (2 if study.quick else 248) + 1) :, :20
    ]
    returns, equal = fp.to_returns(prices), pd.Series(1 / prices.shape[1], prices.columns)
    levels, branching, n_trees = (LEVELS[::4], [2, 2, 4], 3) if study.quick else (LEVELS, [2, 2, 8, 8], 100)
    cvar, costs, share = fp.CVaR(0.99), fp.Costs(0.005 / 0.995, 0.005 / 1.005), equal.iloc[0]
    rules = [fp.Bounds(0.1 * share, 2 * share), fp.TradeBounds(-share, share)]

    @cache
    def rivals(date, seed=0):
        """Every strategy sees the same four trees on a date."""
        options = {"lengths": STEP, "method": "random", "arbitrage": "ignore", "n_paths": 4000}
        model = fp.ClusteredTree(branching, fp.ExponentialGrowth(), rivals=4, seed=seed, **options)
        return model.fit(returns[:date][-WINDOW:]).forecast()

    def run(risk, count, level):
        def model(past, horizon):
            trees = rivals(past.index[-1])
            return trees if count == 4 else trees.forecasts[0]

        strategy = fp.Strategy(
            fp.MinRisk(risk, fp.RiskLevel(level)), model=model, constraints=rules, costs=costs
        )
        return fp.backtest(prices, strategy, window=WINDOW, rebalance=STEP, costs=costs, on_failure="hold")

    list(pool.map(rivals, prices.index[WINDOW::STEP]))
    kinds = {"variance": (fp.Variance(), 1), "CVaR": (cvar, 1), "min-max CVaR": (cvar, 4)}
    jobs = {(name, level): pool.submit(run, *kind, level) for name, kind in kinds.items() for level in levels}
    wealth = {key: job.result().wealth for key, job in jobs.items()}
    wealth["equal weights", "held"] = fp.backtest(prices, equal, window=WINDOW, rebalance="never").wealth
    if study.file:
        wealth["index", "held"] = fp.backtest(prices, equal, window=WINDOW).wealth
    else:
        from skfolio.datasets import load_sp500_index

        wealth["index", "held"] = fp.backtest(load_sp500_index().loc[prices.index], [1], window=WINDOW).wealth
    wealth = pd.DataFrame(wealth).rename_axis(columns=["strategy", "level"])
    table = pd.DataFrame({"gain": wealth.iloc[-1] - 1, "cvar": cvar.value(fp.to_returns(wealth[::STEP]))})
    study.table("backtests", "By risk level, after costs (Tables 5.2 to 5.5)", table)
    for ax, name in zip(study.axes("backtests", 1, 3), kinds, strict=True):
        wealth[[name, "equal weights", "index"]].plot(ax=ax, logy=True, title=name)

    today, terms = prices.index[-1], {"constraints": rules, "holdings": equal, "costs": costs}
    cross = fp.cross_evaluate(rivals(today), fp.MinRisk(cvar), **terms)["risk"].unstack(sort=False)
    study.table("cross", "CVaR of each tree's decision on every tree (Figures 3.6 to 3.10)", cross)

    def frontiers(seed):
        trees = rivals(today, seed)
        both = {"one tree": trees.forecasts[0], "min-max": trees}
        curves = {name: fp.frontier(one, cvar, points=len(levels), **terms) for name, one in both.items()}
        return pd.concat(
            {
                name: pd.DataFrame({"risk": one.risk, "return": one.expected_return})
                for name, one in curves.items()
            }
        )

    points = pd.concat(pool.map(frontiers, range(n_trees))).rename_axis(["strategy", "point"])
    spread = points.groupby(["strategy", "point"]).agg(["mean", "std"])
    study.table("spread", f"Frontiers over {n_trees} sets of trees (Figures 3.11 to 3.14)", spread)
    for ax, (name, own) in zip(study.axes("spread", 1, 2), points.groupby("strategy"), strict=True):
        own.reset_index().boxplot("return", by="point", ax=ax).set_title(name)

"""Ahsant and Hakim (2018): risk parity and mean-variance, against MAD on generated scenarios.

Their 17 indices are not public. Up to 17 weekly series stand in, ranked by volatility: the calmest for
bonds, the wildest for private equity. Three others, taken against the mean of all, stand in for open
currency exposure.
"""

from dataclasses import replace

import pandas as pd
from study import Study

import fastport as fp

FIGURES = ["annual_return", "annual_volatility", "sharpe", "max_drawdown", "annual_one_way_turnover"]

with Study(__doc__) as study:
    weekly = study.prices(7, 900).iloc[:, :17].resample("W").last().dropna()
    long_window = min(520, len(weekly) // 2)
    weeks = min(24 if study.quick else 676, len(weekly) - 1 - long_window)
    ranked = list(fp.to_returns(weekly.iloc[: long_window + 1, :-3]).std().sort_values().index)
    bonds, shares, (estate, private) = ranked[: max(1, len(ranked) // 3)], ranked[:-2], ranked[-2:]
    shares, currencies = shares[len(bonds) :], list(weekly.columns[-3:])
    weekly[currencies] = weekly[currencies].div(fp.to_prices(weekly.pct_change().mean(axis=1)), axis=0)
    rates = {**dict.fromkeys(bonds, 0.0004), **dict.fromkeys(shares, 0.0008), estate: 0.002, private: 0.003}
    rates |= dict.fromkeys(currencies, 0.0)

    common = [fp.Budget(lower=0, upper=1), fp.Group([private], upper=0.05)]
    limits = {
        "law": [*common, fp.Group(bonds, lower=0.3), fp.Overlay(currencies, upper=0.4)],
        "board": [*common, fp.Group(bonds, 0.25, 0.35), fp.Group(shares, 0.3, 0.55),
                  fp.Group([estate], upper=0.15), fp.Overlay(currencies, 0.15, 0.38)],
    }  # fmt: skip
    generators = {
        "copula": (fp.Copula(dist="t", shocks="parametric"), min(156, long_window)),
        "dcc": (fp.Simulated(fp.DCC()), long_window),
        "matching": (fp.MomentMatching("closed_form"), min(156, long_window)),
    }

    def run(strategy, window, aware=True):
        """Every run covers the same weeks, and pays the same costs."""
        strategy = replace(strategy, costs=fp.Costs(rates, rates, from_budget=True) if aware else None)
        prices = weekly[-(window + weeks + 1) :]
        return fp.backtest(prices, strategy, window=window, rebalance=4, costs=fp.Costs(rates, rates))

    def mad(generator, size, rules, aware=True):
        model, window = generators[generator]
        model, aim = replace(model, n_scenarios=size), fp.MaxUtility(fp.MAD(), aversion=1)
        return run(
            fp.Strategy(aim, model=model, constraints=limits[rules], horizon=4, refit=52), window, aware
        )

    def mean_variance(rules, aware=True):
        aim = fp.MaxUtility(fp.Variance(), aversion=20)
        return run(
            fp.Strategy(aim, model=fp.MovingAverage(), constraints=limits[rules], horizon=4), 60, aware
        )

    parity = fp.Strategy(fp.RiskBudget(), model=fp.MovingAverage(), constraints=fp.Overlay(currencies))
    main, blind = {"risk parity": run(parity, 60, aware=False)}, {}
    for rules in limits:
        for runs, aware in ((main, True), (blind, False)):
            runs[f"mean-variance, {rules}"] = mean_variance(rules, aware)
            runs[f"MAD, {rules}"] = mad("copula", 1000, rules, aware)
    study.table("strategies", "Strategies, after costs (Table 4.1)", fp.compare(main).loc[FIGURES].T)

    sizes = {(name, size): mad(name, size, "law") for name in generators for size in (100, 500, 1000)}
    study.table("generators", "MAD by generator and size (Tables 4.2, 4.3)", fp.compare(sizes).loc[FIGURES].T)

    both = {"blind": fp.compare(blind), "aware": fp.compare({name: main[name] for name in blind})}
    table = pd.concat({key: one.loc[["sharpe", FIGURES[-1]]].T for key, one in both.items()}, axis=1)
    study.table("costs", "Optimised without and with regard to costs (Table 4.4)", table)

    for ax, kind in zip(study.axes("strategies", 1, 3), ("wealth", "volatility", "var"), strict=True):
        for name, result in main.items():
            result.plot(kind, ax=ax, label=name, window=min(52, weeks // 2))

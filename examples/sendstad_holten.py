"""Sendstad and Holten (2012): forecasts by ARMA and DCC, and portfolios re-optimised on them every day.

Their MSCI indices are not public. The first 7 series stand in for the regions, and the last 10 for the
sectors. Equal weights stand in for the fund's strategic ones. The models are estimated again every 60 days.
"""

from functools import partial

import pandas as pd
from study import Study

import fastport as fp

COST, REFIT = 0.00258, 60
FIGURES = ["annual_return", "annual_volatility", "sharpe", "cvar", "annual_turnover"]


def forecasts(model, returns, window):
    """A model that looks up DCC's moments by date. The higher ones are those of the cleaned window."""
    known, fit = {}, None
    for start in range(len(returns) - window + 1):
        rows = returns[start : start + window]
        if start % REFIT == 0:
            fit, history = model.fit(rows, start=fit), fp.Scenarios(fp.clean_returns(rows))
        ahead = (fit := fit.update(rows[-1:]) if start % REFIT else fit).forecast()
        known[rows.index[-1]] = ahead.mean, ahead.cov, history

    def look_up(past, horizon):
        mean, cov, history = known[past.index[-1]]
        return fp.Moments(mean, cov, history=history, standardize=True)

    return look_up


def summary(runs):
    """Before and after costs."""
    gross = fp.compare(runs, gross=True).loc[["annual_return", "sharpe"]].add_prefix("gross_", axis=0)
    return pd.concat([gross, fp.compare(runs).loc[FIGURES]]).T


with Study(__doc__) as study:
    everything = study.prices(3, 600)
    window = min(1000, len(everything) // 2)
    everything = everything[-(window + (12 if study.quick else 3100) + 1) :]
    for universe, prices in {"regions": everything.iloc[:, :7], "sectors": everything.iloc[:, -10:]}.items():
        returns, dcc = fp.to_returns(prices), fp.DCC(fp.GARCH(mean="arma"))
        models = {"dcc": dcc, "average": fp.MovingAverage(250), "ewma": fp.EWMA()}
        compare = partial(fp.compare_forecasts, window=window, refit=REFIT)
        title = f"{universe}: Engle-Colacito; below 0 favours the model (Table 9)"
        study.table(f"{universe}_covariance", title, compare(returns, models).loc["engle_colacito"])

        means = {"arma": fp.ARMA(), "year": fp.MovingAverage(250)}
        tests = {asset: compare(returns[[asset]], means).loc["mean"].iloc[0] for asset in returns}
        title = f"{universe}: Diebold-Mariano; below 0 favours ARMA (Tables 7, 8)"
        study.table(f"{universe}_mean", title, pd.DataFrame(tests).T)

        strategic = dict.fromkeys(prices, 1 / prices.shape[1])
        target, cvar = fp.BenchmarkReturn(strategic), fp.CVaR(0.95, method="cornish_fisher")
        aims = {
            "least variance": fp.MinRisk(fp.Variance()),
            "greatest Sharpe": fp.MaxRatio(),
            "target, variance": fp.MinRisk(fp.Variance(), target),
            "target, CVaR": fp.MinRisk(cvar, target),
            "budgets, volatility": fp.RiskBudget(),
            "budgets, CVaR": fp.RiskBudget(cvar),
        }
        terms, model = {"window": window, "costs": COST}, forecasts(dcc, returns, window)
        runs = {"threshold": fp.backtest(prices, strategic, rebalance=fp.Band(0.03), **terms)}
        strategies = {name: fp.Strategy(aim, model=model) for name, aim in aims.items()}
        runs |= fp.sweep(prices, strategies, on_failure="hold", workers=study.workers, **terms)
        study.table(f"{universe}_portfolios", f"{universe}: portfolios (Tables 10 to 12)", summary(runs))

        targets = runs["greatest Sharpe"].weights
        smooth = {k: fp.backtest(prices, targets, smoothing=k, costs=COST) for k in (1, 20, 40, 60, 80)}
        study.table(f"{universe}_smoothing", f"{universe}: smoothed Sharpe (Table 13)", summary(smooth))

        panels = study.axes(universe, 2, 2).flat
        for name, result in {**runs, "smoothed over 60": smooth[60]}.items():
            result.gross_wealth.plot(ax=panels[0], label=name, logy=True, title="Before costs", legend=True)
            result.plot("volatility", ax=panels[1], window=min(21, len(targets) // 2))
        runs["least variance"].plot("weights", ax=panels[2]).set_title("Least variance")
        runs["greatest Sharpe"].plot("weights", ax=panels[3]).set_title("Greatest Sharpe")

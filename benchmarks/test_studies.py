"""A backtest of the size that took Ahsant and Hakim (2018) 123 hours: MAD on 1,000 scenarios of 17 assets."""

import warnings
from time import perf_counter

import pytest

import fastport as fp


@pytest.mark.parametrize("every", [4, 1])
def test_mad_on_copula_scenarios(note, prices, every):
    """They decide every fourth week of 676, but also speak of 676 decisions."""
    weekly = prices.iloc[:, :17].resample("W").last()[-(156 + 676 + 1) :]
    names, costs = list(weekly.columns), fp.Costs(0.001, 0.001, from_budget=True)
    rules = [fp.Budget(lower=0, upper=1), fp.Group(names[:3], lower=0.3), fp.Group(names[13:14], upper=0.05)]
    rules.append(fp.Overlay(names[14:], upper=0.4))
    model, aim = fp.Copula(shocks="parametric", n_scenarios=1000), fp.MaxUtility(fp.MAD())
    strategy = fp.Strategy(aim, model=model, constraints=rules, costs=costs, horizon=4, refit=52)
    started = perf_counter()
    with warnings.catch_warnings(action="ignore", category=fp.FitWarning):
        result = fp.backtest(weekly, strategy, window=156, rebalance=every, costs=0.001)
    assert result.gap < 1e-7
    note(f"Seconds for MAD on 1,000 x 17, {len(result.weights)} decisions", perf_counter() - started)

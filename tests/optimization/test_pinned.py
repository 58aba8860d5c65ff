"""The route, the solver and the answer of a broad table of problems, so that none changes unnoticed.

Other tests show that answers are right. After an intended change, write the table again with
``python -m tests.optimization.test_pinned``.
"""

import json
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from tests.support.trees import random_tree

PINNED = Path(__file__).with_name("pinned.json")
STEPS = np.random.default_rng(7).standard_t(5, (90, 5))
RETURNS = pd.DataFrame(
    (STEPS[:, :4] + 0.5 * STEPS[:, 4:]) * [0.004, 0.006, 0.009, 0.012] + [0.001, 0.002, 0.003, 0.004],
    pd.bdate_range("2024-01-01", periods=90),
    list("ABCD"),
)
HELD = [0.4, 0.3, 0.2, 0.1]
OBJECTIVES = {
    "variance": fp.MinRisk(fp.Variance()),
    "cvar": fp.MinRisk(fp.CVaR(0.9)),
    "mad at a level": fp.MinRisk(fp.MAD(), fp.RiskLevel(0.4)),
    "worst loss above a benchmark": fp.MinRisk(fp.WorstLoss(), fp.BenchmarkReturn(0.25)),
    "volatility and costs": fp.MinRisk(fp.Volatility(), cost_aversion=2.0),
    "semi-variance": fp.MinRisk(fp.SemiVariance(demean=False)),
    "evar": fp.MinRisk(fp.EVaR(0.9)),
    "cdar": fp.MinRisk(fp.CDaR(0.9)),
    "normal cvar": fp.MinRisk(fp.CVaR(method="normal")),
    "modified cvar": fp.MinRisk(fp.CVaR(method="cornish_fisher")),
    "return under cvar": fp.MaxReturn(fp.CVaR(0.9), 0.009),
    "return under volatility": fp.MaxReturn(fp.Volatility(), 0.007),
    "utility": fp.MaxUtility(fp.Variance(), 30),
    "sharpe": fp.MaxRatio(risk_free=1e-4),
    "return over cvar": fp.MaxRatio(fp.CVaR(0.9)),
    "parity": fp.RiskBudget(),
    "mad parity": fp.RiskBudget(fp.MAD()),
    "diversification": fp.MaxDiversification(),
    "hrp": fp.HRP(),
    "wealth": fp.MaxWealth(0.001),
    "log": fp.MaxExpectedUtility(),
}
SHORTS = fp.Bounds(-0.3, 0.8)
ARGUMENTS = {
    "plain": {},
    "linear": {"constraints": [fp.Bounds(0.05, 0.42), fp.Linear([2, 1, 0, -1], 0.1, 0.9)]},
    "range": {"constraints": [fp.Budget(lower=0.6, upper=0.9), fp.RiskFree(2e-4)]},
    "costs": {"costs": fp.Costs(4e-4, 2e-4)},
    "impact": {"costs": fp.Costs(1e-4, 1e-4, impact=0.005)},
    "from budget": {"costs": fp.Costs(1e-3, 1e-3, from_budget=True)},
    "turnover": {"constraints": fp.Turnover(0.3)},
    "trades": {"constraints": fp.TradeBounds(-0.15, 0.1), "costs": 1e-4},
    "leverage": {"constraints": [SHORTS, fp.Leverage(1.2)]},
    "cap": {"constraints": fp.RiskCap(fp.MAD(), 0.0048)},
    "tracking": {"constraints": fp.TrackingError(0.25, 0.002)},
    "target": {"constraints": [fp.VolatilityTarget(0.004), fp.Bounds(upper=0.4)]},
    "few": {"constraints": [fp.MaxHoldings(3), fp.MinPosition(0.2)], "costs": fp.Costs(fixed=1e-5)},
    "uncertain": {"uncertainty": fp.Uncertainty(mean=fp.Ellipsoid(0.05)), "constraints": SHORTS},
    "conflict": {"constraints": [fp.Bounds(upper=0.3), fp.Turnover(0.05)]},
    "cvxopt": {"solver": "cvxopt"},
    "fixed mix": {"constraints": fp.FixedMix(), "costs": 1e-4},
    "amounts": {"constraints": [fp.Amounts(fp.Bounds(upper=0.5)), fp.FinalTrade()], "costs": 1e-4},
}
ON_TREES = ("fixed mix", "amounts", "wealth", "log")


def optimum(forecast, objective, arguments):
    best = fp.optimize(forecast, objective, holdings=HELD, **arguments)
    return f"{best.route} {best.solver}", [*best.weights, 100 * best.risk, 100 * best.expected_return]


def run(objective, arguments):
    """One asset is halted and then leaves, and another lists late."""
    prices = (1 + RETURNS[:52]).cumprod()
    prices.iloc[38:41, 0] = prices.iloc[47:, 0] = prices.iloc[:4, 3] = np.nan
    result = fp.backtest(prices, fp.Strategy(objective, **arguments), window=30, costs=1e-4, rebalance=2)
    routes = ", ".join(f"{name} {count}" for name, count in sorted(result.routes.items()))
    return f"{routes}; {len(result.breaches)} breaches", [*result.weights.mean(), result.wealth.iloc[-1]]


def problems(kind):
    forecasts = {
        "table": RETURNS,
        "rivals": fp.WorstCase([RETURNS[:45], RETURNS[45:]]),
        "tree": random_tree([6, 5], 4, size=0.005),
        "rival trees": fp.WorstCase([random_tree([5, 5], 4, seed, size=0.005) for seed in (1, 2)]),
    }
    for number, ((first, objective), (second, arguments)) in enumerate(
        product(OBJECTIVES.items(), ARGUMENTS.items())
    ):
        name = f"{first}, {second}"
        if "tree" not in kind and (first in ON_TREES or second in ON_TREES):
            continue
        if kind == "backtest":
            if number % 5 == 0:
                yield name, (run, objective, arguments)
        elif "rival" not in kind or number % 5 == 1:
            yield name, (optimum, forecasts[kind], objective, arguments)


def outcome(solve, *given):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            text, figures = solve(*given)
        except fp.FastportError as error:
            text, figures = type(error).__name__, []
    return [text, *(round(float(figure), 6) + 0.0 for figure in figures)]


KINDS = ("table", "rivals", "tree", "rival trees", "backtest")


@pytest.mark.parametrize("kind", KINDS)
def test_routes_and_answers_are_as_pinned(kind):
    pinned, changed = json.loads(PINNED.read_text())[kind], {}
    for name, problem in problems(kind):
        (text, *figures), (was, *were) = outcome(*problem), pinned.get(name, ["DataError"])
        # An interior point leaves the weights of a flat optimum uncertain by the root of its gap.
        tolerance = 2e-3 if "tree" in kind or "cvxopt" in name else 2e-5
        if text != was or figures != pytest.approx(were, abs=tolerance):
            changed[name] = [was, *were], [text, *figures]
    assert not changed


if __name__ == "__main__":
    tables = []
    for kind in KINDS:
        found = ((name, outcome(*problem)) for name, problem in problems(kind))
        rows = ",\n".join(f'"{name}": {json.dumps(row)}' for name, row in found if row != ["DataError"])
        tables.append(f'"{kind}": {{\n{rows}\n}}')
    PINNED.write_text("{" + ",\n".join(tables) + "}\n")

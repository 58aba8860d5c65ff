"""Each shadow price against the change in the objective when its limit is moved a little either way."""

import pickle
from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from tests.optimization.test_pinned import HELD, RETURNS
from tests.support.trees import random_tree

CVAR = fp.CVaR(0.9)
# By name: the constraint from its end, the usual end, and the side that it is.
LIMITS = {
    "floor": (lambda end: fp.Bounds(lower={"C": end}), 0.27, "lower"),
    "ceiling": (lambda end: fp.Bounds(upper={"A": end}), 0.22, "upper"),
    "shorts": (lambda end: fp.Bounds(lower=end), -0.3, "lower"),
    "group": (lambda end: fp.Group(["B", "D"], upper=end), 0.45, "upper"),
    "linear": (lambda end: fp.Linear([0, 30, 0, 10], lower=end), 9.0, "lower"),
    "budget": (fp.Budget, 1.0, "both"),
    "large budget": (fp.Budget, 4.5, "both"),
    "most": (lambda end: fp.Budget(lower=0.5, upper=end), 0.9, "upper"),
    "leverage": (fp.Leverage, 1.1, "upper"),
    "turnover": (fp.Turnover, 0.21, "upper"),
    "sales": (lambda end: fp.TradeBounds(lower=end), -0.07, "lower"),
    "purchases": (lambda end: fp.TradeBounds(upper=end), 0.06, "upper"),
    "amounts": (lambda end: fp.Amounts(fp.Bounds(upper=end)), 0.4, "upper"),
    "mad": (lambda end: fp.RiskCap(fp.MAD(), end), 0.0043, "upper"),
    "variance": (lambda end: fp.RiskCap(fp.Variance(), end), 3.2e-5, "upper"),
    "volatility": (lambda end: fp.RiskCap(fp.Volatility(), end), 0.0057, "upper"),
    "cvar": (lambda end: fp.RiskCap(CVAR, end), 0.008, "upper"),
    "tracking": (lambda end: fp.TrackingError(0.25, end), 0.001, "upper"),
}
SETS = {
    "linear": (["floor", "ceiling", "group", "linear", "budget"], {}),
    "large": (["floor", "ceiling", "large budget"], {}),
    "range": (["ceiling", "most"], {}),
    "leverage": (["shorts", "leverage", "budget"], {}),
    "trades": (["turnover", "sales", "purchases", "budget"], {"costs": 1e-4}),
    "impact": (["floor", "ceiling"], {"costs": fp.Costs(1e-4, impact=0.005)}),
    "from budget": (["floor", "group", "turnover"], {"costs": fp.Costs(2e-4, from_budget=True)}),
    "mad": (["mad", "budget"], {}),
    "variance": (["variance"], {}),
    "volatility": (["volatility", "budget"], {}),
    "cvar": (["cvar"], {}),
    "tracking": (["tracking", "budget"], {}),
    "uncertain": (["floor", "ceiling"], {"uncertainty": fp.Uncertainty(mean=fp.Ellipsoid(0.05))}),
    "cvxopt": (["floor", "ceiling", "group", "budget"], {"solver": "cvxopt"}),
    "cvxopt with trades": (["turnover", "mad"], {"solver": "cvxopt"}),
    "highs": (["floor", "ceiling", "group", "budget"], {"solver": "highs"}),
    "amounts": (["amounts", "group"], {"costs": 1e-4}),
}
OBJECTIVES = {
    "variance": fp.MinRisk(fp.Variance()),
    "volatility": fp.MinRisk(fp.Volatility()),
    "cvar": fp.MinRisk(CVAR),
    "mad": fp.MinRisk(fp.MAD()),
    "semi-variance": fp.MinRisk(fp.SemiVariance()),
    "evar": fp.MinRisk(fp.EVaR(0.9)),
    "cdar": fp.MinRisk(fp.CDaR(0.9)),
    "costs": fp.MinRisk(fp.Volatility(), cost_aversion=2.0),
    "return": fp.MaxReturn(CVAR),
    "utility": fp.MaxUtility(fp.Variance(), 10),
    "utility of cvar": fp.MaxUtility(CVAR, 0.2),
    "sharpe": fp.MaxRatio(risk_free=1e-4),
    "sharpe by variance": fp.MaxRatio(fp.Variance()),
    "return over cvar": fp.MaxRatio(CVAR),
    "diversification": fp.MaxDiversification(),
    "parity": fp.RiskBudget(),
    "parity of variance": fp.RiskBudget(fp.Variance(), [1, 2, 3, 4]),
    "cvar parity": fp.RiskBudget(CVAR),
}
HALVES = RETURNS[:45], RETURNS[45:]
RIVALS = fp.WorstCase(HALVES)
TREE, *TREES = (
    fp.ScenarioTree(tree.parents, tree.probabilities, pd.DataFrame(tree.returns, columns=RETURNS.columns))
    for tree in (random_tree([7, 6], 4, seed, size=0.004) for seed in range(3))
)
OF_WEALTH = {"wealth": fp.MaxWealth(0.001), "power": fp.MaxExpectedUtility("power", 20)}


def gained(objective, best):
    """The objective, in its own unit and with the sign that makes more of it better."""
    weights = np.asarray(best.weights)
    if isinstance(best, fp.TreeOptimum):
        return -best.objective if isinstance(objective, fp.MinRisk) else best.objective
    if isinstance(objective, fp.MinRisk):
        return -best.risk - objective.cost_aversion * best.cost
    if isinstance(objective, fp.MaxReturn | fp.MaxUtility):
        return best.expected_return - getattr(objective, "aversion", 0.0) * best.risk
    root = best.risk ** (0.5 if objective.measure == fp.Variance() else 1.0)
    if isinstance(objective, fp.MaxRatio):
        return (best.expected_return - objective.risk_free) / root
    if isinstance(objective, fp.MaxDiversification):
        return weights @ RETURNS.std() / root
    budgets = np.array(objective.budgets or [1.0] * 4)
    return -root / np.prod(weights ** (budgets / budgets.sum()))


def worst(forecast, objective, best):
    """A utility or a ratio is that of the worst rival, which need not have the most risk."""
    budgeted, tables = isinstance(objective, fp.RiskBudget), HALVES if forecast is RIVALS else [forecast]
    if not budgeted and (forecast is not RIVALS or isinstance(objective, fp.MinRisk)):
        return gained(objective, best)
    net = [table - (not budgeted) * best.cost / best.weights.sum() for table in tables]
    each = [(objective.measure.value(one, best.weights), one.mean() @ best.weights) for one in net]
    return min(gained(objective, replace(best, risk=risk, expected_return=mean)) for risk, mean in each)


def price_of(best, rule, end, side):
    """Per unit by which the end rises, at every asset that has it."""
    rows, kind = best.shadow_prices, type(getattr(rule, "rule", rule)).__name__
    at_end = np.where(rows["side"] == "lower", rows["lower"], rows["upper"]) == end
    rows = rows[(rows["constraint"] == kind) & at_end & ((rows["side"] == side) | (side == "both"))]
    np.testing.assert_allclose(rows["value"], end, rtol=1e-4, atol=1e-9)
    return (rows["price"] * np.where(rows["side"] == "lower", -1, 1)).sum()


def assert_slope(price, value_at, end, label):
    """At a kink, a price lies between the slopes on its two sides."""
    step, middle = 1e-3 * abs(end), value_at(end)
    slopes = sorted([(value_at(end + step) - middle) / step, (middle - value_at(end - step)) / step])
    slack = 2e-3 * abs(price) + 2e-8 * abs(middle if abs(middle - 1) > 0.1 else 0.01) / step
    assert slopes[0] - slack <= price <= slopes[1] + slack, (label, price, slopes)
    return abs(price) > 10 * slack


def checked_prices(forecast, objective, names, arguments):
    """Those that are clearly not 0."""
    ends = {name: LIMITS[name][1] for name in names}

    def solved(**moved):
        rules = [LIMITS[name][0](end) for name, end in (ends | moved).items()]
        return fp.optimize(forecast, objective, constraints=rules, holdings=HELD, **arguments)

    best, clear = solved(), []
    if best.shadow_prices is None:
        return None
    assert (best.shadow_prices["price"] >= 0).all()
    for name, end in ends.items():
        make, _, side = LIMITS[name]
        price = price_of(best, make(end), end, side)
        if assert_slope(
            price, lambda at, name=name: worst(forecast, objective, solved(**{name: at})), end, name
        ):
            clear.append((best.route, name))
    return clear


def table_of_prices(forecast, objectives, sets, every=1):
    """By route, the limits that had a price; and the problems that had no prices."""
    clear, without = defaultdict(set), set()
    for number, (first, second) in enumerate(product(objectives, sets)):
        if number % every and first not in ("variance", "utility", "sharpe"):
            continue
        try:
            found = checked_prices(forecast, objectives[first], *SETS[second])
        except fp.DataError:  # no route takes it
            continue
        without.update([(first, second)] * (found is None))
        for route, name in found or ():
            clear[route].add(name)
    return clear, without


def test_prices_for_one_period():
    clear, without = table_of_prices(RETURNS, OBJECTIVES, [name for name in SETS if name != "amounts"], 5)
    assert clear["direct"] >= {"budget", "large budget", "ceiling", "group"}
    assert clear["charnes_cooper"] >= {"budget", "large budget", "ceiling", "linear"}
    assert clear["general"] | clear["separable"] >= set(LIMITS) - {"amounts", "shorts", "group"}
    assert clear["separable"] >= {"leverage", "variance", "volatility", "turnover", "tracking"}
    assert clear["dinkelbach"] >= {"floor", "budget", "turnover", "sales", "mad"}
    assert {second for _, second in without} <= {"range", "from budget"}


@pytest.mark.parametrize("limit", ["leverage", "tracking"])
@pytest.mark.parametrize(("solver", "route"), [("auto", "separable"), ("cvxopt", "dinkelbach")])
def test_prices_of_a_sharpe_ratio_on_both_routes(solver, route, limit):
    clear = checked_prices(RETURNS, OBJECTIVES["sharpe"], SETS[limit][0], {"solver": solver})
    assert clear == [(route, limit), (route, "budget")]


def test_free_risk_parity_gains_nothing_from_its_budget():
    assert checked_prices(RETURNS, OBJECTIVES["parity"], ["budget"], {}) == []
    best = fp.optimize(RETURNS, OBJECTIVES["parity"])
    assert (best.route, best.shadow_prices["constraint"].tolist()) == ("coordinate", ["Budget"])


def test_prices_under_rivals():
    objectives = {name: OBJECTIVES[name] for name in ("variance", "cvar", "utility", "sharpe", "parity")}
    clear, without = table_of_prices(RIVALS, objectives, ["linear", "trades", "volatility"])
    assert clear["general"] & clear["dinkelbach"] >= {"ceiling", "budget", "volatility"}
    assert not without


@pytest.mark.parametrize("forecast", [TREE, fp.WorstCase(TREES)], ids=["one", "rivals"])
def test_prices_on_trees(forecast):
    sets = SETS if forecast is TREE else ["linear", "trades", "cvar"]
    clear, without = table_of_prices(forecast, OBJECTIVES | OF_WEALTH, sets, 2)
    assert clear["multistage"] >= {"ceiling", "group", "linear", "budget", "turnover", "sales"}
    assert {OBJECTIVES[first].measure.shift_effect() for first, _ in without} <= {"ignored"}  # it may burn


@pytest.mark.parametrize("risk", [fp.Variance(), fp.Volatility(), CVAR, fp.SemiVariance()], ids=repr)
@pytest.mark.parametrize("forecast", [RETURNS, RIVALS, TREE], ids=["table", "rivals", "tree"])
@pytest.mark.parametrize("rules", [[], [fp.Budget(3.0)], [fp.Turnover(0.9)]], ids=repr)
def test_the_prices_of_a_floor_and_of_a_cap_are_the_slope_of_the_frontier(forecast, risk, rules):
    solved = partial(fp.optimize, forecast, constraints=rules, holdings=HELD)
    floor = fp.frontier(forecast, risk, points=4, constraints=rules, holdings=HELD).expected_return[2]
    best = solved(fp.MinRisk(risk, floor))
    prices = best.shadow_prices.set_index("constraint")["price"]
    assert assert_slope(prices["MinRisk"], lambda at: solved(fp.MinRisk(risk, at)).risk, floor, "floor")
    prices = solved(fp.MaxReturn(risk, best.risk)).shadow_prices.set_index("constraint")["price"]
    gain = lambda at: solved(fp.MaxReturn(risk, at)).expected_return  # noqa: E731
    assert assert_slope(prices["MaxReturn"], gain, best.risk, "cap")


def test_the_table_names_each_limit_and_outlives_the_forecast():
    returns, group = RETURNS.copy(), fp.Group(["C", "D"], 0.4, 0.9)
    best = fp.optimize(returns, OBJECTIVES["variance"], constraints=[fp.Bounds(upper={"A": 0.3}), group])
    returns[:] = 0.0
    best.weights[:] = 0.0
    table = pickle.loads(pickle.dumps(best)).shadow_prices
    assert list(table) == ["constraint", "name", "side", "value", "lower", "upper", "price"]
    assert table.iloc[:, :3].to_numpy().tolist() == [
        ["Bounds", "A", "upper"],
        ["Group", repr(group), "lower"],
        ["Budget", "Budget(total=1.0)", "lower"],
    ]
    np.testing.assert_allclose(table.iloc[:, 3:6], [[0.3, 0, 0.3], [0.4, 0.4, 0.9], [1, 1, 1]], atol=1e-12)
    pd.testing.assert_frame_equal(table, best.shadow_prices)


def test_a_short_position_that_is_forbidden_has_the_price_of_the_closed_form():
    """At (1, 0), moving t into a short of the second asset lowers the variance by 2t(0.015 - 0.01)."""
    best = fp.optimize(fp.Moments([0, 0], [[0.01, 0.015], [0.015, 0.04]]), OBJECTIVES["variance"])
    assert best.shadow_prices["price"].tolist() == pytest.approx([2 * (0.015 - 0.01), 2 * 0.01])
    assert best.shadow_prices["name"][0] == 1


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@pytest.mark.parametrize(
    ("objective", "rules"),
    [
        (fp.HRP(), []),
        (fp.EqualWeight(), [fp.Bounds(upper={"A": 0.1})]),
        (fp.MinRisk(CVAR), [fp.MaxHoldings(2)]),
        (fp.MinRisk(CVAR), [fp.VolatilityTarget(0.001)]),
        (fp.MinRisk(CVAR), [fp.FixedMix()]),
        (fp.MinRisk(fp.CVaR(method="cornish_fisher")), []),
    ],
    ids=repr,
)
def test_there_are_no_prices_without_a_convex_program(objective, rules):
    assert fp.optimize(RETURNS, objective, constraints=rules).shadow_prices is None

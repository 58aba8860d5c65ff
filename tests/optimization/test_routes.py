"""The table of routes, and what one formulation promises: a term is written once, and is never ignored."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import fastport as fp
from fastport.modeling.limits import Limit
from fastport.modeling.period import PeriodVariables
from fastport.optimization.routes import ROUTES
from tests.optimization.test_pinned import HELD, RETURNS
from tests.support.textbook import Sample, _solve
from tests.support.trees import random_problem, random_tree, solved, textbook_optimum

CVAR, TREE = fp.MinRisk(fp.CVaR(0.9)), random_tree([6, 5], 4, size=0.005)
PRICES = (1 + RETURNS).cumprod()
OBJECTIVES = [CVAR, fp.MinRisk(fp.Variance()), fp.MaxRatio(), fp.RiskBudget(), fp.InverseVolatility()]


@dataclass(frozen=True)
class Purchases(fp.Constraint):
    """A constraint that fastport has never heard of: the most that may be bought of the last two assets."""

    limit: float
    on_trades = True

    def limits(self, assets):
        chosen = 1.0 * (np.arange(assets.count) >= assets.count - 2)
        return [Limit(lambda portfolio: portfolio.traded(chosen, 0 * chosen), upper=self.limit)]


class Unheard(Purchases):
    def terms(self):
        return ("unheard of",)


class Surcharged(fp.Costs):
    """A cost that fastport has never heard of."""

    __slots__ = ()

    def terms(self):
        return ["Costs.surcharge"]

    def rates(self, assets):
        return fp.Costs(impact=0.05).rates(assets)


def bought(trades):
    return np.maximum(np.asarray(trades)[..., -2:], 0).sum(axis=-1)


def test_every_route_is_in_the_manual(pytestconfig):
    text = (pytestconfig.rootpath / "docs/solvers.md").read_text()
    assert [route.name for route in ROUTES if f'| `"{route.name}"` |' not in text] == []


def test_an_unknown_constraint_is_solved_by_the_general_route():
    held, w = np.array([0.1, 0.9, 0.0, 0.0]), cp.Variable(4)
    free = fp.optimize(RETURNS, CVAR, holdings=held)
    best = fp.optimize(RETURNS, CVAR, constraints=Unheard(0.02), holdings=held)
    risk = Sample(RETURNS.to_numpy(), None).risk("cvar", w, 0, [])
    assert (free.route, best.route) == ("direct", "general")
    assert best.risk == pytest.approx(_solve(risk, [w >= 0, cp.sum(w) == 1, w[2] + w[3] <= 0.02]), rel=1e-6)
    assert best.risk > 1.001 * free.risk


@pytest.mark.parametrize("objective", [CVAR, fp.MaxRatio()], ids=repr)
def test_an_unknown_cost_is_solved_by_the_general_route(objective):
    free, known, unknown = (
        fp.optimize(RETURNS, objective, holdings=[0, 0, 0, 1], costs=costs)
        for costs in (fp.Costs(), fp.Costs(impact=0.05), Surcharged())
    )
    assert free.route in ("direct", "charnes_cooper")
    assert unknown.route in ("general", "dinkelbach")
    np.testing.assert_allclose(unknown.weights, known.weights)
    assert np.abs(unknown.weights - free.weights).max() > 0.1


@pytest.mark.parametrize("given", [{"constraints": Unheard(0.1)}, {"costs": Surcharged()}], ids=str)
def test_a_tree_refuses_an_unknown_term(given):
    with pytest.raises(fp.DataError, match="cannot be used on a tree"):
        fp.optimize(TREE, CVAR, holdings=HELD, **given)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=repr)
def test_a_new_constraint_holds_for_every_objective_and_in_the_books(objective):
    held = np.array([0.5, 0.5, 0.0, 0.0])
    assert bought(fp.optimize(RETURNS, objective).weights) > 0.02
    best = fp.optimize(RETURNS, objective, constraints=Purchases(0.01), holdings=held)
    assert bought(best.weights) == pytest.approx(0.01)
    result = fp.backtest(PRICES, fp.Strategy(objective, constraints=Purchases(0.001)), window=50)
    assert bought(result.trades[1:]).max() == pytest.approx(0.001, rel=1e-4)
    late = fp.backtest(PRICES, fp.Strategy(objective, constraints=Purchases(0.001)), window=50, lag=1)
    assert "Purchases" in set(late.breaches["constraint"])


def test_a_new_constraint_has_a_price_can_be_soft_is_blamed_and_holds_on_trees(tmp_path):
    given = {"holdings": [0.5, 0.5, 0.0, 0.0], "constraints": Purchases(0.01)}
    hard = fp.optimize(RETURNS, CVAR, **given)
    price = hard.shadow_prices.set_index("constraint")["price"]["Purchases"]
    for factor, count in ((1.01, 0), (0.99, 1)):
        soft = fp.optimize(RETURNS, CVAR, **given | {"constraints": fp.Soft(Purchases(0.01), factor * price)})
        assert soft.breaches["constraint"].tolist() == ["Purchases"] * count
    with pytest.raises(fp.InfeasibleError, match=r"Purchases falls short by 0\.19"):
        fp.optimize(RETURNS, CVAR, **given | {"constraints": [Purchases(0.01), fp.Bounds(0.1)]})
    policy = fp.optimize(TREE, fp.MaxWealth(), **given)
    assert (bought(policy.trades) / policy.nodes["wealth_before"]).max() == pytest.approx(0.01, abs=1e-7)
    strategy = fp.Strategy(CVAR, constraints=fp.Soft(Purchases(0.01), 1.0))
    assert fp.to_skfolio(strategy).needs_previous_weights
    assert fp.to_sklearn(strategy).fit(RETURNS).optimum_.route == "direct"  # a first purchase is exempt
    fp.write_mps(tmp_path / "a.mps", RETURNS, CVAR, **given)
    assert "_Purchases" in (tmp_path / "a.mps").read_text()


@pytest.mark.parametrize(
    "objective",
    [fp.MaxUtility(fp.Variance(), 5), fp.MaxReturn(fp.CVaR(), 0.04), fp.MinRisk(fp.CDaR()), fp.MaxRatio()],
    ids=repr,
)
def test_a_backtest_formulates_once_and_gives_the_answers_of_single_calls(objective, monkeypatch):
    prices, built, build = fp.load_sample("stocks").iloc[-1100:, :8], [], PeriodVariables.__init__
    monkeypatch.setattr(PeriodVariables, "__init__", lambda *given: built.append(build(*given)))
    given = {"constraints": [fp.Turnover(0.05), fp.Bounds(0, 0.3)], "costs": 1e-4}
    result = fp.backtest(prices, fp.Strategy(objective, **given), window=1000)
    assert len(built) <= 4 < 90 < len(result.weights)  # the first purchase has its own, as has a first price
    held = (result.holdings - result.trades).loc[date := result.weights.index[-1]]
    alone = fp.optimize(fp.to_returns(prices[:date])[-1000:], objective, holdings=held, **given)
    np.testing.assert_allclose(result.weights.iloc[-1], alone.weights, atol=1e-6)


def test_the_ledger_charges_what_the_optimiser_expects():
    costs = fp.Costs([1e-3, 2e-3, 0, 1e-3], 5e-4, impact=0.004, from_budget=True)
    result = fp.backtest(PRICES[:52], fp.Strategy(CVAR, costs=costs), window=50, costs=costs)
    best = fp.optimize(RETURNS[1:51], CVAR, costs=costs)
    shares = result.costs / (result.wealth + result.costs)
    held = (1 + RETURNS.iloc[51]) * best.weights / (1 + RETURNS.iloc[51] @ best.weights)
    later = fp.optimize(RETURNS[2:52], CVAR, costs=costs, holdings=held)
    assert shares.tolist() == pytest.approx([best.cost, later.cost], rel=1e-6)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", [1, 5, 7, 16, 22, 40, 46, 50, 58, 59, 66, 70])
def test_impact_on_a_tree_agrees_with_the_textbook(seed):
    problem = random_problem(seed)
    impact = [0.02, 0.3, np.linspace(0, 0.1, len(problem[3])), 1e-4][seed % 4]
    if (expected := textbook_optimum(*problem, impact=impact)) is None:
        with pytest.raises(fp.InfeasibleError):
            solved(*problem, impact=impact)
        return
    best = solved(*problem, impact=impact)
    assert (best.solver, best.objective) == ("barrier", pytest.approx(expected, abs=1e-6))
    trades, (buy, sell) = np.asarray(best.trades), problem[4:6]
    costs = np.maximum(trades, 0) * buy - np.minimum(trades, 0) * sell + impact * trades**2
    np.testing.assert_allclose(best.nodes["costs"], costs.sum(axis=1), atol=1e-12)

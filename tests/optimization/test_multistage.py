import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import fastport as fp
from fastport.optimization.multistage.planner import Planner
from fastport.optimization.optimum import unpacked
from fastport.optimization.settings import Settings
from fastport.solvers.tree_solver import TreeSolver
from tests.support.trees import (
    HIGHS,
    Textbook,
    assert_conserved,
    random_problem,
    random_tree,
    solved,
    textbook_optimum,
    thesis_tree,
)

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
CVAR = fp.MinRisk(fp.CVaR(0.8))
EVEN = np.full(4, 0.25)


@pytest.mark.parametrize("solver", ["auto", "cvxopt", "highs"])
def test_chos_models(reference, solver):
    tree, inputs, cases = thesis_tree(reference, "cho2008_tree_cvar")
    even = fp.ScenarioTree(tree.parents, np.full(43, 1 / 6), tree.returns)
    c = inputs["cost"]
    for case in cases:
        given = case["inputs"]
        rules = [fp.FinalTrade()] * (given["model"] == 2) + [fp.SharedThreshold()] * given["shared_zeta"]
        rules += [fp.Amounts(fp.Bounds(upper=given["holding_cap"]))] if given["holding_cap"] else []
        best = fp.optimize(
            tree if given["trees"] == 1 else fp.WorstCase([tree, even]),
            fp.MinRisk(fp.CVaR(given["confidence"]), given["wealth_floor"] and given["wealth_floor"] - 1),
            constraints=rules,
            holdings=inputs["initial_holdings"],
            costs=fp.Costs(c / (1 - c), c / (1 + c)),
            solver=solver,
        )
        assert best.risk == pytest.approx(case["expected"]["cvar"], abs=case["tolerance"]["cvar"]), case[
            "name"
        ]
        assert best.solver == solver.replace("auto", "barrier")


def test_tuovilas_allocations(reference, solver):
    tree, inputs, cases = thesis_tree(reference, "tuovila2016_tree_allocation")
    values = {
        (case["inputs"]["a"], case["inputs"]["policy"]): case["recomputed"]["objective"] for case in cases
    }
    for case in cases:
        a, mixed = case["inputs"]["a"], case["inputs"]["policy"] == "fixed_mix"
        objective = fp.MaxWealth(inputs["target"], penalty=a, steepness=inputs["b"])
        best = fp.optimize(tree, objective, constraints=[fp.FixedMix()] * mixed, solver=solver)
        found = {
            "weights": best.weights,
            "root_weights": best.weights,
            "node_weights": best.holdings.div(best.nodes["wealth"], axis=0).iloc[:7],
            "expected_wealth": 1 + best.expected_return,
            "objective": best.objective,
        }
        for kind, tolerance in (("expected", "tolerance"), ("recomputed", "recomputed_tolerance")):
            for name, value in case[kind].items():
                missed = np.abs(np.asarray(found[name]) - value)
                assert (missed <= case[tolerance][name]).all(), (case["name"], name)
        if mixed:
            assert best.dynamic_gain == pytest.approx(values[a, "dynamic"] - values[a, "fixed_mix"], abs=2e-6)


@pytest.mark.parametrize("seed", range(80))
def test_random_problems_agree_with_the_textbook_and_conserve_money(seed):
    trees, _, _, holdings, buy, sell, _ = problem = random_problem(seed)
    if (expected := textbook_optimum(*problem)) is None:
        with pytest.raises(fp.InfeasibleError):
            solved(*problem)
        return
    for solver in ("auto", "cvxopt")[: 1 + (seed % 3 == 0)]:
        best = solved(*problem, solver=solver)
        assert best.objective == pytest.approx(expected, abs=1e-7)
        assert_conserved(best, trees, holdings, buy, sell)


def test_a_wide_tree_on_every_path(cpu_path):
    rules = [fp.Bounds(0, 0.2), fp.TradeBounds(-0.05, 0.05)]
    problem = (
        [random_tree([3, 3, 4], 21)],
        fp.MinRisk(fp.CVaR(), 0.02),
        rules,
        np.full(21, 1 / 21),
        0.005,
        0.005,
    )
    best = solved(*problem)
    assert (best.solver, best.risk) == ("barrier", pytest.approx(textbook_optimum(*problem), abs=1e-8))


@pytest.mark.parametrize(
    "objective",
    [CVAR, fp.MinRisk(fp.CVaR(), -2e-4), fp.MaxUtility(fp.MAD(), 0.2), fp.MaxReturn(fp.CVaR(), 0.02)],
)
def test_one_stage_is_one_period_with_costs_from_the_budget(returns, objective):
    rows = pd.concat([returns[:1], returns], ignore_index=True)
    tree = fp.ScenarioTree([-1] + [0] * 119, np.full(120, 1 / 119), rows)
    given = {"holdings": EVEN, "constraints": fp.Bounds(0, 0.6)}
    plain = fp.optimize(returns, objective, costs=fp.Costs(2e-4, 1e-4, from_budget=True), **given)
    staged = fp.optimize(tree, objective, costs=fp.Costs(2e-4, 1e-4), **given)
    np.testing.assert_allclose(staged.weights, plain.weights, atol=1e-5)
    for name in ("risk", "expected_return", "cost"):
        assert getattr(staged, name) == pytest.approx(getattr(plain, name), abs=1e-8)


def test_log_utility_is_kellys_bet_at_every_node():
    outcomes = [[0, 1.0], [0, -1.0]]
    tree = fp.ScenarioTree([-1, 0, 0, 1, 1, 2, 2], [1] + [0.6, 0.4] * 3, [[0, 0], *outcomes * 3])
    best = fp.optimize(tree, fp.MaxExpectedUtility())
    np.testing.assert_allclose(best.holdings[:3, 1] / best.nodes["wealth"][:3], 0.2, atol=1e-5)
    assert best.objective == pytest.approx(2 * (0.6 * np.log(1.2) + 0.4 * np.log(0.8)), abs=1e-9)
    np.testing.assert_allclose(
        best.final_wealth, [[1.44, 0.36], [0.96, 0.24], [0.96, 0.24], [0.64, 0.16]], 1e-4
    )


@pytest.mark.parametrize("objective", [CVAR, fp.MaxWealth(0.01, penalty=0.3), fp.MinRisk(fp.Variance())])
@pytest.mark.parametrize("seed", range(3))
def test_the_fixed_mix_is_the_best_on_a_line_and_no_better_than_the_policy(objective, seed):
    tree, given = random_tree([4, 3, 3], 2, seed, cash_flows=-0.02), {"costs": 0.002, "holdings": [0.5, 0.5]}
    mixed = fp.optimize(tree, objective, constraints=fp.FixedMix(), **given)
    sign = -1 if isinstance(objective, fp.MaxWealth) else 1

    def loss(share):
        pinned = fp.Bounds([share, 1 - share], [share, 1 - share])
        return sign * fp.optimize(tree, objective, constraints=[pinned, fp.FixedMix()], **given).objective

    if seed == 0:
        assert (
            sign * mixed.objective <= minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-3}).fun + 1e-6
        )
    dynamic = fp.optimize(tree, objective, **given)
    assert mixed.dynamic_gain == pytest.approx(sign * (mixed.objective - dynamic.objective), abs=1e-9)
    assert mixed.dynamic_gain >= -1e-8
    traders = np.asarray(tree.stages) < 3
    shares = mixed.holdings[traders] / mixed.nodes["wealth"].to_numpy()[traders, None]
    np.testing.assert_allclose(shares - mixed.weights, 0, atol=1e-12)


def test_burning_money_is_reported_and_trades_are_net():
    tree, given = random_tree([4, 4], 4), {"holdings": EVEN, "costs": 0.005}
    spread = fp.optimize(tree, fp.MinRisk(fp.Variance(), 0.005), **given)
    assert spread.burned > 1e-4
    assert "burned=" in repr(spread)
    assert_conserved(spread, [tree], EVEN, 0.005, 0.005)
    assert fp.optimize(tree, CVAR, **given).burned == 0


def test_nodes_that_the_tail_ignores_still_gain_what_they_can():
    tree = random_tree([5, 5], 4)
    best = fp.optimize(tree, CVAR, costs=0.002, holdings=EVEN)
    most = textbook_optimum([tree], fp.MaxReturn(CVAR.risk, best.risk + 1e-10), (), EVEN, 0.002, 0.002)
    assert best.expected_return == pytest.approx(most, abs=1e-5)


def test_a_branch_that_cannot_happen_counts_for_nothing():
    frame = random_tree([3, 3], 4).to_frame()
    more = pd.DataFrame(
        [[0, 0, 1, 0, 0, *[-0.9] * 4], [13, 1, 2, 0, 0, *[-0.9] * 4]], [13, 14], frame.columns
    )
    first, second = (fp.ScenarioTree.from_frame(one) for one in (frame, pd.concat([frame, more])))
    for objective in (fp.MinRisk(fp.WorstLoss()), fp.MaxExpectedUtility()):
        assert fp.optimize(second, objective).objective == pytest.approx(
            fp.optimize(first, objective).objective
        )


@pytest.mark.parametrize("risk", [fp.CVaR(0.8), fp.Volatility()])
def test_tiny_returns_are_solved_as_closely(risk):
    small, tiny = (fp.optimize(random_tree([5, 5], 4, size=size), fp.MinRisk(risk)) for size in (1e-5, 1e-7))
    assert 100 * tiny.risk == pytest.approx(small.risk, rel=1e-3)
    np.testing.assert_allclose(tiny.weights, small.weights, atol=1e-3)


def test_rivals_are_matched_by_label_and_may_differ_in_shape():
    first, second = (random_tree(shape, 3, seed) for seed, shape in enumerate([[3, 4], [2, 2, 3]]))
    named = [
        fp.ScenarioTree.from_frame(one.to_frame()[["parent", "probability", *order]])
        for one, order in ((first, [0, 1, 2]), (second, [2, 0, 1]))
    ]
    best = fp.optimize(fp.WorstCase(named), CVAR)
    assert best.risk == pytest.approx(textbook_optimum([first, second], CVAR), abs=1e-8)
    assert best.final_wealth.groupby("tree")["probability"].sum().tolist() == pytest.approx([1, 1])


@pytest.mark.parametrize("risk", [fp.CVaR(0.8), fp.Variance()])
def test_the_frontier(risk):
    tree = random_tree([4, 4], 4)
    line = fp.frontier(tree, risk, points=5, holdings=EVEN, costs=0.001)
    np.testing.assert_allclose(np.diff(line.expected_return, 2), 0, atol=1e-7)
    for point in line.points[1:-1]:
        least = textbook_optimum([tree], fp.MinRisk(risk, point.expected_return), (), EVEN, 0.001, 0.001)
        assert point.risk == pytest.approx(least, abs=1e-7)
    most = textbook_optimum([tree], fp.MaxReturn(risk), (), EVEN, 0.001, 0.001)
    assert line.expected_return[-1] == pytest.approx(most, abs=1e-8)
    halfway = fp.optimize(tree, fp.MinRisk(risk, fp.RiskLevel(0.5)), holdings=EVEN, costs=0.001)
    assert halfway.risk == pytest.approx(line.risk[2], abs=1e-7)


def test_each_decision_is_judged_on_each_tree():
    trees = {name: random_tree([4, 4], 4, seed) for seed, name in enumerate("abc")}
    given = {"holdings": EVEN, "costs": 0.002}
    table = fp.cross_evaluate(trees, CVAR, **given)
    risks = table["risk"].unstack()
    for name, tree in trees.items():
        own = fp.optimize(tree, CVAR, **given)
        assert risks[name].min() == pytest.approx(own.risk, abs=1e-8) == risks.loc[name, name]
        book = Textbook(trees["a"], EVEN, 0.002, 0.002, ())
        risk, today = book.risk(CVAR.risk), book.held[0] == book.after[0] * own.weights
        expected = cp.Problem(cp.Minimize(risk), [*book.constraints, today]).solve(**HIGHS)
        assert risks.loc[name, "a"] == pytest.approx(expected, abs=1e-7)
    worst = fp.optimize(fp.WorstCase(list(trees.values())), CVAR, **given).risk
    assert risks.max(axis=1).min() == pytest.approx(worst, abs=1e-7) == risks.loc["worst_case"].max()

    whole = fp.cross_evaluate(trees, CVAR, points=3, **given)
    line = fp.frontier(trees["b"], CVAR.risk, points=3, **given)
    np.testing.assert_allclose(whole.xs(("b", "b"), level=["decision", "tree"])["risk"], line.risk, atol=1e-9)
    assert whole.loc["worst_case", "met"].all()
    for (decision, point, _), row in whole.drop("worst_case").iterrows():
        floor = whole.loc[(decision, point, decision), "expected_return"]
        assert point == 0 or row["met"] == (row["expected_return"] >= floor - 1e-8)
    assert not whole["met"].all()


@pytest.mark.parametrize(
    ("objective", "given", "error", "message"),
    [
        (fp.MinRisk(fp.CVaR(), 0.5), {}, fp.InfeasibleError, "min_return=0.5 is above.*frontier runs from"),
        (fp.MaxReturn(fp.CVaR(), -0.5), {}, fp.InfeasibleError, "max_risk=-0.5 is below"),
        (CVAR, {"constraints": fp.Bounds(0, 0.1)}, fp.InfeasibleError, "cannot hold"),
        (
            CVAR,
            {"constraints": [fp.Bounds(0, 0.251), fp.Turnover(0.001)], "holdings": EVEN},
            fp.InfeasibleError,
            "Turnover.*cannot hold together on the tree, above all at node",
        ),
        (
            fp.MaxReturn(fp.MAD()),
            {"constraints": fp.Bounds(-np.inf)},
            fp.UnboundedError,
            "ever larger positions at node",
        ),
        (CVAR, {"constraints": fp.Turnover(0.1)}, fp.DataError, "needs holdings"),
        (fp.MaxRatio(), {}, fp.DataError, "cannot be used on a tree"),
        (fp.MinRisk(fp.CDaR()), {}, fp.DataError, "cannot be used on a tree"),
        (CVAR, {"constraints": fp.MaxHoldings(2)}, fp.DataError, "cannot be used on a tree"),
        (CVAR, {"costs": fp.Costs(fixed=0.001)}, fp.DataError, "fixed charge cannot be used on a tree"),
        (fp.MaxWealth([0.1]), {}, fp.DataError, "1 values for 2 stages"),
        (fp.MaxWealth(), {"solver": "highs"}, fp.DataError, "linear measures only"),
    ],
)
def test_what_cannot_be_solved_says_why(objective, given, error, message):
    with pytest.raises(error, match=message):
        fp.optimize(random_tree([3, 3], 4), objective, **given)


def test_liabilities_that_wealth_cannot_cover():
    with pytest.raises(fp.InfeasibleError, match="cash flows out"):
        fp.optimize(random_tree([3, 3, 2], 4, cash_flows=-0.7), CVAR)


def test_tools_for_one_period_refuse_a_tree():
    with pytest.raises(fp.DataError, match="one period"):
        fp.resample(random_tree([3, 3], 4), CVAR)


def test_ten_thousand_leaves_take_memory_in_proportion():
    peaks, objective = [], fp.MaxWealth(0.01)
    for first in (1, 1, 10):  # the first loads the imports
        tree = random_tree([first, 10, 10, 10], 20)
        tracemalloc.start()
        best = fp.optimize(tree, objective, constraints=fp.Bounds(0, 0.2), costs=0.005)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (best.solver, len(best.final_wealth)) == ("barrier", 10_000)
    assert peaks[2] < min(10.5 * peaks[1], 120e6)


@pytest.mark.parametrize("risk", [fp.CVaR(0.8), fp.Variance()], ids=repr)
def test_a_floor_from_the_last_path_is_solved_as_afresh(risk):
    tree, given = random_tree([3, 4], 4), {"holdings": EVEN, "costs": 0.002}
    ends = fp.frontier(tree, risk, points=2, **given).expected_return
    floors = np.interp([0.3, 0.301, 0.35, 0.9], [0, 1], ends).tolist()
    afresh = [fp.optimize(tree, fp.MinRisk(risk, floor), **given).risk for floor in floors]
    np.testing.assert_allclose(fp.frontier(tree, risk, points=floors, **given).risk, afresh, atol=1e-9)
    with pytest.raises(fp.InfeasibleError, match="above the greatest"):
        fp.frontier(tree, risk, points=[floors[-1], 1.0], **given)


@pytest.mark.parametrize("tied", [False, True])
def test_a_decision_breaks_ties_only_if_they_reach_todays_weights(monkeypatch, tied):
    """With `tied`, the assets are alike in the bad tree, so only the good one chooses among them."""
    bad, good = random_tree([3, 3], 4), random_tree([3, 3], 4, 1)
    returns = np.array(bad.returns)[:, [0, 0, 0, 0] if tied else slice(None)]
    bad = fp.ScenarioTree(bad.parents, bad.probabilities, returns - 0.2)
    rivals = fp.WorstCase([bad, good])
    expected, calls, preferring = fp.optimize(rivals, CVAR).weights, [], TreeSolver.preferring
    monkeypatch.setattr(TreeSolver, "preferring", lambda *given: calls.append(1) or preferring(*given))
    forecast, assets, _ = unpacked(rivals, None)
    planner = Planner(Settings(CVAR), assets)
    np.testing.assert_allclose(
        planner.solve(planner.inputs(forecast, None)._replace(wanted="weights")).weights, expected, atol=1e-6
    )
    assert len(calls) == tied


def test_a_goal_whose_penalty_would_overflow_is_refused():
    with pytest.raises(fp.DataError, match="overflow"):
        fp.optimize(random_tree([2, 2], 3), fp.MaxWealth([5e99, 1e100]))


def test_an_optimum_that_is_level_without_end_is_not_unbounded():
    """More of an arbitrage at a good node does nothing for the worst loss."""
    tree, objective = random_tree([9, 9], 4, size=0.005), fp.MinRisk(fp.WorstLoss())
    best = fp.optimize(tree, objective, constraints=fp.Bounds(-np.inf))
    assert best.risk == pytest.approx(textbook_optimum([tree], objective, [fp.Bounds(-1e3, 1e3)]), abs=1e-9)

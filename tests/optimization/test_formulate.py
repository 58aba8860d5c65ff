"""`formulate`, and its exports as plain CVXOPT and HiGHS solve them."""

import copy
import math
import pickle
from itertools import product

import cvxopt
import highspy
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastport as fp
from tests.optimization.test_pinned import ARGUMENTS, HELD, OBJECTIVES, RETURNS
from tests.support.trees import random_problem, random_tree, textbook_optimum

TABLE, TREE = RETURNS.to_numpy(), random_tree([7, 6], 4, size=0.005)
FORECASTS = {
    "table": RETURNS,
    "rivals": fp.WorstCase([RETURNS[:45], RETURNS[45:]]),
    "tree": TREE,
    "rival trees": fp.WorstCase([random_tree([5, 5], 4, seed, size=0.005) for seed in (1, 2)]),
}
CVAR, VARIANCE, UTILITY = OBJECTIVES["cvar"], OBJECTIVES["variance"], OBJECTIVES["utility"]
PAID = fp.Costs(1e-3, 1e-3, from_budget=True)
GROUPS = [fp.Group([0, 1], 0.6, 0.6), fp.Group([2, 3], 0.4, 0.4), fp.Group([0, 1], 0.6, 0.6)]
CASES = {
    **{name: ARGUMENTS[name] for name in ("plain", "linear", "range", "turnover", "leverage")},
    "dependent groups": {"constraints": GROUPS},
    "two budgets": {"constraints": [fp.Budget(1), fp.Budget(1), GROUPS[0]]},
    "one barred": {"constraints": fp.Bounds(0, [1, 0, 1, 1])},
    "all fixed": {"constraints": fp.Bounds(0.25, 0.25)},
    "from budget": {"constraints": GROUPS, "costs": PAID},
    "cash": {"constraints": fp.RiskFree(1e-3)},
    "neutral": {"constraints": [fp.Budget(0), fp.Bounds(-1, 1), fp.Group([0], 0.2)]},
    "geared": {"constraints": fp.Budget(3), "costs": 1e-4},
}


def solution_of(form):
    solve = cvxopt.solvers.qp if "P" in form.arguments else cvxopt.solvers.lp
    solution = solve(**form.arguments, options={"show_progress": False})
    assert solution["status"] == "optimal"
    return form.factor * (solution["primal objective"] + form.offset), form.weights(solution["x"])


def optimum_of_mps(folder, forecast, objective, **options):
    factor, highs = fp.write_mps(folder / "a.mps", forecast, objective, **options), highspy.Highs()
    highs.silent()
    highs.readModel(str(folder / "a.mps"))
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return factor * highs.getObjectiveValue()


def loss_of(objective, best):
    if isinstance(objective, fp.MinRisk):
        return best.risk ** (1 + isinstance(objective.risk, fp.Volatility))
    return getattr(objective, "aversion", 0.0) * best.risk - best.expected_return


def assert_exported(folder, forecast, objective, loss=loss_of, **options):
    best = fp.optimize(forecast, objective, holdings=HELD, **options)
    form = fp.formulate(forecast, objective, holdings=HELD, **options).to_cvxopt()
    wanted = pytest.approx(loss(objective, best), rel=1e-5, abs=1e-6 * form.factor)
    value, weights = solution_of(form)
    assert value == wanted
    assert_allclose(weights, best.weights, atol=5e-3)
    assert type(weights) is type(best.weights)
    if "P" not in form.arguments or best.route != "multistage":  # HiGHS's QP solver can cycle on a tree
        assert optimum_of_mps(folder, forecast, objective, holdings=HELD, **options) == wanted


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", FORECASTS)
def test_the_route_is_the_one_taken(kind):
    routes, step = set(), 1 if kind == "table" else 7
    for objective, options in list(product(OBJECTIVES.values(), ARGUMENTS.values()))[::step]:
        try:
            problem = fp.formulate(FORECASTS[kind], objective, holdings=HELD, **options)
        except fp.DataError:
            with pytest.raises(fp.DataError):
                fp.optimize(FORECASTS[kind], objective, holdings=HELD, **options)
            continue
        text = repr(problem)
        try:
            routes.add(route := problem.solve().route)
        except fp.FastportError:
            continue
        assert problem.route == route
        assert f"\nroute  {route}\n" in text
    assert routes >= ({"multistage"} if "tree" in kind else {"general", "dinkelbach"})


def test_what_it_prints():
    objective = fp.MinRisk(fp.MAD(), 0.002)
    assert repr(fp.formulate(RETURNS, objective, holdings=HELD, **ARGUMENTS["turnover"])).splitlines() == [
        f"Formulation({objective!r})",
        "route  general",
        "sizes  4 assets, 90 scenarios, 8 variables, 7 rows, 1 convex function",
        "terms  least risk, first moment, full budget, limit on trades, target",
        "rows   Budget 1, definitions 4, Turnover 1 and min_return 1",
    ]
    assert "min_return 1" not in repr(fp.formulate(RETURNS, fp.MinRisk(fp.MAD(), fp.RiskLevel(0))))
    scaled = repr(fp.formulate(RETURNS, CVAR, constraints=fp.VolatilityTarget(0.004)))
    assert scaled.endswith("full budget, volatility target\nrows   Budget 1")
    # Each of 8 traders has 4 holdings and its wealth; each of 42 leaves an excess; and there is a threshold.
    assert "4 assets, 50 nodes, 42 scenarios, 83 variables" in repr(fp.formulate(TREE, CVAR))


def test_a_measure_without_its_data_is_refused_at_once():
    with pytest.raises(fp.DataError, match="need scenarios"):
        fp.formulate(fp.Moments(RETURNS.mean(), RETURNS.cov()), CVAR)


@pytest.mark.parametrize("forecast", [TABLE, TREE], ids=["table", "tree"])
@pytest.mark.parametrize("name", ["cvar", "mad at a level", "utility"])
@pytest.mark.parametrize("case", CASES)
def test_other_solvers_reach_the_same_optimum(tmp_path, forecast, name, case):
    assert_exported(tmp_path, forecast, OBJECTIVES[name], **CASES[case])


@pytest.mark.parametrize(
    ("kind", "objective", "options"),
    [
        ("table", fp.MinRisk(fp.Volatility(), 0.003), {"constraints": fp.Bounds(-math.inf)}),
        ("table", CVAR, {"constraints": fp.Bounds(-math.inf)}),
        ("table", CVAR, {"constraints": fp.Bounds(-1e6, 1e6)}),
        ("table", UTILITY, ARGUMENTS["impact"]),
        (
            "table",
            OBJECTIVES["return under cvar"],
            {"uncertainty": fp.Uncertainty(mean=fp.Box(relative=0.2))},
        ),
        ("rivals", OBJECTIVES["cdar"], {"costs": PAID}),
        ("rivals", OBJECTIVES["worst loss above a benchmark"], {"costs": PAID}),
        ("tree", OBJECTIVES["semi-variance"], ARGUMENTS["amounts"]),
        ("rival trees", CVAR, ARGUMENTS["linear"]),
    ],
)
def test_other_kinds_of_program(tmp_path, kind, objective, options):
    assert_exported(tmp_path, FORECASTS[kind], objective, **options)


@pytest.mark.parametrize("objective", [CVAR, UTILITY])
def test_a_soft_rule_is_in_the_objective(tmp_path, objective):
    def loss(objective, best):
        breach = np.maximum(best.weights - 0.3, 0.0).sum()
        assert breach > 0.05
        return loss_of(objective, best) + 1e-4 * breach

    assert_exported(tmp_path, RETURNS, objective, loss, constraints=fp.Soft(fp.Bounds(upper=0.3), 1e-4))


def test_random_trees_have_the_textbook_optimum():
    checked = 0
    for seed in range(60):
        trees, objective, rules, held, buy, sell, budget = given = random_problem(seed)
        forecast, limits = fp.WorstCase(trees) if trees[1:] else trees[0], fp.Budget(lower=budget[0], upper=1)
        problem = fp.formulate(
            forecast, objective, constraints=[*rules, limits], holdings=held, costs=fp.Costs(buy, sell)
        )
        try:
            form = problem.to_cvxopt()
        except fp.FastportError:
            continue
        if (wanted := textbook_optimum(*given)) is not None:
            power, checked = 1 + isinstance(getattr(objective, "risk", None), fp.Volatility), checked + 1
            wanted = wanted**power if isinstance(objective, fp.MinRisk) else -wanted
            assert solution_of(form)[0] == pytest.approx(wanted, rel=1e-5, abs=1e-7), seed
    assert checked >= 15


@pytest.mark.parametrize(
    ("kind", "objective", "options", "message"),
    [
        ("table", fp.MaxRatio(), {}, "Only MinRisk, MaxReturn and MaxUtility"),
        ("table", CVAR, ARGUMENTS["target"], "without a VolatilityTarget"),
        ("tree", CVAR, ARGUMENTS["fixed mix"], "or a FixedMix"),
        ("table", OBJECTIVES["evar"], {}, "neither.*Use historical CVaR"),
        ("table", OBJECTIVES["return under volatility"], {}, "in the objective alone"),
        ("rivals", VARIANCE, {}, "without rivals"),
        ("tree", OBJECTIVES["log"], {}, "neither"),
        ("tree", CVAR, ARGUMENTS["impact"], "neither"),
        ("table", VARIANCE, {"costs": PAID}, "never makes.*from_budget=False"),
        ("table", fp.MaxUtility(fp.MAD(), 1000), {"costs": PAID}, "never makes"),
        ("tree", VARIANCE, {"costs": 1e-3}, "never makes.*min_return"),
        ("tree", fp.MinRisk(fp.MAD(), -0.5), {"costs": 1e-3}, "never makes"),
        ("tree", fp.MaxUtility(fp.MAD(), 1e4), {"costs": 1e-3}, "never makes"),
    ],
)
def test_what_is_not_one_such_program_is_refused(tmp_path, kind, objective, options, message):
    with pytest.raises(fp.DataError, match=message):
        fp.formulate(FORECASTS[kind], objective, holdings=HELD, **options).to_cvxopt()
    with pytest.raises(fp.DataError, match=message):
        fp.write_mps(tmp_path / "a.mps", FORECASTS[kind], objective, holdings=HELD, **options)


@pytest.mark.parametrize(
    ("objective", "options", "error", "message"),
    [
        (CVAR, ARGUMENTS["few"], fp.DataError, "Use fp.write_mps"),
        (CVAR, {"constraints": fp.Bounds(upper=0.1)}, fp.InfeasibleError, "cannot hold"),
        (OBJECTIVES["mad at a level"], ARGUMENTS["conflict"], fp.InfeasibleError, "Turnover.*cannot hold"),
        (OBJECTIVES["mad at a level"], {"constraints": fp.Bounds(-math.inf)}, fp.UnboundedError, "no top"),
    ],
)
def test_other_refusals_are_in_the_users_terms(objective, options, error, message):
    with pytest.raises(error, match=message):
        fp.formulate(RETURNS, objective, holdings=HELD, **options).to_cvxopt()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
@pytest.mark.parametrize("kind", FORECASTS)
def test_copies_give_the_same(clone, kind):
    problem = fp.formulate(FORECASTS[kind], CVAR, holdings=HELD, costs=PAID)
    assert repr(clone(problem)) == repr(problem)
    assert_array_equal(clone(problem).solve().weights, problem.solve().weights)
    assert_array_equal(solution_of(clone(form := problem.to_cvxopt()))[1], solution_of(form)[1])


@pytest.mark.parametrize("make", [np.array, np.ndarray.tolist])
def test_it_keeps_its_own_inputs(make):
    table, held = make(TABLE), list(HELD)
    problem = fp.formulate(table, CVAR, holdings=held, costs=1e-3)
    table[0][0], held[0] = -0.9, 0.0
    assert_allclose(problem.solve().risk, fp.optimize(TABLE, CVAR, holdings=HELD, costs=1e-3).risk, 1e-12)


@pytest.mark.parametrize("x", [None, [], [0.25] * 3, [math.nan] * 4, "abcd", [[1, 2], [3]], {"x": 1}])
def test_what_is_no_solution_is_refused(x):
    with pytest.raises(fp.DataError, match=r"^x "):
        fp.formulate(RETURNS, VARIANCE).to_cvxopt().weights(x)

"""Impact by the root, shorting fees, exposures and active measures, on every route."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastport as fp
from tests.optimization.test_pairs import check
from tests.optimization.test_pinned import HELD, RETURNS
from tests.support.textbook import ASKED_FOR, MEASURES, OBJECTIVES, Case, _solve
from tests.support.trees import random_tree

pytestmark = pytest.mark.filterwarnings("ignore::fastport.DataWarning")
SECTORS = pd.Series(["oil", "food", "oil", "food", "banks"], list("ABCDZ"))
BENCHMARK = pd.Series([0.4, 0.3, 0.2, 0.1], list("ABCD"))
CVAR = fp.MinRisk(fp.CVaR(0.9))


@pytest.mark.parametrize("feature", ASKED_FOR)
@pytest.mark.parametrize("measure", MEASURES)
def test_each_term_with_each_measure(feature, measure):
    for seed, objective in enumerate(OBJECTIVES):
        case = Case(objective, measure, seed, [feature], (50, 4)).prepare()
        check(case, "auto" if (seed + len(feature) + len(measure)) % 3 else "cvxopt", 0.01)


@pytest.mark.parametrize("other", ["rivals", "cash", "box", "ellipsoid", "cap", "weighted", "turnover"])
def test_the_terms_with_each_other(other):
    for objective, measure in (("MaxUtility", "cvar"), ("MinRisk", "downside"), ("MaxReturn", "volatility")):
        check(Case(objective, measure, 1, [*ASKED_FOR, "costs", other], (50, 4)).prepare(), "auto", 0.01)


def test_a_tree_pays_for_impact_and_for_shorts_over_each_stage(solver):
    tree, held = random_tree([3, 4], 3, size=0.05).replace(lengths=[2, 5]), np.array([0.5, 0.5, 0.0])
    parents, returns, odds = map(np.asarray, (tree.parents, tree.returns, tree.probabilities))
    amounts, limits, gain = cp.Variable((4, 3)), [], -1.0
    for node in range(4):
        w, drifted = amounts[node], cp.multiply(amounts[0], 1 + returns[node]) if node else held
        paid = 0.03 * cp.sum(cp.abs(w - drifted) ** 1.5) + 0.001 * (5 if node else 2) * cp.sum(cp.neg(w))
        limits += [cp.sum(w) + paid <= cp.sum(drifted), w >= -cp.sum(w), w <= 2 * cp.sum(w)]
    for leaf in range(4, len(parents)):
        gain += odds[leaf] * odds[parents[leaf]] * (amounts[parents[leaf]] @ (1 + returns[leaf]))
    costs = fp.Costs(root_impact=0.03, shorting=0.001)
    options = {"constraints": fp.Bounds(-1, 2), "holdings": held, "costs": costs, "solver": solver}
    best = fp.optimize(tree, fp.MaxReturn(fp.CVaR(0.9)), **options)
    assert amounts.value is None
    assert best.expected_return == pytest.approx(-_solve(-gain, limits), abs=1e-6)
    assert amounts.value.min() < -0.1


def test_shorting_is_linear_so_it_can_be_exported_and_take_whole_numbers():
    options = {"constraints": fp.Bounds(-1, 2), "costs": fp.Costs(shorting=1e-4)}
    objective = fp.MaxUtility(fp.Active(fp.CVaR(0.9), BENCHMARK), 0.02)
    best = fp.optimize(RETURNS, objective, **options)
    assert best.cost == pytest.approx(1e-4 * -best.weights.clip(upper=0).sum())
    assert best.cost > 0
    options["constraints"] = [fp.Bounds(-1, 2), fp.MaxHoldings(4)]
    assert_allclose(fp.optimize(RETURNS, objective, **options).weights, best.weights, atol=1e-7)
    with pytest.raises(fp.DataError, match="root_impact is not linear"):
        fp.optimize(RETURNS, CVAR, constraints=fp.MaxHoldings(2), costs=fp.Costs(root_impact=0.01))
    with pytest.raises(fp.DataError, match="holds a linear or quadratic program"):
        fp.formulate(RETURNS, CVAR, costs=fp.Costs(root_impact=0.01)).to_cvxopt()


def test_an_overlay_pays_no_fee_for_being_short_as_in_the_books():
    rules, costs = [fp.Overlay(["D"]), fp.Bounds({"D": -0.2}, {"D": -0.2})], fp.Costs(shorting=0.01)
    assert fp.optimize(RETURNS, CVAR, constraints=rules, costs=costs).cost == 0.0


@pytest.mark.parametrize("objective", [CVAR, fp.MaxRatio(), fp.RiskBudget(), fp.EqualWeight()], ids=repr)
def test_exposures_to_labels_are_groups(objective, solver):
    groups = [fp.Group(["A", "C"], 0.58, 0.62), fp.Group(["B", "D"], 0.38, 0.42)]
    expected = fp.optimize(RETURNS, objective, constraints=groups).weights
    codes = pd.Series(pd.factorize(SECTORS)[0], SECTORS.index)
    for loadings in (
        SECTORS[::-1],
        SECTORS.astype("category"),
        codes,
        pd.get_dummies(SECTORS[:4], dtype=float),
    ):
        rule = fp.Exposure(loadings, -0.02, 0.02, benchmark=BENCHMARK)
        assert_allclose(
            fp.optimize(RETURNS, objective, constraints=rule, solver=solver).weights, expected, atol=1e-4
        )


def test_a_label_that_no_asset_has_is_limited_only_by_name():
    best = fp.optimize(RETURNS, CVAR, constraints=fp.Exposure(SECTORS, 0.45, {"oil": 0.5}))
    assert 0.45 - 1e-9 < best.weights[["A", "C"]].sum() < 0.5 + 1e-9
    with pytest.raises(fp.InfeasibleError, match="Exposure.* cannot hold"):
        fp.optimize(RETURNS, CVAR, constraints=fp.Exposure(SECTORS, {"banks": 0.1}))


def test_exposures_are_reported_as_they_were_stated():
    styles = pd.DataFrame({"beta": [0.5, 1.0, 1.5, 2.0], "size": [1.0, -1.0, 0.0, 0.0]}, list("ABCD"))
    rule = fp.Exposure(styles, {"beta": 0.2}, benchmark=BENCHMARK)
    best = fp.optimize(RETURNS, fp.MinRisk(fp.Active(fp.Variance(), BENCHMARK)), constraints=rule)
    row = best.shadow_prices.query("constraint == 'Exposure'").iloc[0]
    assert row[["name", "side"]].tolist() == ["beta", "lower"]
    assert_allclose([row["value"], row["lower"], (best.weights - BENCHMARK) @ styles["beta"]], 0.2)
    soft = fp.optimize(
        RETURNS, fp.MinRisk(fp.Active(fp.Volatility(), BENCHMARK)), constraints=fp.Soft(rule, 1e-9)
    )
    assert_allclose(soft.breaches[["value", "limit", "size"]].iloc[0], [0.0, 0.2, 0.2], atol=1e-7)


def test_a_series_of_floats_is_one_factor_and_exposures_hold_on_a_tree():
    betas = pd.Series([0.5, 1.0, 1.5, 2.0], list("ABCD"))
    assert fp.optimize(
        RETURNS, CVAR, constraints=fp.Exposure(betas, 1.6, 1.6)
    ).weights @ betas == pytest.approx(1.6)
    tree = random_tree([3, 4], 4, size=0.01)
    ours, theirs = (
        fp.optimize(tree, CVAR, constraints=rule)
        for rule in (fp.Exposure([7, 7, 9, 9], {7: 0.8}), fp.Group([0, 1], 0.8))
    )
    assert ours.risk == pytest.approx(theirs.risk)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fp.Exposure(SECTORS), "limits nothing"),
        (lambda: fp.Exposure(SECTORS, {"oli": 0}), "names 'oli', not among the factors"),
        (lambda: fp.Exposure(SECTORS, [0, 0]), "2 values for 3 factors"),
        (lambda: fp.Exposure(SECTORS.where(SECTORS != "food"), 0), "no label for 'B'"),
        (lambda: fp.Exposure(pd.Series([10.0, 15.0]), 0), "codes or loadings"),
        (lambda: fp.Exposure(SECTORS == "oil", 0), "labels or floats"),
        (lambda: fp.Exposure(pd.DataFrame({"size": {"A": np.nan}}), 0), "nan for 'A' under 'size'"),
        (lambda: fp.optimize(RETURNS, CVAR, constraints=fp.Exposure(SECTORS[1:], 0)), "no row for 'A'"),
        (lambda: fp.optimize(RETURNS, CVAR, constraints=fp.Exposure(np.ones((3, 2)), 0)), "3 rows for 4"),
        (lambda: fp.Active(fp.Active(fp.MAD(), 0.25), 0.25), "without a benchmark"),
        (lambda: fp.MinRisk(fp.Active(fp.VaR(), 0.25)), "not convex"),
        (lambda: fp.RiskBudget(fp.Active(fp.MAD(), 0.25)), "Drop Active"),
        (lambda: fp.MaxRatio(fp.Active(fp.MAD(), 0.25), 1e-4), "place of risk_free"),
        (lambda: fp.optimize(random_tree([3], 4), fp.MinRisk(fp.Active(fp.MAD(), 0.25))), "on a tree"),
        (lambda: fp.Active(fp.MAD(), {"Z": 1}).value(RETURNS, HELD), "names 'Z'"),
        (lambda: fp.Active(fp.MAD(), 0.25).rolling(RETURNS, window=9), "Give weights"),
        (lambda: fp.Costs(shorting=1.5), "below 1"),
        (lambda: fp.Costs(root_impact=np.array([0.1, -0.1])), "at least 0; got -0.1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fp.DataError, match=message):
        call()


@pytest.mark.parametrize("risk", [fp.Volatility(), fp.VaR(), fp.CVaR(0.9), fp.CDaR(0.9)], ids=repr)
def test_an_active_measure_is_that_of_the_returns_less_the_benchmarks(risk):
    active, weights = fp.Active(risk, BENCHMARK[::-1]), pd.Series(HELD, RETURNS.columns)
    beyond = RETURNS @ weights - RETURNS @ BENCHMARK
    assert active.value(RETURNS, weights) == pytest.approx(risk.value(beyond))
    assert active.contributions(RETURNS, weights).sum() == pytest.approx(risk.value(beyond))
    assert_allclose(active.rolling(RETURNS, weights, window=40), risk.rolling(beyond, window=40))
    assert_allclose(active.value(RETURNS), risk.value(RETURNS.sub(RETURNS @ BENCHMARK, axis=0)))
    assert active.value(RETURNS).index.equals(RETURNS.columns)


def test_the_information_ratio_has_its_closed_form_and_the_largest_tilt(solver):
    best = fp.optimize(RETURNS, fp.MaxRatio(fp.Active(fp.Volatility(), BENCHMARK)), solver=solver)
    inverse, mean = np.linalg.inv(RETURNS.cov()), RETURNS.mean()
    tilt = inverse @ (mean - inverse.sum(axis=0) @ mean / inverse.sum())
    assert_allclose(best.weights, BENCHMARK + tilt / (-tilt / BENCHMARK).max(), atol=2e-4)


def test_an_active_cap_is_a_tracking_error():
    rules = fp.RiskCap(fp.Active(fp.Volatility(), BENCHMARK), 0.001), fp.TrackingError(BENCHMARK, 0.001)
    ours, theirs = (fp.optimize(RETURNS, CVAR, constraints=rule).weights for rule in rules)
    assert_allclose(ours, theirs, atol=1e-6)
    assert (RETURNS @ (ours - BENCHMARK)).std() == pytest.approx(0.001)


@pytest.mark.parametrize("soft", [False, True])
def test_an_overlay_pays_nothing_for_being_short(soft):
    forecast, overlay = fp.Moments([1e-3, -1e-3], np.diag([4e-4, 4e-4])), fp.Overlay([1], lower=-1.0)
    rules = [fp.Bounds(-1, 1), fp.Soft(overlay, 1.0) if soft else overlay]
    objective, costs = fp.MaxUtility(fp.Variance(), 5), fp.Costs(shorting=5e-4)
    best = fp.optimize(forecast, objective, constraints=rules, costs=costs)
    assert (best.weights[1], best.cost) == (pytest.approx(-1e-3 / (2 * 5 * 4e-4)), 0.0)


@pytest.mark.parametrize(
    ("method", "arguments", "held"),
    [
        ("__setitem__", ("B", 0.6), 0.6),
        ("update", ({"B": 0.6},), 0.6),
        ("__ior__", ({"B": 0.6},), 0.6),
        ("setdefault", ("C", 0.0), 0.9),
        ("__delitem__", ("B",), 1.0),
        ("pop", ("B",), 1.0),
        ("popitem", (), 1.0),
        ("clear", (), 1.0),
    ],
)
def test_an_edit_to_bounds_that_came_as_a_series_counts(method, arguments, held):
    forecast = fp.Moments({"A": 1e-3, "B": 2e-3, "C": 3e-3 * (method == "setdefault")}, np.eye(3))
    bounds = fp.Bounds(upper=pd.Series({"A": 0.9, "B": 0.9}))
    getattr(bounds.upper, method)(*arguments)
    best = fp.optimize(forecast, fp.MaxReturn(fp.Variance()), constraints=bounds)
    assert best.weights["B"] == pytest.approx(held)

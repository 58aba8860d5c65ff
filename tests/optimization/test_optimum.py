"""Optima against HiGHS, closed forms and published answers."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from tests.support.problems import KINDS, highs_cvar, highs_variance, make_problem, variance_excess

SCALES = [1e-6, 1e-4, 1e-2, 1.0, 100.0]
SEEDS = range(10)
LEAST_VARIANCE = fp.MinRisk(fp.Variance())


@cache
def solved(kind, seed):
    problem = make_problem(kind, seed)
    return problem, highs_cvar(problem), highs_variance(problem)


def check_against_highs(kind, solver, names, tolerance):
    for seed in SEEDS:
        (problem, cvar, variance), scale = solved(kind, seed), SCALES[seed % len(SCALES)]
        tail, spread = (
            problem.optimize(risk, solver, scale) for risk in (fp.CVaR(problem.confidence), fp.Variance())
        )
        assert (tail.solver, spread.solver) == names
        assert tail.risk / scale == pytest.approx(cvar, abs=tolerance)
        assert variance_excess(problem, spread.weights) <= tolerance
        assert variance is None or spread.risk / scale**2 == pytest.approx(variance, abs=tolerance)
        for best in (tail, spread):
            assert problem.violation(best.weights) <= 1e-9
            assert 0 <= best.gap <= tolerance
            assert best.expected_return / scale == pytest.approx(
                problem.masses @ problem.returns @ best.weights
            )


@pytest.mark.parametrize("kind", KINDS)
def test_the_compiled_path_equals_highs(cpu_path, kind):
    check_against_highs(kind, "auto", ("simplex", "active_set"), 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_cvxopt_equals_highs(kind):
    check_against_highs(kind, "cvxopt", ("cvxopt", "cvxopt"), 1e-7)


@pytest.mark.parametrize("seed", [0, 162, 257, 274, 354, 361, 547, 615, 711, 766, 890, 5767])
def test_riskless_assets_among_dependent_limits_stay_on_the_compiled_path(cpu_path, seed):
    problem = make_problem("everything", seed)
    best = problem.optimize(fp.Variance(), "auto", 10.0 ** (seed % 9 - 6))
    assert best.solver == "active_set"
    assert variance_excess(problem, best.weights) <= 1e-9


@pytest.mark.parametrize("scale", [1, 1e-4, 1e-8, 1e-10])
def test_least_variance_of_independent_assets_at_any_scale(scale, solver):
    variances = np.array([1, 4, 9, 16, 100])
    best = fp.optimize(fp.Moments(np.zeros(5), scale * np.diag(variances)), LEAST_VARIANCE, solver=solver)
    np.testing.assert_allclose(best.weights, 1 / variances / (1 / variances).sum(), atol=1e-9)


def test_calm_assets_among_wild_ones(solver):
    variances = np.array([1e-10, 4e-10, 1e-4, 1.0])
    best = fp.optimize(fp.Moments(np.zeros(4), np.diag(variances)), LEAST_VARIANCE, solver=solver)
    np.testing.assert_allclose(best.weights, 1 / variances / (1 / variances).sum(), atol=1e-6)


def test_least_variance_without_bounds_has_its_closed_form(returns, solver):
    direction = np.linalg.solve(returns.cov(), np.ones(4))
    best = fp.optimize(returns, fp.MinRisk(fp.Volatility()), constraints=fp.Bounds(-np.inf), solver=solver)
    pd.testing.assert_series_equal(
        best.weights, pd.Series(direction / direction.sum(), list("ABCD")), atol=1e-9
    )
    assert best.risk == pytest.approx(direction.sum() ** -0.5)


@pytest.mark.parametrize("risk", [fp.CVaR(), fp.Variance()], ids=repr)
@pytest.mark.parametrize("returns", [np.zeros((5, 3)), np.full((2, 1), 0.01), np.full((9, 4), -1e-200)])
def test_nothing_to_choose_between(returns, risk, solver):
    assert fp.optimize(returns, fp.MinRisk(risk), solver=solver).weights.sum() == pytest.approx(1)


def test_isakssons_robust_portfolio(reference, solver):
    """Isaksson (2016), table C.1."""
    case = json.loads((reference / "theses/isaksson2016_robust_box.json").read_text())
    given, (answer,) = case["inputs"], case["cases"]
    moments = fp.Moments(*(given["unit"] * np.array(given[name]) for name in ("mean", "cov")))
    best = fp.optimize(moments, fp.MinRisk(fp.Variance(), min_return=given["theta"]), solver=solver)
    np.testing.assert_allclose(
        best.weights, answer["expected"]["weights"], atol=answer["tolerance"]["weights"]
    )
    np.testing.assert_allclose(best.weights, answer["recomputed"]["weights"], atol=1e-6)


@pytest.mark.parametrize("number", [1, 2, 4])
def test_the_or_library_frontiers(reference, number, solver):
    """Chang, Meade, Beasley and Sharaiha (2000). Their points have ten decimals, so about six digits."""
    folder = reference / "public/or_library"
    count, *numbers = map(float, (folder / f"port{number}.txt").read_text().split())
    n = int(count)
    mean, deviation = np.reshape(numbers[: 2 * n], (n, 2)).T
    correlation = np.zeros((n, n))
    for i, j, entry in np.reshape(numbers[2 * n :], (-1, 3)):
        correlation[int(i) - 1, int(j) - 1] = correlation[int(j) - 1, int(i) - 1] = entry
    moments = fp.Moments(mean, correlation * np.outer(deviation, deviation))
    for target, variance in np.loadtxt(folder / f"portef{number}.txt")[::111]:
        best = fp.optimize(moments, fp.MinRisk(fp.Variance(), min_return=target), solver=solver)
        assert best.risk == pytest.approx(variance, rel=1e-6)


@pytest.mark.parametrize("risk", [fp.CVaR(), fp.Variance()], ids=repr)
def test_both_solvers_agree_on_471_stocks(reference, risk):
    returns = fp.to_returns(pd.read_csv(reference / "public/sp500/stocks.csv.gz", index_col=0))[-400:]
    rules = fp.Bounds(-0.002, 0.02)
    compiled, slow = (
        fp.optimize(returns, fp.MinRisk(risk), constraints=rules, solver=s) for s in ("auto", "cvxopt")
    )
    assert compiled.solver != "cvxopt"
    assert compiled.risk == pytest.approx(slow.risk, rel=1e-6)

"""The separable route: trading books against Clarabel, and their shadow prices, conflicts and sizes."""

import re
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastport as fp
from fastport.forecasts.factors import Factors
from fastport.solvers import problem, separable
from tests.support.trading import FEATURES, GOALS, TradingBook

BOOK = ["shorts", "costs", "sectors", "leverage", "turnover", "shorting", "beta"]
UTILITY = fp.MaxUtility(fp.Variance(), 10)


@pytest.fixture
def nothing_dense(monkeypatch):
    def refuse(*_):
        raise AssertionError("a matrix with a row and a column for each asset was built")

    monkeypatch.setattr(Factors, "dense", refuse)
    monkeypatch.setattr(problem.DenseLowering, "__init__", refuse)
    monkeypatch.setattr("fastport.solvers.diagnosis._solve", refuse)


def wide(n=400, k=5, seed=0):
    """A forecast, sectors, and holdings that are neutral in them."""
    rng = np.random.default_rng(seed)
    cov = fp.FactorCovariance(rng.normal(size=(n, k)), 1e-5 * np.eye(k), rng.uniform(1e-4, 9e-4, n))
    held = np.tile([1.0, -1.0], n // 2) / n
    return fp.Moments(rng.normal(0, 5e-4, n), cov), np.arange(n) // 2 % 10, held


@pytest.mark.parametrize("more", [[], ["root"], ["dense"], ["dense", "root", "impact"]], ids=str)
@pytest.mark.parametrize("goal", sorted(set(GOALS)))
def test_each_goal_of_a_book(goal, more, solver):
    book = TradingBook(3, goal=goal, features=BOOK + more, n=104)
    best = book.ours(solver=solver)
    assert book.assert_optimal(best)
    assert (best.route, best.solver) == ("separable", "newton" if solver == "auto" else "cvxopt")
    assert best.gap <= (2e-9 if solver == "auto" else 3e-7)


@pytest.mark.parametrize("feature", FEATURES)
def test_each_term_on_every_cpu_path(feature, cpu_path):
    for seed, goal in enumerate(["utility", "cap", "floor"]):
        book = TradingBook(seed, goal=goal, features=[feature, "shorts", "turnover"], n=13)
        assert book.assert_optimal(book.ours())


@pytest.mark.parametrize("kind", ["degenerate", "tied", "ticks", "zeros", "collinear", "scaled"])
def test_awkward_books_need_no_other_solver(kind, nothing_dense):
    for seed in range(3):
        book = TradingBook(seed, kind, "utility", BOOK, 150)
        best = book.ours()
        assert book.assert_optimal(best)
        assert best.solver == "newton"


@pytest.mark.parametrize("more", [[], ["root"], ["dense"]], ids=str)
def test_an_asset_is_exactly_at_its_holding_or_clearly_traded(more):
    book = TradingBook(1, goal="utility", features=BOOK + more, n=300)
    book.held, book.limits["turnover"] = book.inside * 1.01, (-np.inf, 0.1)
    trades = book.ours().weights - book.held
    assert 100 < np.count_nonzero(trades == 0.0) < 300
    assert np.abs(trades[trades != 0.0]).min() > 1e-11


def test_one_asset_trades_as_the_closed_form_says():
    """The slopes of alpha, risk, rate and impact sum to 0: a quadratic in the trade's root."""
    forecast = fp.Moments([0.003], fp.FactorCovariance([[1.0]], [[1e-4]], [3e-4]))
    rules, costs = fp.Budget(lower=0.0, upper=9.0), fp.Costs(0.001, 0.0, root_impact=0.002)
    root = max(np.roots([2 * 10 * 4e-4, 1.5 * 0.002, 0.001 + 2 * 10 * 4e-4 * 0.1 - 0.003]))
    best = fp.optimize(forecast, UTILITY, constraints=rules, holdings=0.1, costs=costs)
    assert best.weights[0] == pytest.approx(0.1 + root**2, rel=1e-12)


@pytest.mark.parametrize("goal", ["utility", "cap", "floor", "ratio", "least"])
@pytest.mark.parametrize("more", [[], ["root", "trades", "tracking"], ["soft", "trades"]], ids=str)
def test_a_shadow_price_is_the_gain_from_easing_a_limit(goal, more):
    book = TradingBook(7, goal=goal, features=BOOK + more, n=40)
    book.alphas = book.alphas + 0.02 * book.inside  # so that some portfolio gains
    book.aversion = 1.0
    book.floor += 0.02 * book.inside @ book.inside
    names = {"bounds": "Bounds", "leverage": "Leverage", "turnover": "Turnover", "trades": "TradeBounds"}
    names |= {"tracking": "TrackingError", "budget": "Budget"}
    book.limits["bounds"] = tuple(1.001 * np.abs(book.inside).max() * side for side in (-1, 1))

    def gained():
        loss, _, ratio = book.judged(book.ours().weights)
        return ratio if goal == "ratio" else -1e-3 * loss

    prices, before, total = book.ours().shadow_prices, gained(), 0.0
    for name in sorted(set(names) & set(book.limits)):
        rows = prices[(prices["constraint"] == names[name]) & (prices["side"] == "upper")]
        low, high = book.limits[name]
        step = 1e-7 if name == "tracking" else 1e-6
        book.limits[name] = low, high + step
        slope, book.limits[name] = (gained() - before) / step, (low, high)
        if name != "budget" or "soft" in more:  # the sectors fix a hard one
            assert rows["price"].sum() == pytest.approx(slope, rel=0.01, abs=2e-4 * abs(before)), name
            total += slope
    assert total > 0.0 or goal in ("least", "floor")


def test_soft_bounds_are_priced_where_they_bind_and_where_they_are_breached():
    forecast = fp.Moments([0.03, 0.011, 0.0], fp.FactorCovariance([[0.0]] * 3, [[1.0]], 0.01))
    rules = [fp.Soft(fp.Bounds(upper=0.5), 0.005), fp.Budget(lower=0.0, upper=9.0)]
    best = fp.optimize(forecast, fp.MaxUtility(fp.Variance(), 1.0), constraints=rules)
    assert_allclose(best.weights, [1.25, 0.5, 0.0], atol=1e-13)
    rows = best.shadow_prices.query("side == 'upper'")
    assert dict(zip(rows["name"], rows["price"].round(12), strict=True)) == {0: 0.005, 1: 0.001}


def test_a_ratio_that_is_level_along_a_ray_takes_the_largest_book(nothing_dense):
    forecast, _, _ = wide()
    rules = [fp.Bounds(-1.0, 1.0), fp.Budget(0.0), fp.Leverage(2.0)]
    best = fp.optimize(forecast, fp.MaxRatio(), constraints=rules)
    cov = forecast.factors
    inverse = np.linalg.inv(cov.exposures @ cov.factor_cov @ cov.exposures.T + np.diag(cov.specific_var))
    tangent = inverse @ (forecast.mean - inverse.sum(axis=0) @ forecast.mean / inverse.sum())
    assert_allclose(best.weights, 2.0 * tangent / np.abs(tangent).sum(), atol=1e-6)


@pytest.mark.parametrize("n", [20, 400])
@pytest.mark.parametrize("kind", ["impact", "root_impact"])
def test_a_ratio_that_impact_shrinks_to_nothing_is_refused(n, kind):
    rules = [fp.Bounds(-1.0, 1.0), fp.Budget(0.0)]
    with pytest.raises(fp.UnboundedError, match="nears cash. Use MaxUtility"):
        fp.optimize(wide(n)[0], fp.MaxRatio(), constraints=rules, costs=fp.Costs(**{kind: 0.01}))


@pytest.mark.parametrize("seed", [67, 769, 1053, 5732])
def test_least_volatility_at_or_near_zero_above_a_floor(seed):
    book = TradingBook(seed, "zeros")
    assert book.goal == "floor"
    assert book.assert_optimal(best := book.ours())
    assert best.route == "separable"


@pytest.mark.parametrize("n", [20, 400])
def test_a_gain_that_no_factor_explains_and_has_no_specific_risk_is_unbounded(n, solver):
    forecast = wide(n)[0]
    forecast = fp.Moments(
        forecast.mean, fp.FactorCovariance(forecast.factors.exposures, 1e-5 * np.eye(5), 0.0)
    )
    with pytest.raises(fp.UnboundedError, match="gains at a risk of 0 or less"):
        fp.optimize(forecast, fp.MaxRatio(), constraints=fp.Bounds(-1, 1), solver=solver)


def test_a_high_aversion_to_tracking_error_holds_the_benchmark(nothing_dense):
    objective = fp.MaxUtility(fp.Active(fp.Volatility(), 1 / 400), 5.0)
    assert_allclose(fp.optimize(wide()[0], objective).weights, 1 / 400, atol=1e-11)


def shortfall_in(error):
    return float(re.search(r"(?:short by|shortfall is) ([\d.e-]*\d)", str(error.value))[1])


@pytest.mark.parametrize(
    ("rules", "named", "amount"),
    [
        (lambda s: [fp.Bounds(-0.01, 0.002)], r"^Bounds\(.*\) and the default Budget\(1.0\) cannot", 0.2),
        (lambda s: [fp.Bounds(-1, 1), fp.Exposure(s, 0, 0)], r"^the default Budget\(1.0\) and Exposure", 1.0),
        (lambda s: [fp.Bounds(-1, 1), fp.Leverage(0.9)], r"^the default Budget\(1.0\) and Leverage", 0.1),
        (lambda s: [fp.Budget(0.5), fp.Leverage(3), fp.Turnover(0.7)], r"^the long-only default.* Turn", 0.0),
        (lambda s: [fp.Bounds(-1, 1), fp.Turnover(0.7)], r"^the default Budget\(1.0\) and Turnover", 0.3),
        (lambda s: [fp.Bounds(-1, 1), fp.TradeBounds(-1, 0.001)], r"Budget\(1.0\) and TradeBounds", 0.0015),
    ],
)
def test_a_wide_conflict_is_named_with_its_size(rules, named, amount, solver, nothing_dense):
    forecast, sectors, held = wide()
    held = held if amount else 2.0 * held
    with pytest.raises(fp.InfeasibleError, match=named) as error:
        fp.optimize(forecast, UTILITY, constraints=rules(sectors), holdings=held, solver=solver)
    assert shortfall_in(error) == pytest.approx(amount or 0.3, rel=1e-5)


def test_trades_that_the_bounds_force_conflict_with_their_own_bounds(nothing_dense):
    forecast, _, held = wide()
    held = held * np.linspace(0.9, 1.1, 400)
    rules = [fp.Bounds(-1 / 400, 1 / 400), fp.Budget(lower=-1, upper=1), fp.TradeBounds(-1e-7, 1e-7)]
    with pytest.raises(fp.InfeasibleError, match=r"^Bounds\(.*TradeBounds falls short") as error:
        fp.optimize(forecast, UTILITY, constraints=rules, holdings=held)
    assert shortfall_in(error) == pytest.approx(0.1 / 400 - 1e-7, rel=1e-5)


def test_wide_caps_and_floors_out_of_reach_give_the_range(nothing_dense):
    forecast = wide()[0]
    least = fp.optimize(forecast, fp.MinRisk(fp.Volatility())).risk
    with pytest.raises(fp.InfeasibleError, match=f"constraints allow, which is {least:.6g}"):
        fp.optimize(forecast, fp.MaxReturn(fp.Volatility(), 0.9 * least))
    with pytest.raises(fp.InfeasibleError, match=f"which is {forecast.mean.max():.6g}"):
        fp.optimize(forecast, fp.MinRisk(fp.Volatility(), 0.01))
    with pytest.raises(fp.InfeasibleError, match="RiskCap falls short") as error:
        fp.optimize(forecast, UTILITY, constraints=fp.RiskCap(fp.Volatility(), 0.5 * least))
    assert shortfall_in(error) == pytest.approx(0.5 * least, rel=1e-4)
    with pytest.raises(fp.InfeasibleError, match="No portfolio beats the risk-free rate"):
        fp.optimize(forecast, fp.MaxRatio(risk_free=0.01))
    with pytest.raises(fp.UnboundedError, match="without end"):
        fp.optimize(forecast, fp.MaxReturn(fp.Variance()), constraints=fp.Bounds(-np.inf))


@pytest.mark.parametrize(
    ("objective", "rules"),
    [
        (fp.MinRisk(fp.Variance(), fp.RiskLevel(0.5)), fp.Bounds(upper=0.02)),
        (fp.MinRisk(fp.Variance(), fp.RiskLevel(1.0)), fp.Bounds(upper=0.03)),
        (fp.MaxDiversification(), fp.Budget(lower=0.5, upper=1.0)),
        (fp.InverseVolatility(), [fp.Bounds(upper=0.01), fp.Turnover(1.2)]),
        (fp.EqualWeight(), fp.Group(range(20), upper=0.05)),
        (fp.MinRisk(fp.Variance()), [fp.VolatilityTarget(0.003, 3.0), fp.Bounds(upper=0.02)]),
        (fp.MaxReturn(fp.Volatility(), 0.003), fp.TrackingError(1 / 120, 0.002)),
    ],
    ids=repr,
)
def test_wide_problems_agree_with_the_dense_routes(objective, rules, monkeypatch, request):
    forecast, _, held = wide(120)
    with monkeypatch.context() as patch:
        for module in ("optimization.routes", "optimization.projection", "solvers.diagnosis"):
            patch.setattr(f"fastport.{module}.MOST_NARROW", 1000)
        patch.setattr("fastport.optimization.routes.SeparableRoute.solve", lambda *_: None)
        dense = fp.optimize(
            fp.Moments(forecast.mean, forecast.cov), objective, constraints=rules, holdings=held
        )
    request.getfixturevalue("nothing_dense")
    best = fp.optimize(wide(120)[0], objective, constraints=rules, holdings=held)
    assert dense.solver != "newton"
    assert_allclose(best.weights, dense.weights, atol=2e-7)


@pytest.mark.parametrize("budgets", [None, np.arange(400.0) % 7])
def test_wide_risk_budgets_are_met(budgets, nothing_dense):
    forecast = wide()[0]
    best = fp.optimize(forecast, fp.RiskBudget(budgets=budgets))
    shares = fp.Volatility().contributions(forecast, best.weights, kind="percent")
    assert_allclose(shares, 1 / 400 if budgets is None else budgets / budgets.sum(), atol=1e-12)
    assert (best.route, best.solver) == ("coordinate", "newton")


def test_doubt_that_only_moves_the_mean_and_scales_the_covariance_keeps_the_factors(nothing_dense):
    forecast, doubt = wide()[0], fp.Uncertainty(mean=fp.Box(relative=0.2), cov=fp.Ellipsoid(0.5))
    worst = fp.Moments(forecast.mean - 0.2 * np.abs(forecast.mean), forecast.factors)
    expected = fp.optimize(worst, fp.MaxUtility(fp.Variance(), 15))
    assert_allclose(fp.optimize(forecast, UTILITY, uncertainty=doubt).weights, expected.weights, atol=1e-12)


def test_a_wide_frontier_rises(nothing_dense):
    forecast, _, held = wide()
    found = fp.frontier(forecast, fp.Volatility(), points=5, holdings=np.abs(held), costs=1e-4)
    assert (np.diff(found.risk) > 0).all()
    assert_allclose(np.diff(found.expected_return, 2), 0.0, atol=1e-11)


def test_an_answer_that_fails_the_check_goes_to_cvxopt(monkeypatch):
    book, solve = TradingBook(0, goal="utility", features=BOOK, n=30), separable.SeparableSolver.compiled

    def spoiled(self, program, *more):
        found = solve(self, program, *more)
        weights = found.weights + 1e-6
        return separable.checked(program, "newton", weights, found.duals) if program.aversion else found

    monkeypatch.setattr(separable.SeparableSolver, "compiled", spoiled)
    assert book.assert_optimal(best := book.ours())
    assert best.solver == "cvxopt"


def test_ten_thousand_assets_by_a_hundred_factors_take_little_memory():
    tracemalloc.start()
    try:
        forecast, sectors, held = wide(10_000, 100)
        rules = [
            fp.Bounds(-1e-3, 1e-3),
            fp.Budget(0),
            fp.Exposure(sectors, 0, 0),
            fp.Leverage(2),
            fp.Turnover(0.2),
        ]
        costs = fp.Costs(2e-4, 2e-4, root_impact=0.01, shorting=2e-5)
        best = fp.optimize(forecast, UTILITY, constraints=rules, holdings=held, costs=costs)
        parts = fp.Variance().contributions(forecast, best.weights, by="factor")
        text = repr(fp.formulate(forecast, UTILITY, constraints=rules, holdings=held, costs=costs))
        assert len(best.shadow_prices) > 10
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6
    assert "route  separable" in text
    assert parts.sum() == pytest.approx(best.risk)
    assert np.abs(best.weights - held).sum() == pytest.approx(0.2, abs=1e-12)


def wide_run(model):
    prices = np.random.default_rng(0).uniform(99, 101, (14, 6000))
    return fp.backtest(prices, fp.Strategy(UTILITY, model=model, costs=1e-4), window=10)


def test_a_backtest_on_factors_passes_the_dense_limit():
    big = wide(6000)[0]
    for model in (fp.FactorModel(2), fp.Combined(mean=fp.MovingAverage(), cov=big.factors), lambda *_: big):
        assert wide_run(model).solvers == {"newton": 4}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda big: big.cov, "6,000 assets, and the limit for a dense covariance"),
        (lambda big: big.factors.dense(), "is 5,000"),
        (lambda big: fp.optimize(big, fp.HRP()), "is 5,000"),
        (lambda big: fp.optimize(big, fp.RiskBudget(), constraints=fp.Bounds(upper=1 / 5999)), "is 5,000"),
        (lambda big: fp.optimize(big, UTILITY, solver="highs"), "is 5,000"),
        (lambda big: fp.optimize(big, UTILITY, costs=fp.Costs(0.01, from_budget=True)), "is 5,000"),
        (lambda big: fp.optimize(big, UTILITY, uncertainty=fp.Uncertainty(mean=fp.Ellipsoid(1))), "is 5,000"),
        (lambda big: fp.optimize(np.eye(9, 6000), UTILITY), "is 5,000"),
        (lambda big: fp.optimize(fp.WorstCase([big, np.eye(9, 6000)]), UTILITY), "is 5,000"),
        *(
            (lambda big, model=model: wide_run(model), "is 5,000")
            for model in (fp.Historical(), fp.LedoitWolf(), fp.EWMA(), fp.Bootstrap(n_scenarios=5))
        ),
        (lambda big: fp.FactorCovariance(np.ones((100_001, 1)), [[1.0]], 1.0), "is 100,000"),
        (lambda big: fp.FactorCovariance(np.ones((2, 1001)), np.eye(1001), 1.0), "limit is 1,000"),
    ],
)
def test_what_would_be_dense_is_refused_first(call, message):
    big = wide(6000)[0]
    tracemalloc.start()
    try:
        with pytest.raises(fp.DataError, match=message):
            call(big)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()

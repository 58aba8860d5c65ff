"""Closed forms, the theses' answers, and what each objective does when it has no optimum."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import differential_evolution

import fastport as fp
from tests.risk.test_published import cases, check, elliptical

FREE = fp.Bounds(-math.inf)
MODIFIED = fp.CVaR(0.95, method="cornish_fisher")


@pytest.fixture(scope="module")
def recent(stocks):
    return fp.to_returns(stocks)[-1000:]


def moments_of(inputs):
    return fp.Moments(1e-4 * np.array(inputs["mean"]), 1e-4 * np.array(inputs["cov"]))


def test_isakssons_mean_variance_portfolio(reference, solver):
    ((inputs, case),) = cases(reference, "isaksson2016_mean_variance")
    best = fp.optimize(moments_of(inputs), fp.MaxUtility(fp.Variance(), inputs["c"] / 2), solver=solver)
    for name, found in [("weights", best.weights), ("mean", best.expected_return), ("variance", best.risk)]:
        check(case, name, found)


@pytest.mark.parametrize("name", ["robust_box", "robust_ellipsoidal"])
def test_isakssons_robust_portfolios(reference, name, solver):
    for inputs, case in cases(reference, f"isaksson2016_{name}"):
        best = fp.optimize(moments_of(inputs), fp.MinRisk(fp.Variance(), inputs["theta"]), solver=solver)
        check(case, "weights", best.weights)


def test_isakssons_least_shortfalls(reference, solver):
    for inputs, case in cases(reference, "isaksson2016_min_es"):
        given = moments_of(inputs[inputs["parameters"]])
        cvar, forecast = elliptical(0.99, inputs["nu"], given.mean, given.cov)
        best = fp.optimize(forecast, fp.MinRisk(cvar, inputs["theta"]), solver=solver)
        check(case, "weights", best.weights)
        check(case, "es", best.risk)


def test_isakssons_scenario_program_is_within_its_sampling_error(reference):
    inputs, case = cases(reference, "isaksson2016_min_es")[0]
    given = moments_of(inputs["empirical"])
    draws = np.random.default_rng(0).multivariate_normal(given.mean, given.cov, inputs["draws"])
    best = fp.optimize(draws - draws.mean(axis=0) + given.mean, fp.MinRisk(fp.CVaR(0.99), inputs["theta"]))
    assert_allclose(best.weights, case["recomputed"]["weights"], atol=4 * case["sampling_sd"]["weights"])
    assert best.risk == pytest.approx(case["recomputed"]["es"], abs=4 * case["sampling_sd"]["es"])


@pytest.mark.parametrize("risk", [fp.Volatility(), fp.Variance(), fp.CVaR(method="normal")], ids=repr)
def test_the_tangency_portfolio(recent, risk, solver):
    """At a rate of 0, normal CVaR has the same optimum as volatility, by another road."""
    rate = 0.0 if isinstance(risk, fp.CVaR) else 1e-4
    direction = np.linalg.solve(recent.cov(), recent.mean() - rate)
    best = fp.optimize(recent, fp.MaxRatio(risk, rate), constraints=FREE, solver=solver)
    assert_allclose(best.weights, direction / direction.sum(), atol=1e-5)


def test_utility_with_a_risk_free_asset(recent, solver):
    rules = [FREE, fp.RiskFree(1e-4), fp.Budget(lower=-math.inf)]
    best = fp.optimize(recent, fp.MaxUtility(fp.Variance(), 3), constraints=rules, solver=solver)
    weights = np.linalg.solve(6 * recent.cov(), recent.mean() - 1e-4)
    assert_allclose(best.weights, weights, atol=1e-8)
    assert best.expected_return == pytest.approx(recent.mean() @ weights + 1e-4 * (1 - weights.sum()))


def test_cash_is_held_up_to_the_budget_unless_the_objective_has_no_scale(recent):
    tangency = fp.optimize(recent, fp.MaxRatio(risk_free=1e-4), constraints=fp.RiskFree(1e-4))
    mixed = fp.optimize(recent, fp.MaxReturn(fp.Volatility(), 0.004), constraints=fp.RiskFree(1e-4))
    assert tangency.weights.sum() == pytest.approx(1)
    assert_allclose(mixed.weights, tangency.weights * 0.004 / tangency.risk, atol=1e-8)
    assert not fp.optimize(recent, fp.MinRisk(fp.CVaR()), constraints=fp.RiskFree(1e-4)).weights.any()


def test_the_greatest_sharpe_ratio_with_costs_tops_its_frontier(recent):
    options = {"holdings": np.full(20, 0.05), "costs": fp.Costs(3e-4, 2e-4, impact=1e-3)}
    best = fp.optimize(recent, fp.MaxRatio(risk_free=1e-4), **options)
    line = fp.frontier(recent, fp.Volatility(), points=60, **options)
    scanned = ((line.expected_return - 1e-4) / line.risk).max()
    assert scanned <= (best.expected_return - 1e-4) / best.risk < scanned * 1.001


def test_a_ratio_under_a_budget_range_does_not_slide_to_nothing(recent, solver):
    best = fp.optimize(recent, fp.MaxRatio(), constraints=fp.Budget(lower=0, upper=1), solver=solver)
    assert_allclose(best.weights, fp.optimize(recent, fp.MaxRatio()).weights, atol=1e-4)


@pytest.mark.parametrize("solver", ["auto", "cvxopt", "highs"])
def test_no_portfolio_beats_the_risk_free_rate(solver):
    with pytest.raises(fp.InfeasibleError, match="No portfolio beats the risk-free rate.* is -0.01"):
        fp.optimize(fp.Moments([-0.01, -0.02], np.eye(2)), fp.MaxRatio(), solver=solver)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (fp.MaxReturn(fp.Variance()), "improves without end.*long 'AMD', short 'GE'.*finite Bounds"),
        (fp.MaxUtility(fp.Volatility(), 0.01), "improves without end"),
        (fp.MaxUtility(fp.CVaR(), 0.001), "improves without end"),
        (fp.MaxRatio(risk_free=0.002), "improves without end"),  # the tangent meets the lower branch
        (fp.MinRisk(fp.CVaR(), fp.RiskLevel(0.5)), "the frontier has no top"),
    ],
)
def test_unbounded_says_so(recent, objective, message):
    with pytest.raises(fp.UnboundedError, match=message):
        fp.optimize(recent[["AMD", "GE"]] if "AMD" in message else recent, objective, constraints=FREE)


@pytest.mark.parametrize("risk", [fp.Volatility(), fp.CVaR(), fp.SemiVariance()], ids=repr)
def test_a_riskless_gain_has_no_greatest_ratio(returns, risk):
    with pytest.raises(fp.UnboundedError, match="long 'bill'.*risk of 0 or less"):
        fp.optimize(returns.assign(bill=1e-4).drop(columns="A") - [0.002, 0.004, 0.004, 0], fp.MaxRatio(risk))


def test_a_sure_gain_below_the_rate_still_makes_the_ratio_infinite(returns, solver):
    """Mixed with a little of a risky asset, it has a CVaR of 0 and beats the rate."""
    table = (returns[["D"]] - returns["D"].mean() + 0.01).assign(bill=0.001)
    with pytest.raises(fp.UnboundedError, match="risk of 0 or less"):
        fp.optimize(table, fp.MaxRatio(fp.CVaR(), 0.0011), solver=solver)


def test_far_optima_are_not_taken_for_unbounded(recent):
    best = fp.optimize(recent, fp.MaxUtility(fp.Variance(), 1e-3), constraints=FREE)
    assert best.weights.max() > 1000
    assert np.ptp(recent.mean() - 2e-3 * recent.cov() @ best.weights) < 1e-12
    high = fp.optimize(recent, fp.MinRisk(fp.SemiVariance(), 1.0), constraints=FREE)
    assert high.expected_return == pytest.approx(1.0)


@pytest.mark.parametrize(
    "objective",
    [
        fp.MinRisk(fp.SemiVariance()),
        fp.MinRisk(fp.CVaR(method="normal")),
        fp.MaxReturn(fp.Volatility(), 0.003),
        fp.MaxUtility(fp.Volatility(), 5),
        fp.MinRisk(fp.EVaR(0.8)),
    ],
    ids=repr,
)
def test_singular_problems_solve(objective):
    """30 assets on 10 rows: some portfolios have no variance, and there these measures have a corner."""
    returns = 0.01 * np.random.default_rng(1).normal(size=(10, 30))
    ours, theirs = (fp.optimize(returns, objective, solver=name) for name in ("auto", "cvxopt"))
    assert ours.risk == pytest.approx(theirs.risk, abs=1e-8)
    if not isinstance(objective, fp.MinRisk):
        assert ours.expected_return == pytest.approx(theirs.expected_return, abs=1e-8)


def test_an_indefinite_matrix_gives_its_eigenvalue_and_the_repair():
    with pytest.raises(fp.DataError, match=r"eigenvalue is -3.2, .*correlations is -0.8.*nearest_definite"):
        fp.Moments(np.zeros(3), 4 * np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]))


def test_gaps_are_refused_with_what_could_be_used(returns):
    late, early = returns["B"][60:], returns["D"][:60]
    for table, message in [
        (returns.assign(B=late), "gap for 'B' at 2024-01-02.*leaves 59 from 2024-03-26 to 2024-06-14"),
        (returns.assign(B=late, D=early), "'B' and 'D' never overlap"),
        (returns.assign(C=np.nan), "'C' has no value at all"),
        (returns.mask(np.arange(119)[:, None] % 4 == np.arange(4)), "Every row has one"),
    ]:
        with pytest.raises(fp.DataError, match=message):
            fp.optimize(table, fp.MaxRatio())


@pytest.mark.parametrize("risk", [fp.MAD(), fp.SemiVariance(), fp.EVaR(0.9), fp.CDaR()], ids=repr)
def test_a_models_filtered_scenarios_are_optimised_as_they_are_measured(recent, risk):
    fit = fp.CCC().fit(recent[["AAPL", "XOM"]][-300:])
    best, grid = fp.optimize(fit, fp.MinRisk(risk)), np.linspace(0, 1, 20_001)
    least = risk.value(fit, np.column_stack([grid, 1 - grid])).min()
    assert least * (1 - 1e-4) <= best.risk <= least * (1 + 1e-10)


@pytest.mark.parametrize("risk", [fp.WorstLoss(), fp.EVaR(0.9), fp.MAD(), fp.SemiVariance()], ids=repr)
def test_a_scenario_of_probability_zero_counts_for_nothing(returns, risk):
    masses = np.full(119, 1 / 119)
    crash = fp.Scenarios(np.vstack([returns, [-0.9, 0, 0, 0]]), np.append(masses, 0))
    ours, plain = (fp.optimize(one, fp.MinRisk(risk)) for one in (crash, fp.Scenarios(returns, masses)))
    assert_allclose(ours.weights, plain.weights, atol=1e-9)


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@pytest.mark.parametrize(
    ("risk", "kind"),
    [
        (MODIFIED, "least"),
        (MODIFIED, "ratio"),
        (fp.CVaR(0.99, method="cornish_fisher"), "least"),  # where the floor at VaR makes corners
        (fp.CVaR(0.95, method="cornish_fisher_integral"), "utility"),
        (fp.CVaR(0.95, method="t"), "least"),
    ],
)
def test_local_optima_are_as_good_as_differential_evolution(recent, risk, kind):
    returns = recent[["AAPL", "JNJ", "XOM", "WMT", "MSFT"]].to_numpy()[-500:]
    objective, loss = {
        "least": (fp.MinRisk(risk), lambda mean, value: value),
        "ratio": (fp.MaxRatio(risk), lambda mean, value: -mean / value),
        "utility": (fp.MaxUtility(risk, 0.1), lambda mean, value: 0.1 * value - mean),
    }[kind]

    def losses(population):
        weights = np.atleast_2d((population / population.sum(axis=0)).T)
        return loss(weights @ returns.mean(axis=0), risk.value(returns, weights))

    options = {"vectorized": True, "updating": "deferred", "polish": False, "popsize": 8}
    evolved = differential_evolution(losses, [(0, 1)] * 5, rng=0, tol=1e-6, maxiter=150, **options).fun
    best = fp.optimize(returns, objective)
    assert (best.solver, best.gap) == ("local", None)
    assert evolved - 1e-3 * abs(evolved) < loss(best.expected_return, best.risk) <= evolved + 1e-9
    assert np.array_equal(best.weights, fp.optimize(returns, objective).weights)


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
def test_a_local_search_keeps_every_kind_of_rule(recent):
    held, returns = np.full(8, 1 / 8), recent.iloc[-500:, :8]
    cap = fp.CVaR().value(returns, held) * 0.8
    rules = [fp.Bounds(0, 0.4), fp.Turnover(0.8), fp.RiskCap(fp.CVaR(), cap + 1e-3)]
    best = fp.optimize(returns, fp.MaxReturn(MODIFIED, cap), constraints=rules, holdings=held, costs=1e-4)
    assert best.risk <= cap + 1e-10
    assert fp.CVaR().value(returns, best.weights) + best.cost <= cap + 1e-3 + 1e-10
    assert (best.weights - held).abs().sum() <= 0.8 + 1e-9
    assert (
        best.expected_return
        > fp.optimize(
            returns, fp.MinRisk(MODIFIED), constraints=rules, holdings=held, costs=1e-4
        ).expected_return
    )


def test_an_optimum_outside_the_expansions_range_warns(recent, stocks):
    with pytest.warns(fp.FitWarning, match="does not hold for the optimal portfolio"):
        fp.optimize(recent, fp.MinRisk(MODIFIED))
    with pytest.warns(fp.FitWarning, match=r"optimal portfolio at 2022-12-27 \(and 1 more\)"):
        result = fp.backtest(stocks[-1002:], fp.Strategy(fp.MinRisk(MODIFIED)), window=1000)
    assert (result.solvers, result.gap) == ({"local": 2}, None)


@pytest.mark.parametrize("number", [1, 2, 4])
def test_the_whole_of_each_or_library_frontier(reference, number):
    folder = reference / "public" / "or_library"
    lines = [line.split() for line in (folder / f"port{number}.txt").read_text().splitlines() if line.strip()]
    n = int(lines[0][0])
    (mean, deviation), correlation = np.array(lines[1 : n + 1], float).T, np.zeros((n, n))
    for i, j, value in lines[n + 1 :]:
        correlation[int(i) - 1, int(j) - 1] = correlation[int(j) - 1, int(i) - 1] = float(value)
    moments = fp.Moments(mean, correlation * np.outer(deviation, deviation))
    targets, variances = np.loadtxt(folder / f"portef{number}.txt").T
    assert_allclose(fp.frontier(moments, fp.Variance(), points=targets).risk, variances, rtol=1e-5)
    assert_allclose(fp.frontier(moments, fp.Variance(), points=2).risk, variances[[-1, 0]], rtol=1e-5)


@pytest.mark.parametrize("risk", [fp.Volatility(), fp.MAD(), fp.CDaR(), fp.EVaR(0.9)], ids=repr)
def test_a_frontier_is_the_least_risk_at_even_floors(returns, risk, solver):
    rules = fp.Bounds(0, 0.6)
    line = fp.frontier(returns, risk, points=5, constraints=rules, solver=solver)
    top = np.sort(returns.mean())[-2:] @ [0.4, 0.6]
    least = fp.optimize(returns, fp.MinRisk(risk), constraints=rules)
    assert_allclose(line.expected_return, np.linspace(least.expected_return, top, 5), atol=1e-8)
    assert list(line.weights.columns) == list("ABCD")
    assert (np.diff(line.risk, 2) > -1e-9).all()
    for level, point in zip(np.linspace(0, 1, 5), line, strict=True):
        alone = fp.optimize(returns, fp.MinRisk(risk, fp.RiskLevel(level)), constraints=rules)
        assert point.risk == pytest.approx(alone.risk, rel=1e-5)


def test_floors_that_follow_the_forecast_hold_on_every_bar(prices, returns):
    benchmark = pd.Series({"D": 0.7, "B": 0.3})
    for floor in (fp.BenchmarkReturn(benchmark), fp.RiskLevel(0.6)):
        objective = fp.MinRisk(fp.CVaR(0.9), floor)
        for date, weights in fp.backtest(prices, fp.Strategy(objective), window=80).weights.iterrows():
            past = returns[:date][-80:]
            least = fp.optimize(past, fp.MinRisk(objective.risk)).expected_return
            level = least + 0.6 * (past.mean().max() - least)
            level = level if isinstance(floor, fp.RiskLevel) else past.mean()[benchmark.index] @ benchmark
            assert past.mean() @ weights == pytest.approx(max(level, least), abs=1e-12)


def test_a_target_out_of_reach_gives_the_range(returns, solver):
    line = fp.frontier(returns, fp.MAD(), points=2)
    (least, most), (safest, boldest) = line.expected_return, line.risk
    with pytest.raises(fp.InfeasibleError, match=f"which is {safest:.6g}.*from that to {boldest:.6g}"):
        fp.optimize(returns, fp.MaxReturn(fp.MAD(), 0.5 * safest), solver=solver)
    with pytest.raises(fp.InfeasibleError, match=f"min_return=1 .*which is {most:.6g}.*from {least:.6g} to"):
        fp.frontier(returns, fp.MAD(), points=[0.0, 1.0])
    bold = fp.MinRisk(fp.EVaR(0.9), fp.BenchmarkReturn({returns.mean().idxmax(): 1}))
    with pytest.raises(fp.InfeasibleError, match="^BenchmarkReturn"):
        fp.optimize(returns, bold, constraints=fp.Bounds(0, 0.5), solver=solver)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: fp.MaxRatio(fp.VaR()), "not convex"),
        (lambda r: fp.RiskBudget(fp.CVaR(method="hill")), "cannot be optimised"),
        (lambda r: fp.MaxUtility(fp.Variance(), -1), "aversion must be at least 0"),
        (lambda r: fp.MaxReturn(fp.Variance(), -1), "max_risk must be at least 0"),
        (lambda r: fp.MaxRatio(risk_free="0"), "risk_free"),
        (lambda r: fp.MinRisk(fp.MAD(), cost_aversion=-1), "cost_aversion"),
        (
            lambda r: fp.optimize(r, fp.MaxRatio(), constraints=[FREE, fp.Budget(0)]),
            "no rule sets their size",
        ),
        (lambda r: fp.RiskLevel(25), "from 0 to 1"),
        (lambda r: fp.optimize(r, fp.MinRisk(fp.MAD(), fp.BenchmarkReturn({"Z": 1}))), "names 'Z'"),
        (lambda r: fp.optimize(fp.Moments(r.mean(), r.cov()), fp.MinRisk(fp.MAD())), "need scenarios"),
        (
            lambda r: fp.optimize(fp.Scenarios(r, np.full(119, 1 / 119)), fp.MinRisk(fp.CDaR())),
            "order of time",
        ),
        (lambda r: fp.optimize(np.eye(600), fp.MinRisk(MODIFIED)), "at most 500 variables"),
        (lambda r: fp.optimize(r, fp.MaxRatio(), seed=-1), "seed"),
        (lambda r: fp.frontier(r, fp.MAD(), points=1), "at least 2"),
        (lambda r: fp.frontier(r, fp.MAD(), points=[]), "from 1 to 10,000"),
        (lambda r: fp.frontier(r, fp.MAD(), points=10**9), "from 1 to 10,000"),
        (lambda r: fp.frontier(r, fp.MinRisk(fp.MAD())), "must be a measure"),
        (lambda r: fp.frontier(r, fp.MAD(), constraints=fp.VolatilityTarget(0.01)), "Drop it"),
    ],
)
def test_bad_arguments(returns, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(returns)

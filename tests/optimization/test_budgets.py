"""Risk budgets, and the weights that follow from a formula."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from skfolio import RiskMeasure
from skfolio.optimization import MaximumDiversification, RiskBudgeting

import fastport as fp
from fastport._kernels import parity

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")


@pytest.fixture(scope="module")
def recent(stocks):
    return fp.to_returns(stocks)[-500:]


def numpy_sweeps(cov, budgets, y, count):
    """The kernel's twin."""
    y = y / np.sqrt(y @ cov @ y)
    for _ in range(count):
        for i in range(len(y)):
            others = cov[i] @ y - cov[i, i] * y[i]
            y[i] = (np.sqrt(others**2 + 4 * cov[i, i] * budgets[i]) - others) / (2 * cov[i, i])
        y /= np.sqrt(y @ cov @ y)
    return y


@pytest.mark.parametrize("n", [1, 2, 7, 8, 9, 37])
def test_the_kernel_equals_its_twin(n, cpu_path):
    rng = np.random.default_rng(n)
    rows = rng.normal(size=(n + 5, n)) * rng.uniform(0.1, 3, n)
    cov, budgets, start = rows.T @ rows, rng.dirichlet(np.full(n, 3.0)), rng.uniform(0.5, 1, n)
    for sweeps in (0, 1, 4):
        y, shares, miss = parity.descend(cov, budgets, start, 0.0, sweeps)
        assert_allclose(y, numpy_sweeps(cov, budgets, start, sweeps), rtol=1e-11)
        assert_allclose(shares, y * (cov @ y), atol=1e-13)
        assert miss == pytest.approx((np.abs(shares - budgets) / np.minimum(1, 1000 * budgets)).max())


@pytest.mark.parametrize("scale", [1.0, 1e-10])
def test_equal_correlations_give_inverse_volatilities(scale, solver):
    """Ahsant and Hakim (2018), eq. 2.2.5."""
    deviations = np.array([1.0, 2.0, 5.0, 40.0])
    moments = fp.Moments(np.zeros(4), scale * (0.3 + 0.7 * np.eye(4)) * np.outer(deviations, deviations))
    for objective in (fp.RiskBudget(), fp.InverseVolatility(), fp.MaxDiversification()):
        best = fp.optimize(moments, objective, solver=solver)
        assert_allclose(best.weights, (1 / deviations) / (1 / deviations).sum(), atol=1e-7)


@pytest.mark.parametrize(
    ("risk", "name", "tolerance"),
    [
        (fp.Volatility(), "coordinate", 1e-9),
        (fp.SemiVariance(), "active_set", 1e-8),
        (fp.CVaR(method="normal"), "active_set", 1e-8),
        (fp.EVaR(), "active_set", 1e-8),
        (fp.CVaR(method="cornish_fisher"), "local", 1e-6),
        (fp.CVaR(), "active_set", 0.01),  # scenarios tie at the edge of the tail
    ],
    ids=repr,
)
def test_contributions_match_their_budgets(recent, risk, name, tolerance):
    returns = recent.iloc[:, :8]
    budgets = pd.Series(np.arange(8.0), returns.columns)[::-1]
    best = fp.optimize(returns, fp.RiskBudget(risk, budgets))
    miss = (risk.contributions(returns, best.weights, kind="percent") - budgets / 28).abs().max()
    assert (best.solver, best.weights.iloc[0], best.weights.sum()) == (name, 0, pytest.approx(1))
    assert best.budget_miss == pytest.approx(miss, abs=1e-13)
    assert miss < tolerance


@pytest.mark.parametrize(
    ("risk", "theirs"), [(fp.Variance(), RiskMeasure.VARIANCE), (fp.CVaR(), RiskMeasure.CVAR)], ids=repr
)
@pytest.mark.parametrize("cap", [1.0, 0.06])
def test_budgets_agree_with_skfolio(recent, risk, theirs, cap, solver):
    peer = RiskBudgeting(theirs, max_weights=cap).fit(recent).weights_
    ours = fp.optimize(recent, fp.RiskBudget(risk), constraints=fp.Bounds(0, cap), solver=solver).weights
    assert_allclose(ours, peer, atol=2e-4)

    def loss(weights):
        return risk.value(recent, weights) ** (1 / risk.degree) / np.exp(np.log(weights).mean())

    assert loss(ours) <= loss(peer) * (1 + 1e-7)


@pytest.mark.parametrize("risk", [fp.Volatility(), fp.CVaR(), fp.CVaR(method="cornish_fisher")], ids=repr)
def test_a_cap_on_calm_bonds_holds_and_the_miss_is_reported(returns, risk):
    returns = returns.assign(A=0.05 * returns["A"])
    best = fp.optimize(returns, fp.RiskBudget(risk), constraints=fp.Bounds(upper={"A": 0.45}))
    assert best.weights["A"] == pytest.approx(0.45, abs=1e-9)
    shares = risk.contributions(returns, best.weights, kind="percent")
    assert best.budget_miss == pytest.approx((shares - 0.25).abs().max())
    assert best.budget_miss > 0.2


def test_an_asset_that_the_rules_exclude_leaves_the_rest_in_parity(returns, solver):
    rest = fp.optimize(returns[["A", "B", "C"]], fp.RiskBudget()).weights
    for rule in (fp.Bounds(upper={"D": 0}), fp.Group(["A", "B", "C"], lower=1)):
        best = fp.optimize(returns, fp.RiskBudget(), constraints=rule, solver=solver)
        assert_allclose(best.weights, [*rest, 0], atol=1e-6)
        assert best.budget_miss == pytest.approx(0.25, abs=1e-6)


def test_parity_of_471_stocks(reference):
    prices = pd.read_csv(reference / "public" / "sp500" / "stocks.csv.gz", index_col=0, parse_dates=True)
    for returns in (fp.to_returns(prices), fp.to_returns(prices)[-200:]):  # the second is singular
        best = fp.optimize(returns, fp.RiskBudget())
        assert best.solver == "coordinate"
        assert_allclose(
            fp.Volatility().contributions(returns, best.weights, kind="percent"), 1 / 471, atol=1e-9
        )


def test_budgets_that_cannot_work(returns):
    for hedged in (returns.assign(D=0.0), returns.assign(D=-returns["A"])):
        with pytest.raises(fp.DataError, match="no risk to share out.*0 or less"):
            fp.optimize(hedged, fp.RiskBudget())
    few = 0.01 * np.random.default_rng(0).normal(size=(5, 20))
    with pytest.raises(fp.DataError, match="pass more scenarios"):
        fp.optimize(few, fp.RiskBudget(fp.CVaR(method="normal")), solver="cvxopt")
    with pytest.raises(fp.InfeasibleError, match=r"RiskBudget \(long only.*Group\(\['A'\].* 0.1 in weight"):
        fp.optimize(returns, fp.RiskBudget(budgets=[0, 1, 1, 1]), constraints=fp.Group(["A"], lower=0.1))
    with pytest.raises(fp.InfeasibleError, match="allow none"):
        fp.optimize(returns, fp.RiskBudget(), constraints=[fp.Budget(0), fp.Bounds(0, 1)])
    with pytest.raises(fp.DataError, match="no value for 'B', 'C' and 'D'"):
        fp.optimize(returns, fp.RiskBudget(budgets={"A": 1}))
    for budgets, message in [([0, 0], "all 0"), ([-1, 2], "at least 0")]:
        with pytest.raises(fp.DataError, match=message):
            fp.RiskBudget(budgets=budgets)


def test_a_backtest_reports_its_largest_miss(prices, returns):
    strategy = fp.Strategy(fp.RiskBudget(), constraints=fp.Bounds(0, 0.47))
    result = fp.backtest(prices, strategy, window=60)
    misses = [
        (fp.Volatility().contributions(returns[:date][-60:], weights, kind="percent") - 0.25).abs().max()
        for date, weights in result.weights.iterrows()
    ]
    assert result.budget_miss == pytest.approx(max(misses))
    assert max(misses) > 0.01


def test_diversification_agrees_with_skfolio(recent, solver):
    def ratio(weights):
        return recent.std() @ weights / fp.Volatility().value(recent, weights)

    peer = ratio(MaximumDiversification(max_weights=0.1).fit(recent).weights_)
    for rules in ([fp.Bounds(0, 0.1)], [fp.Bounds(0, 0.1), fp.Leverage(1)]):  # directly, and by prices
        ours = ratio(fp.optimize(recent, fp.MaxDiversification(), constraints=rules, solver=solver).weights)
        assert peer * (1 - 1e-8) <= ours < peer * (1 + 1e-4)


def test_hierarchical_parity_by_hand():
    """Two pairs, listed across each other. Each pair's inverse-variance mix has a variance as written."""
    deviations, correlation = np.array([1.0, 2.0, 2.0, 2.0]), np.eye(4)
    correlation[0, 2] = correlation[2, 0] = 0.5
    correlation[1, 3] = correlation[3, 1] = 0.8
    first, second = 0.8**2 + 0.2**2 * 4 + 2 * 0.8 * 0.2 * 0.5 * 2, 4 * (0.5 + 0.5 * 0.8)
    share = second / (first + second)
    moments = fp.Moments(np.zeros(4), correlation * np.outer(deviations, deviations))
    for linkage in ("single", "ward"):
        best = fp.optimize(moments, fp.HRP(linkage))
        assert_allclose(best.weights, [0.8 * share, 0.5 * (1 - share), 0.2 * share, 0.5 * (1 - share)])
    assert (best.solver, best.risk) == ("formula", fp.Volatility().value(moments, best.weights))


def test_hierarchical_parity_of_independent_assets_is_inverse_variance():
    variances = np.random.default_rng(0).uniform(1, 9, 13)
    weights = fp.optimize(fp.Moments(np.zeros(13), np.diag(variances)), fp.HRP()).weights
    assert_allclose(weights, (1 / variances) / (1 / variances).sum())
    assert fp.optimize(fp.Moments([0], [[1]]), fp.HRP()).weights == [1]


@pytest.mark.parametrize("objective", [fp.EqualWeight(), fp.InverseVolatility(), fp.HRP()], ids=repr)
def test_a_formula_moves_to_the_nearest_portfolio_within_the_rules(returns, objective, solver):
    free = fp.optimize(returns, objective).weights
    rules = [fp.Bounds(0.1), fp.Group(["A", "B"], upper=0.4)]
    limits = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: 0.4 - w[0] - w[1]},
    ]
    nearest = minimize(
        lambda w: ((w - free) ** 2).sum(), free, bounds=[(0.1, 1)] * 4, constraints=limits, tol=1e-12
    )
    assert_allclose(
        fp.optimize(returns, objective, constraints=rules, solver=solver).weights, nearest.x, atol=1e-6
    )
    assert_allclose(fp.optimize(returns, objective, constraints=fp.Budget(0.5)).weights, 0.5 * free)


@pytest.mark.parametrize("objective", [fp.InverseVolatility(), fp.HRP()], ids=repr)
def test_a_formula_refuses_an_asset_without_variance(returns, objective):
    with pytest.raises(fp.DataError, match="'C' has no variance"):
        fp.optimize(returns.assign(C=0.001), objective)


@pytest.mark.parametrize("objective", [fp.RiskBudget(), fp.MaxDiversification(), fp.HRP()], ids=repr)
@pytest.mark.parametrize(
    "terms",
    [
        {"costs": 0.002},
        {"uncertainty": fp.Uncertainty(mean=fp.Box(relative=1.0))},
        {"costs": 0.001, "cash": 3e-3},
    ],
)
def test_a_cap_on_risk_is_net_of_what_the_objective_ignores(recent, objective, terms):
    """As it is under `MaxReturn`: the cap binds on the portfolio's losses after costs, interest and doubt."""
    terms, held = dict(terms), np.eye(20)[0]
    cash, mean = terms.pop("cash", None), recent.mean().to_numpy()
    rules = [fp.RiskFree(cash), fp.Budget(0.9)] if cash else []

    def loss(weights):
        sure = terms.get("costs", 0) * np.abs(weights - held).sum() - (cash or 0) * (1 - weights.sum())
        return fp.CVaR().value(recent, weights) + sure + ("uncertainty" in terms) * np.abs(mean) @ weights

    cap = 0.97 * loss(fp.optimize(recent, objective, constraints=rules, **terms).weights)
    best = fp.optimize(
        recent, objective, constraints=[*rules, fp.RiskCap(fp.CVaR(), cap)], holdings=held, **terms
    )
    assert loss(best.weights) == pytest.approx(cap, rel=1e-6)


@pytest.mark.parametrize(
    "objective", [fp.MaxDiversification(), fp.RiskBudget(fp.CVaR()), fp.RiskBudget(), fp.HRP()], ids=repr
)
@pytest.mark.parametrize(("cap", "total"), [(0.1, 1.0), (0.06, 1.0), (0.04, 0.8)])
def test_a_budget_that_is_a_range_is_filled_as_far_as_the_limits_allow(recent, objective, cap, total):
    ranged, exact = (
        fp.optimize(recent, objective, constraints=[budget, fp.Bounds(0, cap)])
        for budget in (fp.Budget(lower=0, upper=1), fp.Budget(total))
    )
    assert ranged.weights.sum() == pytest.approx(total)
    assert_allclose(ranged.weights, exact.weights, atol=1e-7)
    assert ranged.budget_miss == pytest.approx(exact.budget_miss, abs=1e-6)


def test_a_cap_on_risk_is_met_with_cash_where_the_budget_allows(recent):
    whole = fp.optimize(recent, fp.RiskBudget())
    rules = [fp.Budget(lower=0, upper=1), fp.RiskCap(fp.Volatility(), 0.9 * whole.risk)]
    assert_allclose(
        fp.optimize(recent, fp.RiskBudget(), constraints=rules).weights, 0.9 * whole.weights, atol=1e-5
    )


@pytest.mark.parametrize("rate", [0.0, 1e-4])
@pytest.mark.parametrize("risk", [fp.Volatility(), fp.Variance(), fp.MAD()], ids=repr)
def test_a_fixed_rate_has_no_risk_to_share(recent, rate, risk):
    cash = pd.Series((1 + rate) ** np.arange(501)).pct_change()[1:].to_numpy()
    with pytest.raises(fp.DataError, match=r"no risk to share out: a portfolio \(long 'cash'\)"):
        fp.optimize(recent.assign(cash=cash), fp.RiskBudget(risk))


def test_an_error_under_a_volatility_target_names_only_the_users_rules(recent):
    rules = [fp.VolatilityTarget(0.002), fp.Turnover(0.05)]
    with pytest.raises(fp.InfeasibleError, match=r"VolatilityTarget falls short") as caught:
        fp.optimize(recent, fp.EqualWeight(), constraints=rules, holdings=0.05)
    assert "Turnover(limit=0.05)" in str(caught.value)
    assert "RiskCap" not in str(caught.value)
    assert "Budget" not in str(caught.value)


def test_one_number_is_the_holding_of_every_asset(recent):
    best = fp.optimize(recent, fp.HRP(), constraints=fp.Turnover(0.1), holdings=0.05)
    assert (best.weights - 0.05).abs().sum() == pytest.approx(0.1)

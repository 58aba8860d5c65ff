"""Soft constraints, against CVXPY, against their hard forms, and in the books of a backtest."""

import cvxpy as cp
import numpy as np
import pytest

import fastport as fp
from tests.optimization.test_pinned import HELD, RETURNS
from tests.support.textbook import MEASURES, SQUARED, Sample, _solve
from tests.support.trees import CLARABEL, Textbook, random_tree

ROWS = 100 * RETURNS.to_numpy()
CVAR = MEASURES["cvar"]
# The rule, and its breaches in CVXPY from the weights and from what gives a risk.
RULES = {
    "bounds": (fp.Bounds(0.2, 0.27), lambda w, risk: cp.sum(cp.pos(0.2 - w) + cp.pos(w - 0.27))),
    "budget": (fp.Budget(0.5), lambda w, risk: cp.abs(cp.sum(w) - 0.5)),
    "group": (fp.Group([1, 2], 0.7, 0.8), lambda w, risk: cp.pos(cp.abs(w[1] + w[2] - 0.75) - 0.05)),
    "linear": (fp.Linear([0, 3, 0, 1], 1.5), lambda w, risk: cp.pos(1.5 - 3 * w[1] - w[3])),
    "leverage": (fp.Leverage(0.9), lambda w, risk: cp.pos(cp.norm1(w) - 0.9)),
    "turnover": (fp.Turnover(0.05), lambda w, risk: cp.pos(cp.norm1(w - HELD) - 0.05)),
    "trades": (fp.TradeBounds(-0.02, 0.02), lambda w, risk: cp.sum(cp.pos(cp.abs(w - HELD) - 0.02))),
    "mad": (fp.RiskCap(fp.MAD(), 0.3), lambda w, risk: cp.pos(risk("mad") - 0.3)),
    "cvar": (fp.RiskCap(CVAR, 0.5), lambda w, risk: cp.pos(risk("cvar") - 0.5)),
    "variance": (fp.RiskCap(fp.Variance(), 0.2), lambda w, risk: cp.pos(risk("variance") - 0.2)),
    "volatility": (fp.RiskCap(fp.Volatility(), 0.4), lambda w, risk: cp.pos(risk("volatility") - 0.4)),
    "tracking": (
        fp.TrackingError(0.25, 0.05),
        lambda w, risk: cp.pos(Sample(ROWS, None).volatility(w - 0.25) - 0.05),
    ),
    "cdar": (fp.RiskCap(fp.CDaR(0.9), 0.5), lambda w, risk: cp.pos(risk("cdar") - 0.5)),
}
OBJECTIVES = {
    "variance": (fp.MinRisk(fp.Variance()), 1.0, 0.0),
    "volatility": (fp.MinRisk(fp.Volatility()), 1.0, 0.0),
    "cvar": (fp.MinRisk(CVAR), 1.0, 0.0),
    "semivariance": (fp.MaxUtility(fp.SemiVariance(), 0.4), 0.4, 1.0),
    "worst": (fp.MaxUtility(fp.WorstLoss(), 0.1), 0.1, 1.0),
}


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("measure", OBJECTIVES)
def test_the_objective_loses_the_price_of_each_breach(name, measure):
    (rule, breach), (objective, aversion, reward) = RULES[name], OBJECTIVES[measure]
    sample, w, limits, price = Sample(ROWS, None), cp.Variable(4), [], cp.Parameter(nonneg=True)
    shift = -0.01 * cp.norm1(w - HELD)

    def risk(kind):
        return sample.risk(kind, w, shift, limits) ** (2 if kind in SQUARED else 1)

    loss = aversion * risk(measure) - reward * (sample.mean @ w + shift) + price * breach(w, risk)
    limits += [w >= 0] * (name != "bounds") + [cp.sum(w) == 1] * (name != "budget")
    for price.value, solver in ((0.25, "auto"), (0.6, "cvxopt"), (50.0, "auto")):
        soft = fp.Soft(rule, price.value)
        best = fp.optimize(ROWS, objective, constraints=soft, holdings=HELD, costs=0.01, solver=solver)
        ours = aversion * best.risk - reward * best.expected_return + soft.price * best.breaches["size"].sum()
        assert ours == pytest.approx(_solve(loss, limits), rel=1e-6, abs=1e-6)
        assert set(best.breaches["constraint"]) <= {type(rule).__name__}


@pytest.mark.parametrize("forecast", [RETURNS, random_tree([6, 5], 4, size=0.005)], ids=["table", "tree"])
@pytest.mark.parametrize("rule", [fp.Bounds(0.15), fp.Turnover(0.1), fp.Linear([0, 1, 2, 3], 1.4)], ids=repr)
def test_a_high_price_gives_the_hard_rule_and_a_low_one_none(forecast, rule):
    def solved(*rules):
        return fp.optimize(
            forecast, fp.MinRisk(fp.Variance()), constraints=[fp.Bounds(0), *rules], holdings=HELD
        )

    dear, cheap = solved(fp.Soft(rule, 0.1)), solved(fp.Soft(rule, 1e-12))
    assert dear.risk == pytest.approx(solved(rule).risk, rel=1e-4)
    assert cheap.risk == pytest.approx(solved().risk, rel=1e-4)
    assert dear.risk > 1.01 * cheap.risk
    assert dear.breaches.empty
    assert f"breaches={len(cheap.breaches)}" in repr(cheap)


def test_a_rule_that_cannot_hold_is_breached_and_has_its_own_price():
    best = fp.optimize(RETURNS, fp.MinRisk(CVAR), constraints=fp.Soft(fp.Bounds(upper=0.2), 1.0))
    assert best.breaches.to_numpy().tolist() == [
        ["Bounds", "A", "upper", pytest.approx(0.4), 0.2, pytest.approx(0.2)]
    ]
    assert best.shadow_prices.set_index("name")["price"]["A"] == pytest.approx(1.0)


@pytest.mark.parametrize(
    "objective", [fp.MinRisk(CVAR), fp.MaxUtility(fp.Variance(), 2), fp.MaxExpectedUtility()], ids=repr
)
def test_on_a_tree_breaches_count_by_their_probability(objective):
    tree = random_tree([4, 5], 4)
    book = Textbook(tree, np.array(HELD), 0.002, 0.002, [])
    loss, traders = book.loss(objective), np.flatnonzero(~book.leaves)
    over = cp.pos(book.held[traders] - 0.3 * book.after[traders][:, None] @ np.ones((1, 4)))
    loss += 0.004 * book.masses[traders] @ cp.sum(over, axis=1) + 0.3 * cp.pos(book.risk(fp.MAD()) - 0.01)
    least = cp.Problem(cp.Minimize(loss), book.constraints).solve(**CLARABEL)
    rules = [fp.Soft(fp.Bounds(upper=0.3), 0.004), fp.Soft(fp.RiskCap(fp.MAD(), 0.01), 0.3)]
    best = fp.optimize(tree, objective, constraints=rules, holdings=HELD, costs=0.002)
    assert abs(best.objective) == pytest.approx(abs(least), abs=1e-7)
    weights = best.holdings[traders] / best.nodes["wealth"].to_numpy()[traders, None]
    listed = best.breaches[best.breaches["constraint"] == "Bounds"]
    assert sorted(zip(listed.index, listed["name"], strict=True)) == list(
        map(tuple, np.argwhere(weights > 0.30001))
    )
    assert len(listed)


def test_a_frontier_keeps_its_floors_under_a_soft_rule():
    rule = fp.Soft(fp.Bounds(0.0, 0.3), 0.002)
    found = fp.frontier(RETURNS, CVAR, points=5, constraints=[fp.Bounds(0.0), rule])
    assert np.diff(found.expected_return) == pytest.approx(np.diff(found.expected_return)[0])
    for point in found:
        alone = fp.optimize(
            RETURNS, fp.MinRisk(CVAR, point.expected_return - 1e-13), constraints=[fp.Bounds(0.0), rule]
        )
        assert point.risk == pytest.approx(alone.risk)
    assert found[-1].breaches["size"].tolist() == pytest.approx([0.7])


@pytest.mark.filterwarnings("ignore::fastport.DataWarning")
def test_a_backtest_and_a_live_run_list_the_breaches_in_their_books():
    prices = fp.load_sample("stocks").iloc[-330:, :8].copy()
    prices.iloc[280:284, 0] = prices.iloc[300:, 1] = np.nan
    rules = [fp.Bounds(0.0), fp.Soft(fp.Bounds(upper=0.2), 0.002), fp.Soft(fp.Turnover(0.01), 2e-4)]
    strategy = fp.Strategy(fp.MinRisk(CVAR), constraints=rules)
    result = fp.backtest(prices, strategy, window=250)
    returns = fp.to_returns(prices[:280])
    first = fp.optimize(returns[:250], strategy.objective, constraints=rules[:2])
    np.testing.assert_allclose(result.weights.iloc[0], first.weights, atol=1e-9)
    bounds, turnover = (result.breaches.query("constraint == @kind") for kind in ("Bounds", "Turnover"))
    assert bounds["size"].sum() == pytest.approx((result.weights - 0.2).clip(lower=0).sum().sum(), rel=1e-3)
    assert len(turnover)
    assert set(result.breaches["cause"]) == {"soft"}
    assert "largest_breach" not in result.summary().index
    assert result.failures.empty
    live = fp.Live(prices[:251], strategy, window=250)
    for time, row in prices[251:].iterrows():
        live.update(row, time)
    assert live.breaches["size"].tolist() == pytest.approx(result.breaches["size"].tolist())


def test_a_soft_overlay_takes_no_money_in_the_books():
    overlay, prices = fp.Overlay(["D"], 0.3, 0.4), (1 + RETURNS).cumprod()
    hard, soft = (
        fp.backtest(
            prices,
            fp.Strategy(fp.MinRisk(CVAR), constraints=rule),
            window=60,
            costs=fp.Charges(borrowing=1e-3),
        )
        for rule in (overlay, fp.Soft(overlay, 10.0))
    )
    np.testing.assert_allclose(soft.wealth, hard.wealth)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fp.Soft(fp.MaxHoldings(2), 1), "whole numbers"),
        (lambda: fp.Soft(fp.RiskFree(0), 1), "must be a limit"),
        (lambda: fp.Soft(fp.VolatilityTarget(1), 1), "must be a limit"),
        (lambda: fp.Soft(fp.Soft(fp.Turnover(1), 1), 1), "must be a limit"),
        (lambda: fp.Soft(fp.Turnover(1), 0), "Soft's price"),
        (lambda: fp.Strategy(fp.MaxRatio(), constraints=fp.Soft(fp.Turnover(1), 1)), "MaxRatio"),
        (lambda: fp.Strategy(fp.RiskBudget(), constraints=fp.Soft(fp.Turnover(1), 1)), "RiskBudget"),
        (lambda: fp.Strategy(fp.HRP(), constraints=fp.Soft(fp.Turnover(1), 1)), "HRP"),
        (
            lambda: fp.Strategy(
                fp.MinRisk(CVAR), constraints=[fp.Soft(fp.Turnover(1), 1), fp.VolatilityTarget(1)]
            ),
            "cannot go with VolatilityTarget",
        ),
    ],
)
def test_what_cannot_be_soft_is_refused(make, message):
    with pytest.raises(fp.DataError, match=message):
        make()


def test_a_price_too_low_to_hold_the_weights_is_explained():
    with pytest.raises(fp.UnboundedError, match="Soft"):
        fp.optimize(RETURNS, fp.MaxReturn(CVAR), constraints=fp.Soft(fp.Bounds(0.0), 1e-6))

"""Overlays, targets, whole numbers and costs; and the rules that are named when they conflict."""

import itertools
import math

import highspy
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import fastport as fp

CVAR = fp.CVaR(0.9)
HELD = pd.Series([0.1, 0.2, 0.3, 0.4], list("ABCD"))


@pytest.fixture(scope="module")
def seven(stocks):
    return fp.to_returns(stocks).iloc[-150:, 5:12]


def test_an_overlay_sits_outside_the_budget(returns, solver):
    """Ahsant and Hakim (2018), eq. 3.2.4, against the same limits written as groups."""
    returns = returns.assign(FX=0.001 - 0.5 * returns["A"], EU=0.002 - 0.3 * returns["D"])
    objective = fp.MaxUtility(fp.Variance(), 20)
    best = fp.optimize(returns, objective, constraints=fp.Overlay(["FX", "EU"], upper=0.4), solver=solver)
    groups = [fp.Budget(lower=0), fp.Group(list("ABCD"), 1, 1), fp.Group(["FX", "EU"], upper=0.4)]
    assert_allclose(best.weights, fp.optimize(returns, objective, constraints=groups).weights, atol=1e-7)
    assert (best.weights[:4].sum(), best.weights.sum()) == pytest.approx((1, 1.4))
    cash = [fp.Overlay(["FX", "EU"], upper=0.4), fp.RiskFree(0.01)]
    rich = fp.optimize(returns, objective, constraints=cash, solver=solver)
    assert rich.expected_return == pytest.approx(0.01 + returns.mean()[4:] @ rich.weights[4:])


def test_each_side_of_a_long_short_book_has_its_limit(returns, solver):
    greatest, order = fp.MaxReturn(CVAR), returns.mean().sort_values().index
    for rule, short in [
        (fp.Leverage(1.6), 0.3),
        (fp.Leverage(long=1.2), 0.2),
        (fp.Leverage(9, short=0.1), 0.1),
    ]:
        best = fp.optimize(returns, greatest, constraints=[fp.Bounds(-math.inf), rule], solver=solver)
        assert_allclose(best.weights[order], [-short, 0, 0, 1 + short], atol=1e-7)
    assert fp.optimize(returns, greatest, constraints=fp.Leverage(2)).weights.min() == 0


@pytest.mark.parametrize("objective", [fp.RiskBudget(), fp.MaxRatio(CVAR), fp.MinRisk(CVAR)], ids=repr)
def test_a_volatility_target_scales_the_optimum(returns, objective):
    mix = fp.optimize(returns, objective).weights
    volatility = fp.Volatility().value(returns, mix)
    for target, leverage, factor in [(0.5, 1, 0.5), (2, 1, 1), (2, 1.5, 1.5), (2, 3, 2)]:
        rules = [fp.VolatilityTarget(target * volatility, leverage), fp.RiskFree(1e-4)]
        best = fp.optimize(returns, objective, constraints=rules)
        assert_allclose(best.weights, factor * mix, atol=1e-7)
        assert best.expected_return == pytest.approx(factor * returns.mean() @ mix + 1e-4 * (1 - factor))


def test_scaled_weights_keep_the_other_rules(returns):
    rules = [fp.VolatilityTarget(0.01, 3), fp.Bounds(0, 0.6)]
    best = fp.optimize(returns, fp.InverseVolatility(), constraints=rules)
    assert best.weights.max() == pytest.approx(0.6)
    assert best.weights.sum() > 1
    assert best.risk <= 0.01 + 1e-11
    slow = fp.optimize(
        returns, fp.InverseVolatility(), constraints=[*rules, fp.Turnover(0.1)], holdings=HELD / 2
    )
    assert (slow.weights - HELD / 2).abs().sum() == pytest.approx(0.1)


def subsets(returns, sizes):
    return [list(names) for size in sizes for names in itertools.combinations(returns.columns, size)]


@pytest.mark.parametrize(
    ("objective", "lower", "loss"),
    [
        (fp.MinRisk(CVAR), 0, lambda best: best.risk),
        (fp.MinRisk(fp.MAD()), -1, lambda best: best.risk),
        (fp.MaxUtility(fp.CDaR(0.9), 0.05), 0, lambda best: 0.05 * best.risk - best.expected_return),
        (fp.MaxRatio(CVAR, -0.002), 0, lambda best: -(best.expected_return + 0.002) / best.risk),
    ],
)
def test_the_most_holdings_equals_trying_every_subset(seven, objective, lower, loss):
    bounds = fp.Bounds(lower, 0.7)
    best = fp.optimize(seven, objective, constraints=[bounds, fp.MaxHoldings(2)])
    tried = [loss(fp.optimize(seven[names], objective, constraints=bounds)) for names in subsets(seven, [2])]
    assert loss(best) == pytest.approx(min(tried), rel=1e-8)
    assert (np.count_nonzero(best.weights), best.solver, best.gap < 1e-7) == (2, "highs", True)


def test_a_least_position_equals_trying_every_choice_of_sides(seven):
    returns, tried = seven.iloc[:, :4], []
    for sides in itertools.product([(-1, -0.25), (0, 0), (0.25, 1)], repeat=4):
        lower, upper = np.transpose(sides)
        if lower.sum() <= 1 <= upper.sum():
            tried.append(fp.optimize(returns, fp.MinRisk(CVAR), constraints=fp.Bounds(lower, upper)).risk)
    best = fp.optimize(returns, fp.MinRisk(CVAR), constraints=[fp.Bounds(-1, 1), fp.MinPosition(0.25)])
    assert best.risk == pytest.approx(min(tried), rel=1e-9)
    assert min(tried) > fp.optimize(returns, fp.MinRisk(CVAR), constraints=fp.Bounds(-1, 1)).risk
    assert ((best.weights == 0) | (best.weights.abs() >= 0.25 - 1e-12)).all()


def test_a_fixed_charge_equals_trying_every_set_of_trades(returns):
    tried = []
    for names in subsets(returns, range(5)):
        still = HELD.drop(names)
        rule = [fp.Bounds(still, still)] if len(still) else []
        found = fp.optimize(returns, fp.MinRisk(CVAR), constraints=rule, holdings=HELD, costs=0.001)
        tried.append((found.risk + 0.001 * len(names), len(names)))
    best = fp.optimize(returns, fp.MinRisk(CVAR), holdings=HELD, costs=fp.Costs(0.001, 0.001, fixed=0.001))
    assert (best.risk, np.count_nonzero(best.weights - HELD)) == pytest.approx(min(tried))
    assert 0 < min(tried)[1] < 4


def test_a_search_that_runs_out_of_time_says_so():
    returns = 0.01 * np.random.default_rng(0).normal(size=(150, 60))
    options = {"constraints": fp.MaxHoldings(12)}
    with pytest.warns(fp.FitWarning, match="stopped at time_limit=1 seconds"):
        best = fp.optimize(returns, fp.MinRisk(fp.MAD()), time_limit=1, **options)
    assert best.gap > 1e-4
    assert np.count_nonzero(best.weights) <= 12
    with pytest.raises(fp.SolverError, match="found no portfolio in time_limit"):
        fp.optimize(returns, fp.MinRisk(fp.MAD()), time_limit=1e-9, **options)


def test_costs_from_the_budget_equal_the_thesis_program(returns, solver):
    """Ahsant and Hakim (2018), eq. 2.4.4, in purchases and sales, with a cap on fractions of what is left."""
    buy, sell, rows, held = 0.002, 0.003, returns.to_numpy(), HELD.to_numpy()
    change, cost = np.hstack([np.eye(4), -np.eye(4)]), np.repeat([buy, sell], 4)
    tail = np.hstack([cost - rows @ change, -np.ones((119, 1)), -np.eye(119)])
    bounds = np.pad(np.vstack([change + 0.45 * cost, -change]), ((0, 0), (0, 120)))
    theirs = linprog(
        np.concatenate([np.zeros(8), [1], np.full(119, 1 / 11.9)]),
        np.vstack([tail, bounds]),
        np.concatenate([rows @ held, 0.45 - held, held]),
        [np.pad(change.sum(axis=0) + cost, (0, 120))],
        [0],
        [(0, None)] * 8 + [(None, None)] + [(0, None)] * 119,
    )
    options = {"constraints": fp.Bounds(0, 0.45), "holdings": HELD, "solver": solver}
    best = fp.optimize(returns, fp.MinRisk(CVAR), costs=fp.Costs(buy, sell, from_budget=True), **options)
    amounts = held + change @ theirs.x[:8]
    assert (best.risk, best.cost) == pytest.approx((theirs.fun, cost @ theirs.x[:8]), abs=1e-8)
    assert_allclose(best.weights, amounts / amounts.sum(), atol=1e-6)
    assert best.weights.max() == pytest.approx(0.45)


@pytest.mark.parametrize("impact", [0.0, 0.05])
def test_a_measure_of_spread_does_not_burn_money_to_shrink(returns, impact, solver):
    costs = fp.Costs(0.01, 0.01, impact=impact, from_budget=True)
    best = fp.optimize(returns, fp.MinRisk(fp.Variance()), holdings=HELD, costs=costs, solver=solver)
    assert_allclose(best.weights, fp.optimize(returns, fp.MinRisk(fp.Variance())).weights, atol=1e-6)
    trades = best.weights * (1 - best.cost) - HELD
    assert best.cost == pytest.approx(0.01 * trades.abs().sum() + impact * trades @ trades, rel=1e-9)
    assert best.gap is None


@pytest.mark.parametrize("objective", [fp.MinRisk(CVAR), fp.RiskBudget()], ids=repr)
def test_holdings_in_money_cannot_pay_for_their_trades(returns, objective):
    with pytest.raises(fp.InfeasibleError, match="cost all the wealth.*as fractions"):
        fp.optimize(returns, objective, holdings=1e6 * HELD, costs=fp.Costs(0.01, 0.01, from_budget=True))


def test_cash_of_one_buys_what_the_ledger_says(returns):
    best = fp.optimize(returns, fp.MinRisk(CVAR), costs=fp.Costs(0.01, from_budget=True))
    assert 1 - best.cost == pytest.approx(1 / 1.01)


def test_a_spread_sees_costs_only_through_its_penalty(returns, solver):
    options = {"holdings": HELD, "costs": 0.01, "solver": solver}
    blind = fp.optimize(returns, fp.MinRisk(fp.Variance()), **options)
    assert_allclose(blind.weights, fp.optimize(returns, fp.MinRisk(fp.Variance())).weights, atol=1e-7)
    assert blind.expected_return == pytest.approx(returns.mean() @ blind.weights - blind.cost)
    flat = returns - returns.mean()  # with no mean, utility is the same trade-off
    wary = fp.optimize(flat, fp.MinRisk(fp.Variance(), cost_aversion=0.004), **options)
    assert_allclose(
        wary.weights, fp.optimize(flat, fp.MaxUtility(fp.Variance(), 250), **options).weights, atol=1e-7
    )
    assert 0 < wary.cost < blind.cost


def test_a_backtest_optimises_from_its_drifted_holdings(prices, returns):
    rules = [fp.Turnover(0.05), fp.TradeBounds(-0.02, 0.02)]
    for objective, constraints in [(fp.MinRisk(CVAR), rules[0]), (fp.MaxUtility(fp.Variance(), 30), rules)]:
        options = {"constraints": constraints, "costs": fp.Costs(2e-4, 1e-4)}
        weights = fp.backtest(prices, fp.Strategy(objective, **options), window=60).weights
        assert_allclose(
            weights.iloc[0], fp.optimize(returns[:60], objective, costs=options["costs"]).weights, atol=1e-9
        )
        for k in range(1, len(weights)):
            grown = weights.iloc[k - 1] * (1 + returns.iloc[59 + k])
            alone = fp.optimize(returns[k : 60 + k], objective, holdings=grown / grown.sum(), **options)
            assert_allclose(weights.iloc[k], alone.weights, atol=1e-8)


def test_every_order_before_the_first_fill_is_a_first_purchase(prices):
    strategy = fp.Strategy(fp.MinRisk(CVAR), constraints=fp.Turnover(0.01))
    assert_allclose(fp.backtest(prices, strategy, window=60, lag=3).weights.sum(axis=1), 1)


@pytest.mark.parametrize(
    "objective", [fp.MinRisk(fp.MAD()), fp.MaxRatio(CVAR, -0.01), fp.RiskBudget(), fp.EqualWeight()], ids=repr
)
@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            [fp.Leverage(3), fp.Bounds(upper={"D": 0.1}), fp.Group(["A"], upper=0.9), fp.Turnover(0.5)],
            r"^Bounds\(upper=\{'D': 0.1\}\), the default Budget\(1.0\) and Turnover\(limit=0.5\) cannot hold "
            "together: Turnover falls short by 0.1\\.",
        ),
        (
            [fp.TradeBounds(upper=0.05), fp.Group(["A"], lower=0.3)],
            r"^Group\(\['A'\], lower=0.3\) and TradeBounds\(upper=0.05\) cannot.* by 0.15\.",
        ),
        (  # buying 0.2 of A takes selling as much, but only because of the budget
            [fp.Group(["A"], lower=0.3), fp.Turnover(0.1)],
            r"^Group.* and Turnover.* short by 0.1\. Other rules add to that: loosen it by 0.3,",
        ),
        ([fp.Leverage(0.8)], r"^the default Budget\(1.0\) and Leverage\(gross=0.8\).* by 0.2\."),
        ([fp.Bounds(0, 0.2), fp.Turnover(1)], r"^Bounds.* and the default Budget.* 0.2 in weight"),
    ],
)
def test_a_conflict_names_no_more_rules_than_it_needs(returns, objective, rules, message, solver):
    with pytest.raises(fp.InfeasibleError, match=message):
        fp.optimize(returns, objective, constraints=rules, holdings=HELD, solver=solver)


@pytest.mark.parametrize("risk", [fp.Variance(), CVAR, fp.CDaR(), fp.EVaR(0.9)], ids=repr)
def test_a_cap_out_of_reach_says_by_how_much(returns, risk, solver):
    least = fp.optimize(returns, fp.MinRisk(risk)).risk
    with pytest.raises(fp.InfeasibleError, match="Budget.* and RiskCap") as caught:
        fp.optimize(returns, fp.MinRisk(fp.MAD()), constraints=fp.RiskCap(risk, 0.5 * least), solver=solver)
    assert float(str(caught.value).split("short by ")[1].split(". ")[0]) == pytest.approx(
        0.5 * least, rel=1e-4
    )


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ([fp.Bounds(0, 0.3), fp.MaxHoldings(2)], r"Bounds.*Budget.* and MaxHoldings\(count=2\).* by 2\."),
        ([fp.Bounds(0, 0.4), fp.MinPosition(0.4)], r"Bounds.*Budget.* and MinPosition\(0.4\).* by 0.0666667"),
    ],
)
def test_whole_numbers_in_conflict(returns, rules, message):
    with pytest.raises(fp.InfeasibleError, match=message):
        fp.optimize(returns, fp.MinRisk(CVAR), constraints=rules)


@pytest.mark.parametrize(
    ("objective", "rules", "value"),
    [
        (fp.MinRisk(CVAR, fp.RiskLevel(0.5)), [fp.Turnover(1.5)], lambda best: best.risk),
        (fp.MinRisk(fp.MAD()), [fp.Budget(1000)], lambda best: best.risk),
        (fp.MinRisk(fp.Volatility(), 0.0), [fp.Bounds(-0.2)], lambda best: best.risk**2),
        (fp.MaxReturn(fp.CDaR(), 0.06), [fp.MaxHoldings(2)], lambda best: -best.expected_return),
        (fp.MaxUtility(fp.Variance(), 9), [], lambda best: 9 * best.risk - best.expected_return),
    ],
)
def test_highs_reads_an_mps_file_back_to_the_same_optimum(returns, tmp_path, objective, rules, value):
    returns = returns.rename(columns={"A": "a b\nROWS é"})
    options = {"constraints": rules, "holdings": HELD.to_numpy(), "costs": fp.Costs(1e-4, 2e-4)}
    factor = fp.write_mps(path := tmp_path / "problem.mps", returns, objective, **options)
    best, highs = fp.optimize(returns, objective, **options), highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    unit = float(path.read_text().splitlines()[2].removeprefix("* weight unit "))
    columns = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    assert factor * highs.getObjectiveValue() == pytest.approx(value(best), rel=1e-6)
    assert_allclose([columns[f"w{j}"] for j in range(4)], best.weights / unit, atol=1e-5)
    assert list(tmp_path.iterdir()) == [path]


def test_an_export_that_cannot_work_leaves_the_old_file(returns, tmp_path):
    (path := tmp_path / "problem.mps").write_text("old")
    unlimited = [fp.Bounds(-math.inf), fp.MaxHoldings(2)]
    for where, objective, rules, message in [
        (path, fp.MinRisk(fp.EVaR(0.9)), None, "this problem is neither"),
        (path, fp.MaxRatio(), None, "Only MinRisk, MaxReturn and MaxUtility"),
        (path, fp.MinRisk(CVAR), unlimited, "finite Bounds"),
        (tmp_path / "no" / "p.mps", fp.MinRisk(CVAR), None, "Cannot write"),
        (tmp_path, fp.MinRisk(CVAR), None, "Cannot write"),
    ]:
        with pytest.raises(fp.DataError, match=message):
            fp.write_mps(where, returns, objective, constraints=rules)
    assert path.read_text() == "old"


def test_whole_shares_by_hand():
    found = fp.whole_shares(
        {"A": 0.5, "B": 0.3, "C": 0.2}, pd.Series({"Z": 1, "C": 110, "B": 70, "A": 30}), 1000
    )
    assert (found.shares.to_dict(), found.cash) == ({"A": 16, "B": 4, "C": 2}, 20)
    assert_allclose(found.weights, [0.48, 0.28, 0.22])
    assert fp.whole_shares([0.3, 0.7], [0.1, 0.7], 1).shares.tolist() == [3, 1]  # 0.3 / 0.1 is below 3
    with pytest.raises(fp.DataError, match="prices has no value for 'A'"):
        fp.whole_shares({"A": 1.0}, pd.Series({("Close", "A"): 10.0, ("Volume", "A"): 1e6}), 1000)


def test_whole_shares_stay_within_a_lot_and_within_the_money():
    rng = np.random.default_rng(0)
    for _ in range(200):
        weights, prices, lots = rng.normal(0.1, 0.2, 9), rng.uniform(1, 300, 9), rng.choice([1, 10], 9)
        found = fp.whole_shares(weights, prices, 1e5, lot=lots)
        assert (np.abs(found.shares * prices - 1e5 * weights) < lots * prices).all()
        assert not (found.shares % lots).any()
        assert found.cash == pytest.approx(1e5 - found.shares @ prices)
        assert found.cash >= 1e5 * (1 - weights.sum()) - 1e-6


def least(returns, **options):
    return fp.optimize(returns, fp.MinRisk(CVAR), **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: fp.Strategy(fp.MinRisk(fp.Variance()), constraints=fp.MaxHoldings(2)), "needs a linear"),
        (
            lambda r: fp.Strategy(fp.RiskBudget(CVAR), constraints=fp.MinPosition(0.1)),
            "RiskBudget.* not linear",
        ),
        (lambda r: fp.Strategy(fp.MaxRatio(), costs=fp.Costs(fixed=1e-4)), "A fixed charge needs a linear"),
        (lambda r: least(r, costs=fp.Costs(fixed=1e-4, impact=1)), "impact is not linear"),
        (
            lambda r: least(r, constraints=[fp.MaxHoldings(2), fp.TrackingError(HELD, 1)]),
            "TrackingError.* not",
        ),
        (lambda r: least(r, constraints=fp.MaxHoldings(2), solver="cvxopt"), "CVXOPT lacks"),
        (lambda r: least(r, constraints=fp.Turnover(0.1)), "needs holdings="),
        (lambda r: least(r, holdings={"Z": 1}), "holdings names 'Z'"),
        (lambda r: least(r, holdings=[0.25]), "holdings has 1 values for"),
        (lambda r: least(r, holdings=HELD * np.nan), r"holdings\['A'\] must be a finite"),
        (lambda r: least(r, constraints=[fp.RiskFree(0), fp.RiskFree(0)]), "more than one RiskFree"),
        (lambda r: least(r, constraints=fp.Overlay(r.columns)), "names every asset"),
        (lambda r: least(np.eye(3, 3100), costs=0.001), "more than 6,000 variables"),
        (lambda r: least(np.eye(3, 3100), constraints=fp.MaxHoldings(2)), "more than 6,000 variables"),
        (lambda r: least(r, time_limit=0), "time_limit must be above 0"),
        (lambda r: fp.Budget((0.9, 1)), "give lower= and upper="),
        (lambda r: fp.Budget(1, upper=1), "Give one of them"),
        (lambda r: fp.Linear([0, 0], upper=1), "all 0"),
        (lambda r: fp.Linear([1, 2]), "limits nothing"),
        (lambda r: fp.Leverage(), "limits nothing"),
        (lambda r: fp.Turnover(-1), "at least 0"),
        (lambda r: fp.RiskCap(fp.VaR(), 0.1), "not convex"),
        (lambda r: fp.MaxHoldings(2.5), "whole number"),
        (lambda r: fp.VolatilityTarget(0), "above 0"),
        (lambda r: fp.Costs(impact=-1), "at least 0"),
        (lambda r: fp.whole_shares(HELD, HELD - 0.1, 100), "0 for 'A'.*positive price"),
        (lambda r: fp.whole_shares(HELD, HELD[1:], 100), "no value for 'A'"),
        (lambda r: fp.whole_shares(HELD, HELD, 100, lot=0.5), "whole number of shares"),
        (lambda r: fp.whole_shares(HELD, HELD, 1e30), "Check its unit"),
    ],
)
def test_bad_arguments(returns, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(returns)


@pytest.mark.parametrize(
    "objective",
    [fp.MinRisk(fp.EVaR(0.9)), fp.MaxRatio(fp.SemiVariance(), -0.01), fp.MinRisk(fp.CDaR())],
    ids=repr,
)
def test_limits_that_can_only_just_be_met(seven, objective, solver):
    held, plain = np.full(7, 1 / 7), fp.optimize(seven, objective).weights
    for rules, weights in [
        ([fp.Leverage(1)], plain),
        ([fp.Bounds(-1), fp.Leverage(1)], plain),
        ([fp.Turnover(0)], held),
        ([fp.Bounds(0, 1 / 7)], held),
    ]:
        best = fp.optimize(seven, objective, constraints=rules, holdings=held, solver=solver)
        assert_allclose(best.weights, weights, atol=1e-5)

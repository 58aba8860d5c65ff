import math

import numpy as np
import pandas as pd
import pytest

import fastport as fp


@pytest.fixture(params=[fp.CVaR(0.9), fp.Variance()], ids=repr)
def best(request, returns, solver):
    def weights(*rules, data=returns, floor=None):
        return fp.optimize(data, fp.MinRisk(request.param, floor), constraints=rules, solver=solver).weights

    return weights


@pytest.fixture
def hedged(returns):
    """B is a multiple of A but for a little noise, so shorting it lowers the risk."""
    return returns.assign(B=2 * returns["A"] + 0.05 * returns["B"])


def test_an_asset_that_no_bound_names_stays_long_only(best, hedged):
    for rules in [(), [fp.Budget(1.0)], [fp.Bounds(upper=2.0)], [fp.Bounds({"C": -1.0})]]:
        assert best(*rules, data=hedged)["B"] >= 0
    assert best(fp.Bounds({"B": -0.3}), data=hedged)["B"] == pytest.approx(-0.3)


def test_bounds_intersect(best, hedged):
    weights = best(fp.Bounds(-1, 0.9), fp.Bounds(pd.Series({"D": 0.2, "B": -0.1}), [2, 2, 2, 2]), data=hedged)
    assert weights["A"] <= 0.9
    assert weights["B"] == pytest.approx(-0.1)
    assert weights["D"] >= 0.2


@pytest.mark.parametrize("total", [1e-9, 0.5, 1e9])
def test_a_budget_of_any_size_scales_the_weights(best, total):
    scaled = best(fp.Budget(total), fp.Bounds(0, 0.4 * total))
    np.testing.assert_allclose(scaled / total, best(fp.Bounds(0, 0.4)), atol=1e-6)


def test_groups_that_add_up_to_the_budget(best):
    weights = best(fp.Budget(1), fp.Group(["A", "C"], 0.4, 0.4), fp.Group(["D", "B"], 0.6, 0.6))
    assert [weights[["A", "C"]].sum(), weights[["B", "D"]].sum()] == pytest.approx([0.4, 0.6], abs=1e-9)


@pytest.mark.parametrize("bounds", [fp.Bounds(0, 0.25), fp.Bounds(0.25), fp.Bounds(0.25, 0.25)], ids=repr)
def test_rules_that_leave_one_portfolio(best, bounds):
    np.testing.assert_allclose(best(bounds), 0.25, atol=1e-9)


def test_distant_limits_are_as_good_as_none(best):
    np.testing.assert_allclose(
        best(fp.Bounds(-1e12, 1e12), floor=-1e30), best(fp.Bounds(-math.inf)), atol=1e-6
    )


def test_the_greatest_return_can_be_asked_for(best, returns):
    assert best(floor=returns.mean().max())[returns.mean().idxmax()] == pytest.approx(1, abs=1e-6)


WIDE = np.random.default_rng(0).normal(size=(50, 40))


@pytest.mark.parametrize(
    ("rules", "data", "message"),
    [
        (
            [fp.Bounds(0, 0.1)],
            WIDE[:, :5],
            r"Bounds\(lower=0.0, upper=0.1\) and the default Budget.* 0.5 in weight",
        ),
        (
            [fp.Group([j], lower=0.03) for j in range(40)],
            WIDE,
            r"^the long-only default, .*?Budget[^G]*(Group[^G]*){34}is 0.02 in weight.* by 0.2 in all",
        ),
        ([fp.Bounds(0, 0.249999)], WIDE[:, :4], "4e-06 in weight"),
        (
            [fp.Bounds({1: 0.5}), fp.Bounds(upper=0.3)],
            WIDE,
            r"upper=0.3.*lower=\{1: 0.5\}.*for column 1.* 0.2 in",
        ),
        ([fp.Budget(-1)], WIDE, r"long-only default and Budget\(total=-1.0\)"),
        ([fp.Budget(1), fp.Budget(0.9)], WIDE, r"total=1.0.*total=0.9.* 0.1 in"),
        ([fp.Group([0], 0.5, 0.4)], WIDE, r"^Group\(\[0\], lower=0.5, upper=0.4\) cannot hold: .* 0.1 in"),
    ],
)
@pytest.mark.parametrize("floor", [None, -1.0])
def test_a_conflict_names_its_rules_and_its_size(best, rules, data, message, floor):
    with pytest.raises(fp.InfeasibleError, match=message):
        best(*rules, data=data, floor=floor)


def test_a_rule_outside_the_conflict_is_not_blamed(best):
    with pytest.raises(fp.InfeasibleError, match=r"'A', 'B'.*\['C'\]") as caught:
        best(fp.Group(["D"], upper=0.5), fp.Group(["A", "B"], lower=0.8), fp.Group(["C"], lower=0.3))
    assert "'D'" not in str(caught.value)


@pytest.mark.parametrize("floor", [0.08, 1e99])
def test_a_floor_out_of_reach_gives_the_reach(best, returns, floor):
    reach = returns.mean().nlargest(2).mean()
    with pytest.raises(fp.InfeasibleError, match=f"min_return.*which is {reach:.6g}.*not per year"):
        best(fp.Bounds(0, 0.5), floor=floor)


def test_a_sure_gain_without_bounds_is_unbounded(returns, solver):
    returns = returns.assign(B=returns["A"] + 0.001)
    with pytest.raises(fp.UnboundedError, match="long 'B', short 'A'.*finite Bounds"):
        fp.optimize(returns, fp.MinRisk(fp.CVaR()), constraints=fp.Bounds(-math.inf), solver=solver)


def optimize(returns, **options):
    return fp.optimize(returns, fp.MinRisk(fp.Variance()), **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: optimize(r, constraints=fp.Group(["A", "Z"], upper=0.5)), "Group names 'Z'"),
        (lambda r: optimize(r, constraints=fp.Group(["A", "A"], upper=0.5)), "repeats the label 'A'"),
        (
            lambda r: optimize(r.to_numpy(), constraints=fp.Bounds({"A": 0.1})),
            "no labels: use positions 0 to 3",
        ),
        (lambda r: optimize(r, constraints=fp.Bounds([0, 0])), "2 values for 4 assets"),
        (lambda r: optimize(r, constraints=[(0, 1)]), "constraints must be rules"),
        (lambda r: optimize(r, constraints=[fp.Budget()] * 5001), "limit is 5,000"),
        (lambda r: optimize(r, solver="glpk"), "'auto', 'cvxopt', 'highs'"),
        (lambda r: optimize(r[:1]), "at least 2 returns"),
        (lambda r: optimize(np.zeros((2, 5001))), "limit .* is 5,000"),
        (lambda r: fp.optimize(r, fp.CVaR()), "objective must be"),
        (lambda r: fp.MinRisk(fp.VaR()), "not convex"),
        (lambda r: fp.MinRisk(fp.CVaR), "risk must be a measure"),
        (lambda r: fp.MinRisk(fp.CVaR(), min_return=math.nan), "min_return"),
        (lambda r: fp.Bounds(), "limits nothing"),
        (lambda r: fp.Bounds(math.nan), "Bounds' lower"),
        (lambda r: fp.Bounds(math.inf), "nothing meets"),
        (lambda r: fp.Group("XOM", upper=0.1), "list of labels"),
        (lambda r: fp.Group([True, False], upper=0.1), "list of labels"),
        (lambda r: fp.Budget(math.inf), "finite"),
    ],
)
def test_bad_arguments(returns, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(returns)

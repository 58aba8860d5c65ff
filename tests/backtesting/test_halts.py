"""A strategy around assets that cannot be traded, or are absent; and prices that flatter a run."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastport as fp
from tests.support.books import assert_live_is_the_backtest

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")
VARIANCE, UTILITY, EVEN = fp.MinRisk(fp.Variance()), fp.MaxUtility(fp.Variance(), 5), fp.EqualWeight()


@pytest.fixture
def four(stocks):
    return stocks.iloc[:, :4]["2015":][:500].set_axis(list("ABCD"), axis=1)


def without(prices, rows, asset="A"):
    prices = prices.copy()
    prices.loc[prices.index[rows], asset] = np.nan
    return prices


def run(prices, objective, *constraints, window=60, **options):
    return fp.backtest(prices, fp.Strategy(objective, constraints=constraints), window=window, **options)


def listed(result):
    return set(result.breaches[["constraint", "cause"]].itertuples(index=False, name=None))


@pytest.mark.parametrize("closed", ["price", "volume"])
def test_a_neutral_book_stays_neutral_through_a_halt(four, closed):
    halt, volumes = slice(200, 204), four * 0 + 1e6
    volumes.iloc[halt, 0] = 0.0
    costs = fp.Charges(volumes=volumes, capital=1e6) if closed == "volume" else None
    prices = without(four, halt) if closed == "price" else four
    result = run(prices, UTILITY, fp.Budget(0), fp.Bounds(-0.3, 0.3), window=5, costs=costs)
    assert_allclose(result.holdings.sum(axis=1), 0, atol=1e-12)
    assert not result.trades.loc[four.index[halt], "A"].any()
    assert result.holdings.loc[four.index[halt], "A"].abs().min() > 0.1
    assert_allclose(result.weights.loc[four.index[halt]], result.holdings.loc[four.index[halt]], atol=1e-12)


SOLVED = [
    VARIANCE,
    fp.MinRisk(fp.CVaR()),
    UTILITY,
    fp.MaxRatio(risk_free=-0.01),
    fp.RiskBudget(),
    fp.MaxDiversification(),
]


@pytest.mark.parametrize(
    "objective", [*SOLVED, fp.MinRisk(fp.EVaR()), fp.MaxReturn(fp.MAD(), 0.02)], ids=repr
)
def test_the_rest_is_the_optimum_around_a_halted_asset(four, objective):
    prices = without(four[:70], slice(66, 69), "C")
    result = run(prices, objective, fp.Bounds(0.05, 0.6))
    held = result.holdings.iloc[7]
    ends = ([0.05, 0.05, held["C"], 0.05], [0.6, 0.6, held["C"], 0.6])
    best = fp.optimize(prices.ffill().pct_change()[8:68], objective, constraints=fp.Bounds(*ends))
    assert_allclose(held, best.weights, atol=1e-5)


@pytest.mark.parametrize("objective", [EVEN, fp.InverseVolatility(), fp.HRP()], ids=repr)
def test_a_formula_shares_what_is_left_in_its_own_proportions(four, objective):
    prices = without(four[:70], slice(66, 69), "C")
    held = run(prices, objective).holdings.iloc[7]
    free = fp.optimize(prices.ffill().pct_change()[8:68], objective).weights.drop("C")
    assert_allclose(held.drop("C"), free / free.sum() * (1 - held["C"]))


TREE = fp.ClusteredTree([6, 2], n_paths=99)


@pytest.mark.parametrize(
    "strategy",
    [
        fp.Strategy(
            fp.MinRisk(fp.CVaR(0.7)),
            model=TREE,
            constraints=[fp.Bounds(0.1), fp.Turnover(0.2), fp.RiskCap(fp.MAD(), 0.5)],
        ),
        fp.Strategy(fp.MaxWealth(), model=TREE, constraints=fp.Amounts(fp.Group(["A"], 0.1))),
        fp.Strategy(
            fp.MinRisk(fp.MAD()), constraints=[fp.MaxHoldings(3), fp.MinPosition(0.2), fp.Group(["A"], 0.2)]
        ),
        fp.Strategy(fp.RiskBudget(), constraints=[fp.Budget(lower=0, upper=1), fp.Bounds(0.05, 0.4)]),
        fp.Strategy(
            VARIANCE, constraints=fp.Bounds(0.1), solver="cvxopt", costs=fp.Costs(0.001, from_budget=True)
        ),
        fp.Strategy(
            VARIANCE, constraints=fp.Bounds(0.1), uncertainty=fp.Uncertainty(mean=fp.Box(relative=0.2))
        ),
    ],
)
@pytest.mark.parametrize("leave", ["sell", "freeze"])
def test_every_kind_of_problem_stays_invested_around_a_halt_and_a_delisting(four, strategy, leave):
    prices = without(without(four[:80], slice(62, 64), "B"), slice(68, None))
    result = fp.backtest(prices, strategy, window=60, gaps=fp.Gaps(leave, patience=3))
    assert_allclose(result.holdings.sum(axis=1), 1, atol=1e-7)
    assert not result.trades["B"][2:4].any()
    assert set(result.breaches["cause"]) <= {"halt", "forced sale", "absent asset"}


def test_a_volatility_target_is_met_around_a_halted_asset(four):
    prices = without(four[:70], slice(66, 69), "C")
    held = run(prices, EVEN, fp.VolatilityTarget(0.006), fp.Budget(lower=0, upper=1)).holdings
    cov = prices.ffill().pct_change()[8:68].cov()
    assert held["C"].iloc[7] == pytest.approx(held["C"].iloc[5], rel=0.02)
    assert 0.0058 < np.sqrt(held.iloc[7] @ cov @ held.iloc[7]) < 0.006 + 1e-8


@pytest.mark.parametrize("constraint", [fp.Turnover(0.02), fp.TradeBounds(-0.01, 0.01)])
@pytest.mark.parametrize("lag", [0, 2])
def test_a_forced_sale_is_reinvested_and_the_limit_on_trades_gives_just_that(four, constraint, lag):
    result = run(without(four, slice(200, None)), EVEN, constraint, lag=lag)
    (date,) = result.events.index
    row, sale = result.trades.index.get_loc(date), -result.trades.loc[date, "A"]
    bought = result.trades.iloc[row + lag].drop("A")
    assert sale > 0.2
    assert bought.abs().sum() == pytest.approx(sale, rel=0.03 * lag + 1e-7)
    assert result.holdings[date:][lag:].sum(axis=1).min() > 1 - 0.005 * lag - 1e-9
    large = result.breaches[result.breaches["size"] > 0.01]
    assert set(large["cause"]) == {"forced sale"}
    assert set(large.index) == set(result.trades.index[row : row + lag + 1])


def test_a_benchmark_is_scaled_over_the_assets_that_exist(four):
    late = without(four[:100], slice(0, 90))
    for theirs, ours in [
        ((VARIANCE, fp.TrackingError([0.25] * 4, 0.001)), (VARIANCE, fp.TrackingError([1 / 3] * 3, 0.001))),
        *[
            (
                [fp.MinRisk(fp.Variance(), fp.BenchmarkReturn(one))]
                for one in ([0.4, 0.3, 0.3, 0], [0.5, 0.5, 0])
            )
        ],
    ]:
        result = run(late, *theirs)
        assert_allclose(
            result.weights.drop(columns="A"), run(late.drop(columns="A"), *ours).weights, atol=1e-7
        )
        assert result.breaches.empty


@pytest.mark.parametrize(
    ("constraint", "size"),
    [
        (fp.Bounds({"A": 0.1}), 0.1),
        (fp.Group(["A"], lower=0.1), 0.1),
        (fp.Linear({"A": 5.0}, lower=0.5), 0.5),
    ],
)
@pytest.mark.parametrize("objective", [*SOLVED, EVEN], ids=repr)
def test_one_rule_serves_every_limit_that_a_late_listing_puts_out_of_reach(four, objective, constraint, size):
    late = without(four[:90], slice(0, 20))
    result = run(late, objective, constraint)
    assert_allclose(result.weights[:20], run(late, objective).weights[:20], atol=1e-6)
    assert result.holdings["A"][20:].min() > 0.1 - 1e-9
    assert result.breaches.index.equals(four.index[60:80])
    assert listed(result) == {(type(constraint).__name__, "absent asset")}
    assert_allclose(result.breaches["size"], size)


def test_limits_give_way_by_the_least_and_in_their_order(four):
    late = without(four[:70], slice(0, 65))
    capped = run(late, VARIANCE, fp.Bounds(0, 0.3))
    assert_allclose(capped.holdings, [[0, 0.3, 0.3, 0.3]] * 10)
    assert listed(capped) == {("Budget", "absent asset")}
    grouped = run(late, VARIANCE, fp.Bounds(0, 0.4), fp.Group(["A", "B"], lower=0.7))
    assert_allclose(grouped.holdings["B"], 0.4)
    assert_allclose(grouped.breaches["size"], 0.3)

    prices = without(four[:70], slice(64, 68))
    prices.iloc[63:, 0] *= 9  # which a decision every other bar cannot trim before the halt
    floored = run(prices, EVEN, fp.Bounds(0.2, 0.4), rebalance=2)
    held = floored.holdings.iloc[4]
    assert held["A"] > 0.7
    assert_allclose(held[1:], (1 - held["A"]) / 3)
    assert listed(floored) == {("Bounds", "halt")}


def test_a_frozen_holding_counts_towards_every_limit(four):
    constraints = (
        fp.Bounds(-1, 1),
        fp.Leverage(1.5),
        fp.Linear({"A": 4.0, "B": 1.0}, 1.0, 1.3),
        fp.Group(["A", "C"], upper=0.9),
    )
    result = run(without(four[:120], slice(70, None)), UTILITY, *constraints, gaps="freeze")
    held = result.holdings[20:]
    assert held["A"].min() > 0.01
    assert_allclose(held.sum(axis=1), 1)
    assert held.abs().sum(axis=1).max() < 1.5 + 1e-9
    assert (4 * held["A"] + held["B"]).between(1 - 1e-9, 1.3 + 1e-9).all()
    assert result.breaches.empty


@pytest.mark.parametrize(
    ("objective", "constraints", "kind"),
    [
        (EVEN, [fp.RiskCap(fp.Volatility(), 0.004)], "RiskCap"),
        (fp.MaxReturn(fp.Volatility(), 0.004), [], "max_risk"),
    ],
)
def test_a_limit_on_risk_is_eased_to_the_least_risk_when_the_safe_asset_leaves(
    four, objective, constraints, kind
):
    prices = without(four[:90].assign(A=four["A"][:90] ** 0.01), slice(70, None))
    with pytest.warns(fp.FitWarning, match=f"{kind}.* was eased"):
        result = run(prices, objective, *constraints)
    best = fp.optimize(fp.to_returns(prices[list("BCD")])[-60:], fp.MinRisk(fp.Volatility()))
    assert_allclose(result.holdings.iloc[-1, 1:], best.weights, atol=1e-3)
    assert result.breaches.iloc[-1][["constraint", "limit", "cause"]].tolist() == [
        kind,
        0.004,
        "absent asset",
    ]
    assert result.breaches["value"].iloc[-1] == pytest.approx(best.risk, rel=1e-5)
    assert len(run(prices, objective, *constraints, on_failure="hold").failures) == len(result.breaches)


def test_a_floor_on_return_that_a_halt_puts_out_of_reach_is_eased(four):
    means = iter([[0.01, 0, 0.001, 0]] * 2 + [[0, 0.01, 0.001, 0]] * 3)
    strategy = fp.Strategy(
        fp.MinRisk(fp.Variance(), 0.008), model=lambda *_: fp.Moments(next(means), np.eye(4) * 1e-4)
    )
    result = fp.backtest(without(four[:65], slice(62, 64)).to_numpy(), strategy, window=60)
    held = result.holdings[2]
    assert_allclose(held, [held[0], 1 - held[0], 0, 0], atol=1e-9)
    assert result.breaches.iloc[0].tolist() == [
        *("min_return", "min_return", "lower"),
        *map(pytest.approx, (0.01 * held[1], 0.008, 0.008 - 0.01 * held[1])),
        "halt",
    ]


@pytest.mark.parametrize(
    ("objective", "constraint", "message"),
    [
        (VARIANCE, fp.Bounds(0, 0.2), r"Bounds\(lower=0.0, upper=0.2\) and the default Budget"),
        (VARIANCE, fp.Leverage(0.5), "Leverage falls short by 0.5"),
        (VARIANCE, fp.TradeBounds(0.01), "TradeBounds falls short"),
        (fp.MinRisk(fp.Variance(), 0.1), fp.Bounds(0), "min_return=0.1 is above"),
    ],
)
@pytest.mark.parametrize("gap", [slice(0, 0), slice(0, 65), slice(60, 63)])
def test_constraints_in_conflict_by_themselves_still_stop_the_run(four, objective, constraint, message, gap):
    with pytest.raises(fp.InfeasibleError, match=message):
        run(without(four[:70], gap), objective, constraint)


def test_a_day_on_which_nothing_trades_has_no_order(four):
    four.iloc[[60, 65]] = np.nan
    result = run(four[:70], UTILITY, fp.Turnover(0.02), fp.Bounds(0, 0.4), lag=1)
    assert not result.weights.iloc[0].any()
    assert_allclose(result.holdings.iloc[2], result.weights.iloc[1])
    assert not result.trades.loc[four.index[[65, 66]]].any(axis=None)


@pytest.mark.parametrize("strategy", [fp.Strategy(EVEN), [0.25] * 4])
def test_a_frozen_asset_does_not_keep_a_band_trading(four, strategy):
    prices = without(four, slice(100, None))
    prices.iloc[100:, 1:] *= np.linspace(1, 0.3, 400)[:, None]
    sold, frozen = (
        fp.backtest(prices, strategy, window=60, rebalance=fp.Band(0.03), gaps=leave)
        for leave in ("sell", "freeze")
    )
    assert frozen.holdings["A"].max() > 0.35
    assert len(frozen.trades) <= 1.2 * len(sold.trades)


def test_a_later_decision_cancels_what_a_halt_left_unfilled():
    prices = pd.DataFrame({"A": [1, 1, 1, np.nan, np.nan, 1, 1, 1, 1], "B": 1.0})
    targets = pd.DataFrame([[0.2, 0.2], [0.8, 0.2], [0.3, 0.2]], [0, 1, 4], ["A", "B"])
    for orders in ("weights", "trades"):
        assert_allclose(
            fp.backtest(prices, targets, lag=2, orders=orders).holdings["A"][4:7], [0.2, 0.2, 0.3]
        )
        assert fp.backtest(prices, targets[:2], lag=2, orders=orders).holdings["A"][5] == pytest.approx(0.8)


@pytest.fixture
def coins(prices):
    """A and B trade every day from a Saturday, and C and D on weekdays."""
    prices = prices.set_axis(pd.date_range("2024-01-06", periods=120))
    prices.loc[prices.index.dayofweek > 4, ["C", "D"]] = np.nan
    return prices


@pytest.mark.parametrize(
    ("strategy", "window"), [([0.25] * 4, None), (fp.Strategy(EVEN), 21), (fp.Strategy(EVEN), 24)]
)
def test_stocks_beside_coins_are_bought_at_their_first_price(coins, strategy, window):
    result = fp.backtest(coins, strategy, window=window, rebalance="never")
    first = coins["C"][result.wealth.index].first_valid_index()
    assert_allclose(result.holdings.loc[first], 0.25)
    assert result.trades.index[-1] == first
    assert_live_is_the_backtest(coins, strategy, (window or 0) + 1, window=window or 0, rebalance="never")


def test_a_first_price_after_the_patience_is_a_listing(coins):
    for patience, bought in ((1, False), (2, True)):
        result = fp.backtest(coins[:7], [0.25] * 4, rebalance="never", gaps=fp.Gaps(patience=patience))
        assert result.holdings["C"].any() == bought


def test_a_suspension_says_what_return_the_books_escaped(four):
    prices = without(four, slice(200, 240))
    prices.iloc[240:, 0] *= 0.2 * four.iloc[199, 0] / four.iloc[240, 0]
    text = f"'A' was sold .* again at {four.index[240].date()}. The books escaped its return of -80.0%"
    with pytest.warns(fp.FitWarning, match=text) as caught:
        assert_live_is_the_backtest(prices[:250], [0.25] * 4, 100, window=0)
    assert len(caught) == 2
    assert not fp.backtest(prices, [0, 0.5, 0.5, 0]).warnings
    for cure in ("freeze", fp.Gaps(patience=40)):
        result = fp.backtest(prices, [0.25] * 4, gaps=cure)
        assert not result.warnings
        assert result.returns.min() < -0.15


@pytest.mark.parametrize("rows", [slice(200, None), slice(0, 200)])
def test_a_price_that_was_filled_in_is_named_with_its_date(four, rows):
    prices = without(four, rows).ffill().bfill()
    date = four.index[max(rows.start - 1, 0)].date()
    with pytest.warns(fp.FitWarning, match=f"'A' is held, and its price of {date} is repeated") as caught:
        result = assert_live_is_the_backtest(prices[:300], fp.Strategy(VARIANCE), 100, window=60)
    assert len(caught) == 2
    assert result.weights["A"].max() > 0.99
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(without(four, rows), VARIANCE)
        run(four.assign(A=1.0), VARIANCE)
        run(prices, VARIANCE, fp.Bounds(upper={"A": 0}))
        run(prices.set_axis(pd.date_range("2024", periods=500, freq="min")), VARIANCE)

import numpy as np
import pandas as pd
import pytest
from skfolio import measures

import fastport as fp

MEASURES = [fp.VaR(0.9), fp.CVaR(0.9), fp.Variance(), fp.Volatility()]
WEIGHTS = pd.Series({"A": 0.7, "B": -0.2, "C": 0.0, "D": 0.5})


@pytest.mark.parametrize(
    ("losses", "level", "expected"),
    [
        (range(10), 0.9, 9),
        (range(50), 0.99, 49),
        (range(50), 1 - 1e-12, 49),
        (range(5), 0.75, 3.8),
        ([0] * 98 + [10, 10], 0.95, 4),
    ],
)
def test_cvar_by_hand_from_the_measure_and_the_optimiser(losses, level, expected, solver):
    returns = -np.array(losses, dtype=float)
    assert fp.CVaR(level).value(returns) == pytest.approx(expected)
    best = fp.optimize(np.column_stack([returns, returns - 1]), fp.MinRisk(fp.CVaR(level)), solver=solver)
    assert best.risk == pytest.approx(expected)


def test_var_of_chos_ten_outcomes():
    """Cho (2008), tables 2.1 and 2.2. By the definition in its eq. 2.5, the printed 2 is the VaR at 90%."""
    outcomes = [-2, 3, 4, -1, -3, -2, 1, 5, 1, -2]
    assert (fp.VaR(0.9).value(outcomes), fp.VaR(0.95).value(outcomes), fp.CVaR(0.95).value(outcomes)) == (
        2,
        3,
        3,
    )


@pytest.mark.parametrize("level", [0.9, 0.95, 0.999])
def test_tail_measures_equal_skfolios(stocks, level):
    returns = fp.to_returns(stocks)
    for ours, theirs in [(fp.CVaR, measures.cvar), (fp.VaR, measures.value_at_risk)]:
        expected = [theirs(returns[name].to_numpy(), beta=level) for name in returns]
        np.testing.assert_allclose(ours(level).value(returns), expected, rtol=1e-12)


def test_variance_divides_as_documented(returns):
    pd.testing.assert_series_equal(fp.Variance().value(returns), returns.var())
    equal = fp.Scenarios(returns, np.full(len(returns), 1 / len(returns)))
    pd.testing.assert_series_equal(fp.Volatility().value(equal), returns.std(ddof=0))
    moments = fp.Moments(returns.mean(), returns.cov())
    pd.testing.assert_series_equal(fp.Variance().value(moments), returns.var())
    for forecast in (returns, moments):
        assert fp.Volatility().value(forecast, WEIGHTS) == pytest.approx((returns @ WEIGHTS).std())
        parts = fp.Variance().contributions(forecast, WEIGHTS)
        pd.testing.assert_series_equal(parts, WEIGHTS * (returns.cov() @ WEIGHTS), atol=1e-18)


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
@pytest.mark.parametrize("scale", [1e-6, 1, 100])
def test_contributions_sum_to_the_value_even_with_ties(returns, measure, scale):
    table = scale * returns.round(2)
    masses = np.random.default_rng(0).dirichlet(np.ones(len(table)))
    for forecast in (table, fp.Scenarios(table, masses), 0 * table):
        parts = measure.contributions(forecast, WEIGHTS)
        assert parts.sum() == pytest.approx(measure.value(forecast, WEIGHTS), rel=1e-12, abs=0)
    backwards = measure.contributions(fp.Scenarios(table[::-1]), WEIGHTS)
    np.testing.assert_allclose(backwards, measure.contributions(table, WEIGHTS), rtol=1e-10)


@pytest.mark.parametrize("measure", [*MEASURES, fp.VaR(0.9999), fp.CVaR(0.9999)], ids=repr)
def test_a_scenario_without_probability_counts_for_nothing(measure):
    with_it, without = fp.Scenarios([-1e9, -0.1, 0.2], [0, 0.4, 0.6]), fp.Scenarios([-0.1, 0.2], [0.4, 0.6])
    assert measure.value(with_it) == measure.value(without)


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
def test_rolling_is_the_value_of_each_window(prices, measure):
    returns = prices.pct_change()
    expected = returns.rolling(30).apply(measure.value, raw=True)
    pd.testing.assert_frame_equal(measure.rolling(returns, window=30), expected, rtol=1e-11, atol=0)
    pd.testing.assert_series_equal(measure.rolling(returns["B"], window=30), expected["B"])
    combined = (returns @ WEIGHTS).rolling(30).apply(measure.value, raw=True)
    pd.testing.assert_series_equal(measure.rolling(returns, WEIGHTS, window=30), combined, rtol=1e-11, atol=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fp.CVaR(95), "between 0 and 1"),
        (lambda: fp.VaR(1), "between 0 and 1"),
        (lambda: fp.CVaR(np.nan), "finite number"),
        (lambda: fp.CVaR("0.95"), "finite number"),
        (lambda: fp.CVaR(method="guess"), "one of 'historical'"),
        (lambda: fp.CVaR().value(fp.Moments([0], [[1]])), "need scenarios"),
        (lambda: fp.Variance().value([0.1]), "at least 2 returns"),
        (lambda: fp.CVaR().rolling([0.1, 0.2], window=3), "window=3 is longer than the 2 returns"),
        (lambda: fp.Variance().rolling([0.1, 0.2], window=1), "at least 2"),
        (lambda: fp.CVaR().rolling([0.1, np.nan, 0.2], window=1), "gap at row 1"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(fp.DataError, match=message):
        call()


def test_the_other_measures_equal_skfolios(stocks):
    returns = fp.to_returns(stocks)
    pairs = [
        (fp.MAD(), measures.mean_absolute_deviation),
        (fp.SemiVariance(), measures.semi_variance),
        (fp.WorstLoss(), measures.worst_realization),
        (fp.EVaR(), measures.evar),
        # A first return of 0 makes the start a peak.
        (fp.CDaR(), lambda x: measures.cdar(measures.get_drawdowns(np.append(0, x))[1:])),
        (fp.MaxDrawdown(), lambda x: measures.max_drawdown(measures.get_drawdowns(np.append(0, x)))),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours.value(returns), returns.apply(theirs, raw=True), rtol=1e-6)


def test_evar_of_a_normal_and_of_too_few_rows(returns):
    nodes, masses = np.polynomial.hermite_e.hermegauss(60)
    assert fp.EVaR(0.95).value(fp.Scenarios(nodes, masses / masses.sum())) == pytest.approx(
        np.sqrt(2 * np.log(20))
    )
    evar, worst = fp.EVaR(0.99), -(returns[:60] @ WEIGHTS).min()
    assert [
        evar.value(returns[:60], WEIGHTS),
        evar.contributions(returns[:60], WEIGHTS).sum(),
    ] == pytest.approx([worst] * 2)


def test_a_drawdown_starts_from_the_start():
    assert fp.MaxDrawdown().value([-0.2, 0.05]) == 0.2
    assert fp.CDaR(0.5).value([-0.2, 0.05, 0.3, -0.1]) == pytest.approx(0.175)


def test_the_worst_loss_counts_any_probability_but_zero():
    assert fp.WorstLoss().value(fp.Scenarios([-9, -2, 1], [0, 1e-18, 1])) == 2


def test_a_list_of_portfolios_keeps_each_ones_labels(returns):
    rows = [WEIGHTS.tolist(), WEIGHTS[::-1], WEIGHTS[::-1].to_dict()]
    assert fp.MAD().value(returns, rows).tolist() == [fp.MAD().value(returns, WEIGHTS)] * 3


def test_contributions_by_group(returns):
    cvar, owners = fp.CVaR(), {"D": "y", "C": "z", "B": "x", "A": "x"}
    parts = cvar.contributions(returns, WEIGHTS)
    expected = pd.Series({"y": parts["D"], "z": 0, "x": parts["A"] + parts["B"]})
    for groups in (owners, pd.Series(owners), {"y": ["D"], "z": ["C"], "x": ["A", "B"]}, list("xxzy")):
        pd.testing.assert_series_equal(
            cvar.contributions(returns, WEIGHTS, groups=groups), expected, check_like=True
        )
    percent, marginal = (
        cvar.contributions(returns, WEIGHTS, kind=k, groups=owners) for k in ("percent", "marginal")
    )
    pd.testing.assert_series_equal(percent, expected / parts.sum())
    pd.testing.assert_series_equal(marginal, expected / [0.5, np.nan, 0.5])


def test_marginal_sharpe_ratios_are_equal_at_the_tangency(returns):
    excess = returns.mean() + 0.001
    weights = np.linalg.solve(returns.cov(), excess)
    ratios = fp.Volatility().marginal_sharpe(returns, weights, risk_free=-0.001)
    np.testing.assert_allclose(ratios, np.sqrt(excess @ weights))
    assert np.isnan(fp.Volatility().marginal_sharpe(returns.assign(cash=1e-4), [*weights, 1])["cash"])


@pytest.mark.parametrize("measure", MEASURES[:2], ids=repr)
def test_plain_arrays_get_the_same_answers_and_checks(returns, measure, cpu_path):
    rows, weights = np.ascontiguousarray(returns), WEIGHTS.to_numpy()
    assert measure.value(rows, weights) == pytest.approx(measure.value(returns, WEIGHTS), rel=1e-14)
    series = rows[:, 0].copy()
    assert measure.value(series) == measure.value(np.append(np.nan, series)) == measure.value(returns["A"])
    for bad in (np.nan, np.inf, 1e101):
        with pytest.raises(fp.DataError, match="row 119"):
            measure.value(np.append(series, bad))
        with pytest.raises(fp.DataError, match="weights holds"):
            measure.value(rows, np.append(weights[1:], bad))
    with pytest.raises(fp.DataError, match="each of 4 assets"):
        measure.value(rows, weights[1:])


@pytest.mark.parametrize("kind", [fp.VaR, fp.CVaR, fp.EVaR, fp.CDaR])
def test_a_confidence_is_not_a_percentage_nor_a_tail(kind):
    with pytest.raises(fp.DataError, match="0.95 for the worst 5%"):
        kind(95)
    with pytest.warns(fp.DataWarning, match="For the worst 5%, pass 0.95") as caught:
        kind(0.05)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "call",
    [
        fp.CVaR().value,
        lambda table: fp.CVaR().value(np.ascontiguousarray(table), np.ones(4)),
        lambda table: fp.MAD().rolling(table, window=50),
        lambda table: fp.optimize(table, fp.MinRisk(fp.CVaR())),
        fp.EWMA().fit,
        fp.clean_returns,
        fp.describe,
    ],
)
@pytest.mark.filterwarnings("error::fastport.DataWarning")
def test_prices_are_noticed_and_cash_is_not(prices, returns, call):
    for table in (prices, prices / 100, returns + 1, returns.assign(C=prices["C"])):
        with pytest.warns(fp.DataWarning, match="looks like prices.*to_returns"):
            call(table)
    call(100 * returns.assign(C=0.004))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: fp.CDaR().value(fp.Scenarios([0, 1], [0.5, 0.5])), "in order of time"),
        (lambda r: fp.MAD().value(fp.Scenarios([0, 1], [0.5, 0.6])), "sum to 1.1, not 1"),
        (lambda r: fp.MAD().value(r, np.ones((4, 3))), "row per portfolio, has 3 columns for 4"),
        (lambda r: fp.MAD().value(r, pd.DataFrame([{"A": 1}])), "no value for 'B'"),
        (lambda r: fp.MAD().value(r, [[1, 0, 0, 0], [1, 0, np.nan, 0]]), "weights has a gap"),
        (lambda r: fp.MAD().contributions(r, WEIGHTS, kind="relative"), "one of 'absolute'"),
        (lambda r: fp.MAD().contributions(0 * r, WEIGHTS, kind="percent"), "risk is 0"),
        (lambda r: fp.MAD().contributions(r, WEIGHTS, groups={"A": "x"}), "no value for 'B'"),
        (lambda r: fp.MAD().contributions(r, WEIGHTS, groups={"x": list("ABC"), "y": list("CD")}), "repeats"),
        (lambda r: fp.MAD().contributions(r, WEIGHTS, groups=["x", "x", None, "y"]), "puts 'C' in None"),
        (lambda r: fp.MAD().contributions(r, WEIGHTS, groups="xxyy"), "a group for each of 4"),
    ],
)
def test_bad_weights_and_groups(returns, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(returns)

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import fastport as fp

MOMENTS = fp.Moments(pd.Series({"a": 0.01, "b": 0.02}), [[4e-4, 1e-4], [1e-4, 9e-4]])


def test_errors_are_those_of_pandas(returns):
    half, target = returns.iloc[:60], returns.iloc[60:, ::-1]
    report = fp.scenario_quality(half, target)
    target = target[half.columns]
    np.testing.assert_allclose(report.errors["mean"], (half.mean() - target.mean()) / target.std())
    np.testing.assert_allclose(report.errors["volatility"], half.std() / target.std() - 1)
    np.testing.assert_allclose(report.errors["skew"], stats.skew(half) - stats.skew(target))
    np.testing.assert_allclose(report.errors["kurtosis"], stats.kurtosis(half) - stats.kurtosis(target))
    np.testing.assert_allclose(report.correlation_errors, half.corr() - target.corr(), atol=1e-14)
    assert report.max_error == report.errors.abs().max().max()
    assert fp.scenario_quality(half).errors is report.stability is report.arbitrage is None
    assert fp.scenario_quality(fp.MomentMatching().fit(returns), returns).max_error < 1e-6


@given(
    st.integers(0, 10**6),
    st.integers(1, 14),
    st.integers(1, 5),
    st.sampled_from([None, 0.0, 0.01]),
    st.sampled_from([1e-8, 1]),
)
def test_there_is_an_arbitrage_just_where_there_are_no_positive_state_prices(seed, count, width, rate, unit):
    """Whole percentages make for many ties, where a payoff is exactly 0."""
    rows = np.random.default_rng(seed).integers(-3, 4, (count, width)) / 100
    excess = rows - (rows[:, :1] if rate is None else rate)
    prices = optimize.linprog(np.zeros(count), A_eq=100 * excess.T, b_eq=np.zeros(width), bounds=(1, None))
    weights = fp.scenario_quality(fp.Scenarios(unit * rows), risk_free=rate and unit * rate).arbitrage
    assert (weights is None) == prices.success
    if weights is not None:
        payoffs = (rows - (rate or 0)) @ weights
        assert payoffs.min() > -1e-10
        assert payoffs.max() > 1e-6
        assert np.abs(weights).sum() == pytest.approx(1)
        assert rate is not None or abs(weights.sum()) < 1e-12


def test_a_small_sure_gain_is_found_among_many_scenarios(returns):
    rows = fp.Bootstrap().fit(returns).simulate(5000).returns
    rows = rows.assign(E=(rows["A"] + rows["B"]) / 2 + 1e-7 * (rows.index == 9))
    np.testing.assert_allclose(fp.scenario_quality(rows).arbitrage, [-0.25, -0.25, 0, 0, 0.5], atol=1e-6)
    assert fp.scenario_quality(fp.Scenarios(rows, (rows.index != 9) / 4999)).arbitrage is None


def test_stability_improves_with_the_root_of_the_size():
    objective = fp.MinRisk(fp.CVaR(0.9))
    report = fp.scenario_quality(
        fp.MonteCarlo().fix(MOMENTS), MOMENTS, objective=objective, sizes=[3200, 50], n_seeds=40
    )
    table, best = report.stability, fp.optimize(MOMENTS, fp.MinRisk(fp.CVaR(0.9, method="normal"))).risk
    assert table.loc[50, "risk_in"] < best < table.loc[50, "risk_out"]
    np.testing.assert_allclose(table.loc[3200, ["risk_in", "risk_out"]], best, rtol=0.02)
    for column in ("risk_in_std", "mean_error", "weight_std"):
        assert 4.5 < table.loc[50, column] / table.loc[3200, column] < 14
    assert report.runs.shape[0] == report.weights.shape[0] == 80
    assert "risk_out_std" in repr(report)


def test_decisions_are_judged_on_the_target(returns):
    report = fp.scenario_quality(
        fp.Bootstrap().fit(returns),
        returns,
        objective=fp.MinRisk(fp.MAD()),
        constraints=fp.Bounds(0, 0.4),
        sizes=[3, 99],
        n_seeds=3,
    )
    for (_, weights), (_, run) in zip(report.weights.iterrows(), report.runs.iterrows(), strict=True):
        assert weights.max() <= 0.4 + 1e-9
        assert run["risk_out"] == pytest.approx(fp.MAD().value(returns, weights))
        assert run["return_out"] == pytest.approx(returns.mean() @ weights)
    assert report.stability["arbitrage"].tolist() == [1, 0]


def test_runs_without_an_optimum_are_counted():
    fit = fp.MonteCarlo(n_scenarios=50).fix(MOMENTS)
    with pytest.warns(fp.FitWarning, match="of 10 runs have no optimum"):
        report = fp.scenario_quality(fit, objective=fp.MinRisk(fp.MAD(), 0.02))
    assert 0 < report.runs["risk_in"].isna().sum() < 10
    with pytest.raises(fp.InfeasibleError, match="10 of 10 runs"):
        fp.scenario_quality(fit, objective=fp.MinRisk(fp.MAD(), 0.5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: fp.scenario_quality(r, sizes=[10]), "need fresh scenarios"),
        (lambda r: fp.scenario_quality(fp.Bootstrap()), "is a model, not a forecast"),
        (lambda r: fp.scenario_quality(MOMENTS), "need scenarios"),
        (lambda r: fp.scenario_quality(r, MOMENTS), "target names 'a' and 'b'"),
        (lambda r: fp.scenario_quality(r, costs=0.1), "Give an objective"),
        (lambda r: fp.scenario_quality(fp.Bootstrap().fit(r), sizes=100), "sizes must be a list"),
        (lambda r: fp.scenario_quality(fp.Bootstrap().fit(r), sizes=[10**9]), "4,000,000,000 values"),
        (lambda r: fp.scenario_quality(fp.Bootstrap().fit(r), sizes=[9], n_seeds=1), "n_seeds must be"),
    ],
)
def test_bad_input_is_explained(returns, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(returns)

"""What holds for every measure and method."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import fastport as fp

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning", "ignore::fastport.DataWarning")
OPTIONS = [
    {"method": name} for name in ("historical", "normal", "t", "cornish_fisher", "cornish_fisher_integral")
]
OPTIONS += [{"method": "t", "nu": 4}, {"method": "evt", "tail_fraction": 0.21}, {"method": "hill"}]
WEIGHTED = [kind(0.96, **options) for kind in (fp.VaR, fp.CVaR) for options in OPTIONS]
WEIGHTED += [
    fp.CVaR(0.999, method="cornish_fisher"),
    fp.Variance(),
    fp.Volatility(),
    fp.MAD(),
    fp.WorstLoss(),
]
WEIGHTED += [fp.SemiVariance(), fp.SemiVariance(demean=False), fp.EVaR(0.9)]
EVERY = [
    *WEIGHTED,
    fp.CDaR(0.9),
    fp.MaxDrawdown(),
    *(kind(method="interpolated") for kind in (fp.VaR, fp.CVaR)),
]

RNG = np.random.default_rng(5)
TABLE = pd.DataFrame(
    0.01 * RNG.standard_t(4, (303, 1)) + 0.005 * RNG.standard_t(5, (303, 4)) + 0.001,
    pd.bdate_range("2020-01-01", periods=303),
    list("ABCD"),
)
COUNTS = RNG.integers(0, 4, 303)
WEIGHTS = pd.Series({"A": 0.7, "B": -0.2, "C": 0.0, "D": 0.5})


def degree(measure):
    return 2 if type(measure) in (fp.Variance, fp.SemiVariance) else 1


def check_slopes(measure, forecast, weights=WEIGHTS):
    steps = 1e-6 * np.eye(len(weights))
    slopes = (
        measure.value(forecast, weights.values + steps) - measure.value(forecast, weights.values - steps)
    ) / 2e-6
    value, marginal = (
        measure.value(forecast, weights),
        measure.contributions(forecast, weights, kind="marginal"),
    )
    assert_allclose(marginal, slopes, rtol=1e-6, atol=1e-7 * abs(value))
    parts = measure.contributions(forecast, weights)
    assert_allclose(parts, weights * marginal / degree(measure))
    assert parts.sum() == pytest.approx(value, rel=1e-10)
    assert_allclose(measure.contributions(forecast, weights, kind="percent"), parts / value, rtol=1e-9)


@pytest.mark.parametrize("measure", EVERY, ids=repr)
def test_contributions_match_differences_and_sum_to_the_value(measure):
    check_slopes(measure, TABLE)
    if measure in WEIGHTED:
        check_slopes(measure, fp.Scenarios(TABLE, (COUNTS + 0.3) / (COUNTS + 0.3).sum()))


@pytest.mark.parametrize("method", ["t", "evt"])
def test_contributions_on_the_boundary_of_a_fit(method):
    """Thin tails put nu at its greatest, and xi at -1."""
    table = (
        np.random.default_rng(0).beta(0.4, 0.4, (300, 1)) - 0.5 + np.outer(np.sin(np.arange(300)), [0, 1e-3])
    )
    check_slopes(
        fp.CVaR(0.96, method=method, tail_fraction=0.4 if method == "evt" else None),
        table,
        pd.Series([0.7, -0.2]),
    )


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    "measure", [m for m in WEIGHTED if "cornish" in repr(m) or "nu=" in repr(m)], ids=repr
)
def test_contributions_with_a_forecast_covariance(measure, standardize):
    recent = TABLE[-60:]
    check_slopes(measure, fp.Moments(recent.mean(), recent.cov(), history=TABLE, standardize=standardize))


@pytest.mark.parametrize("measure", WEIGHTED, ids=repr)
def test_contributions_on_a_fit(measure):
    check_slopes(measure, fp.DCC(dist="t").fix(TABLE, {"a": 0.05, "b": 0.9, "nu": 6}))


@pytest.mark.parametrize("measure", WEIGHTED, ids=repr)
def test_a_repeated_row_equals_a_doubled_probability(measure):
    rows = TABLE.to_numpy().repeat(COUNTS, axis=0)
    repeated, weighted = (
        fp.Scenarios(rows, np.full(len(rows), 1 / len(rows))),
        fp.Scenarios(TABLE, COUNTS / len(rows)),
    )
    assert_allclose(measure.value(repeated), measure.value(weighted), rtol=1e-9)
    assert_allclose(*(measure.contributions(one, WEIGHTS.values) for one in (repeated, weighted)), rtol=1e-8)


@pytest.mark.parametrize("measure", EVERY, ids=repr)
@pytest.mark.parametrize("unit", [1e-90, 1e-5, 100, 1e90])
def test_the_unit_changes_only_the_scale(measure, unit):
    factor = unit ** degree(measure)
    assert_allclose(measure.value(unit * TABLE) / factor, measure.value(TABLE), rtol=1e-9)
    assert_allclose(
        measure.contributions(unit * TABLE, WEIGHTS) / factor, measure.contributions(TABLE, WEIGHTS)
    )


@pytest.mark.parametrize("measure", EVERY, ids=repr)
def test_many_portfolios_columns_and_windows_are_single_values(measure):
    many = pd.DataFrame(RNG.dirichlet(np.ones(4), 3), list("xyz"), list("DCBA"))
    expected = pd.Series({name: measure.value(TABLE @ row) for name, row in many.iterrows()})
    pd.testing.assert_series_equal(measure.value(TABLE, many), expected, rtol=1e-9, atol=0)
    assert_allclose(
        measure.value(TABLE.to_numpy(), many[list("ABCD")].to_numpy().tolist()), expected, rtol=1e-9
    )
    pd.testing.assert_series_equal(measure.value(TABLE), TABLE.apply(measure.value), rtol=1e-9, atol=0)
    windows = TABLE.rolling(295).apply(measure.value, raw=True)
    pd.testing.assert_frame_equal(measure.rolling(TABLE, window=295), windows, rtol=1e-9, atol=0)
    assert measure.rolling(TABLE, WEIGHTS, window=303).iloc[-1] == pytest.approx(
        measure.value(TABLE, WEIGHTS)
    )


@pytest.mark.parametrize("options", [*OPTIONS, {"method": "interpolated"}], ids=str)
@pytest.mark.parametrize("level", [0.9, 0.99, 0.9999])
def test_cvar_is_at_least_var(stocks, options, level):
    returns = fp.to_returns(stocks[-2000:])
    assert (fp.CVaR(level, **options).value(returns) >= fp.VaR(level, **options).value(returns)).all()


VALUES = st.one_of(st.integers(-3, 3).map(float), st.floats(-10, 10))


@given(arrays(float, st.tuples(st.integers(1, 40), st.just(2)), elements=VALUES), st.floats(0.5, 0.999))
def test_coherent_measures_are_ordered_and_subadditive(table, level):
    mixes = [[1, 0], [0, 1], [1, 1]]
    var, *coherent = (
        m.value(table, mixes) for m in (fp.VaR(level), fp.CVaR(level), fp.EVaR(level), fp.WorstLoss())
    )
    assert (np.diff([var, *coherent], axis=0) > -1e-9).all()
    for first, second, both in [*coherent, fp.CDaR(level).value(table, mixes), fp.MAD().value(table, mixes)]:
        assert both <= first + second + 1e-9


ODD = st.sampled_from([0.0, 0.0, 0.01, -0.01, 5e-324, 1e-300, -1e-160, 1e100, -1e100]) | st.floats(-1, 1)


@pytest.mark.parametrize("measure", EVERY, ids=repr)
@given(table=arrays(float, st.tuples(st.sampled_from([1, 2, 12, 110]), st.just(2)), elements=ODD))
def test_strange_tables_give_finite_figures_or_an_error(measure, table):
    try:
        value, parts = measure.value(table, [1.0, 0.5]), measure.contributions(table, [1.0, 0.5])
    except fp.DataError:
        return
    assert np.isfinite([value, *parts]).all()

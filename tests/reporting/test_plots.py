import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import fastport as fp

AWKWARD = ["<b>x", r"$\a$", "_hidden", "=1+1"]


@pytest.fixture
def ax():
    axes = Figure(layout="constrained").subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), dpi=30)  # where a label that was taken for mathematics would fail


def legend(ax):
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


@pytest.fixture
def result(prices):
    return fp.backtest(prices.set_axis(AWKWARD, axis=1), [0.6, 0.4, 0.3, -0.3], rebalance=10, costs=0.001)


def test_the_lines_of_a_backtest_are_its_figures(result, ax):
    wealth = np.append(1, result.wealth[1:])
    rolled = result.rolling(20, confidence=0.9)
    lines = {"wealth": wealth, "drawdown": wealth / np.maximum.accumulate(wealth) - 1}
    lines |= {"volatility": rolled["annual_volatility"], "var": rolled["var"]}
    for (kind, values), label in zip(lines.items(), AWKWARD, strict=True):
        assert result.plot(kind, ax=ax, label=label, window=20, confidence=0.9) is ax
        np.testing.assert_allclose(ax.lines[-1].get_ydata(), values, atol=1e-15)
        np.testing.assert_array_equal(ax.lines[-1].get_xdata(), result.wealth.index[-len(values) :])
    assert legend(ax) == AWKWARD


def test_shorts_stack_below_zero(result, ax):
    result.plot("weights", ax=ax)
    assert set(legend(ax)) == set(AWKWARD)
    holdings = result.holdings
    assert ax.dataLim.intervaly == pytest.approx(
        [holdings.min(axis=None), holdings.clip(0).sum(axis=1).max()]
    )


def test_contributions_sum_to_the_volatility(result, ax):
    result.plot("contributions", ax=ax)
    assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(
        result.summary()["gross"]["annual_volatility"]
    )
    assert {label.get_text() for label in ax.get_yticklabels()} == set(AWKWARD)


def test_of_many_assets_the_rest_are_one_bar(ax):
    returns, weights = np.random.default_rng(0).normal(0, 0.01, (300, 500)), np.full(500, 0.002)
    fp.CVaR().plot_contributions(returns, weights, ax=ax)
    assert len(ax.patches) <= 15
    assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(1)


def test_a_tail_marks_var_and_cvar(returns, ax):
    weights = [0.25] * 4
    fp.VaR(0.9, method="normal").plot(returns, weights, ax=ax)
    marks = [-kind(0.9, method="normal").value(returns, weights) for kind in (fp.VaR, fp.CVaR)]
    assert [line.get_xdata()[0] for line in ax.lines] == pytest.approx(marks)


def test_a_frontier_and_its_weights(returns, ax):
    found = fp.frontier(returns, fp.CVaR(), points=5)
    np.testing.assert_array_equal(
        found.plot(ax=ax).lines[0].get_xydata().T, [found.risk, found.expected_return]
    )
    assert found.plot("weights", ax=Figure().subplots()).dataLim.ymax == pytest.approx(1)
    assert (
        max(bar.get_width() for bar in found[0].plot(ax=Figure().subplots()).patches)
        == found[0].weights.max()
    )


def test_the_plots_of_a_fit(stocks, ax):
    returns = fp.to_returns(stocks.iloc[-900:, :4]).set_axis(AWKWARD, axis=1)
    fit, name = fp.DCC(fp.GARCH(dist="t")).fit(returns), AWKWARD[1]
    paths = fit.correlations().xs(AWKWARD[0], level=1)[name]
    np.testing.assert_array_equal(fit.plot(ax=ax).lines[0].get_ydata(), paths)
    volatility, qq, lags = ax.figure.subplots(3)
    np.testing.assert_array_equal(
        fit.plot("volatility", ax=volatility).lines[1].get_ydata(), fit.volatility[name]
    )
    shocks, nu = fit.std_residuals[name], fit.margins.params["nu"][name]
    x, y = fit.plot("qq", name, ax=qq).lines[0].get_data()
    np.testing.assert_allclose(stats.t.cdf(x * np.sqrt(nu / (nu - 2)), nu), (np.arange(899) + 0.5) / 899)
    np.testing.assert_allclose(y, np.sort(shocks))
    bars = fit.margins.plot("autocorrelation", name, ax=lags).containers[1]
    np.testing.assert_allclose([bar.get_height() for bar in bars], fp.autocorrelation(shocks**2))
    ax.figure.set_size_inches(8, 16)


@pytest.mark.parametrize("kind", ["wealth", "drawdown", "weights", "volatility", "contributions", "tail"])
@pytest.mark.parametrize("weights", [[0, 0], [1, 0]])
def test_a_run_without_dates_or_without_risk(ax, kind, weights):
    assert fp.backtest(np.ones((5, 2)), weights).plot(kind, ax=ax).has_data()


def test_a_tail_of_subnormal_returns(returns):
    assert fp.VaR().plot(returns, [5e-320] * 4, ax=Figure().subplots()).has_data()


def test_bad_arguments(result, returns):
    calls = {
        "kind must be one of 'wealth'": lambda: result.plot("pie"),
        "ax must be": lambda: result.plot(ax=Figure()),
        "Give weights": lambda: fp.CVaR().plot(returns),
        "need scenarios": lambda: fp.CVaR().plot(fp.Moments([0], [[1]])),
    }
    for message, call in calls.items():
        with pytest.raises(fp.DataError, match=message):
            call()


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
def test_results_are_tables_in_a_notebook(prices, result):
    returns, objective = fp.to_returns(prices).set_axis(AWKWARD, axis=1), fp.MinRisk(fp.CVaR())
    by_asset = [
        *(
            fp.optimize(returns, objective),
            fp.frontier(returns, fp.CVaR(), points=2),
            fp.GARCH().fit(returns),
        ),
        *(
            fp.resample(returns, objective, n_samples=3),
            fp.CVaR().bootstrap(returns),
            fp.GARCH().fit(returns["<b>x"]),
        ),
        fp.sweep(prices, {"<b>x": [0.25] * 4}),
        fp.whole_shares(pd.Series({"<b>x": 1}), {"<b>x": 3}, 100),
        fp.scenario_quality(returns, returns),
    ]
    others = [result, fp.DCC().fit(returns), fp.CIR().fit(prices["A"]), fp.CVaR().bootstrap(returns["=1+1"])]
    others += [fp.backtest_risk(returns["=1+1"], 0.01, confidence=0.95), fp.scenario_quality(returns)]
    for k, thing in enumerate(by_asset + others):
        page = thing._repr_html_()
        assert "<table" in page
        assert "<b>" not in page
        assert "&lt;b&gt;x" in page or k >= len(by_asset)

"""The audit of the books, and where it is shown."""

import numpy as np
import pandas as pd
import pytest

import fastport as fp

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")
DAYS, NAMES = pd.bdate_range("2024-01-01", periods=6), ["A", "B", "<C>"]


def run(moves, *constraints, best=(0, 1), lag=1, **options):
    """It buys the first of the `best` assets on day 1, and decides for the second on day 3.

    Every price is 1, but for the `moves`: an asset, the day, and its price from then on.
    """
    prices, order = pd.DataFrame(1.0, DAYS, NAMES), iter(best)
    for asset, day, price in moves:
        prices.iloc[day:, asset] = price

    def forecast(returns, horizon):
        if (asset := next(order)) is None:
            raise fp.DataError("There is no forecast.")
        return fp.Moments(0.1 * np.eye(3)[asset] + [0.001, 0.002, 0.0], np.eye(3))

    strategy = fp.Strategy(fp.MaxReturn(fp.Variance()), model=forecast, constraints=constraints)
    return fp.backtest(prices, strategy, window=1, lag=lag, rebalance=DAYS[[1, 3]], **options)


def rows(result):
    return [(DAYS.get_loc(date), *rest) for date, *rest in result.breaches.round(6).itertuples()]


def test_limits_that_hold_leave_it_empty():
    for result in (run([], fp.Turnover(1.0)), run([], fp.Turnover(0.02), lag=0, costs=0.001)):
        assert list(result.breaches) == ["constraint", "name", "side", "value", "limit", "size", "cause"]
        assert result.breaches.empty
        assert "breach" not in f"{result}{result.summary()}"


def test_a_price_move():
    """Half of the wealth in A is sold, for 0.5 shares of B at 0.8."""
    assert rows(run([(1, 4, 0.8)], fp.Turnover(1.0))) == [
        (4, "Budget", "Budget(total=1.0)", "lower", 0.9, 1.0, 0.1, "price move")
    ]
    # All 0.2 shares of A are sold at 1.5 from a wealth of 1.1.
    result = run([(0, 4, 1.5)], fp.Bounds(upper={"A": 0.2}), fp.Turnover(0.4))
    assert rows(result)[1] == (
        4,
        "Turnover",
        "Turnover(limit=0.4)",
        "upper",
        0.454545,
        0.4,
        0.054545,
        "price move",
    )


def test_no_money():
    """B has halved, and is to be bought back to its floor out of A, which then loses 90%."""
    result = run([(1, 3, 0.5), (0, 4, 0.1)], fp.Bounds({"B": 0.2, "<C>": 0.6}), fp.Turnover(0.3), best=(0, 2))
    assert result.holdings.iloc[3].sum() == pytest.approx(1)
    assert [row[:4] + row[-1:] for row in rows(result)] == [(4, "Bounds", "B", "lower", "no money")]


def test_a_halt_between_a_decision_and_its_fill():
    result = run([(1, 4, np.nan), (1, 5, 1.0)], fp.Bounds(0, 0.9))
    assert rows(result) == [(4, "Budget", "Budget(total=1.0)", "lower", 0.2, 1.0, 0.8, "halt")]
    assert result.holdings.iloc[-1].tolist() == pytest.approx([0.1, 0.9, 0])


def test_a_failed_decision():
    result = run([], fp.Bounds(0, 0.6), fp.Turnover(0.5), best=(0, None), on_failure=[0, 0, 1])
    assert rows(result) == [
        (4, "Bounds", "<C>", "upper", 1.0, 0.6, 0.4, "failed decision"),
        (4, "Turnover", "Turnover(limit=0.5)", "upper", 2.0, 0.5, 1.5, "failed decision"),
    ]


def test_costs_and_smoothing():
    """The fees are paid by selling more of A, and buying less of B."""
    (found,) = rows(run([], fp.TradeBounds(-0.5, 0.5), lag=0, costs=0.05))
    assert (found[1:4], found[-1]) == (("TradeBounds", "A", "lower"), "costs")
    assert rows(run([], fp.MaxHoldings(1), lag=0, smoothing=2)) == [
        (3, "MaxHoldings", "MaxHoldings(count=1)", "upper", 2.0, 1.0, 1.0, "smoothing")
    ]


def test_a_material_breach_is_mentioned_wherever_a_result_is_shown(tmp_path):
    slight, large = (run([(1, 4, price)], fp.Turnover(1.0)) for price in (0.999, 0.8))
    failed = run([], fp.Bounds(0, 0.6), best=(0, None), on_failure=[0, 0, 1])
    assert len(slight.breaches) == 1
    assert "breach" not in f"{slight}{slight.summary()}"
    assert "Budget(total=1.0), at 2024-01-05: 0.9 against 1 (price move)." in repr(large)
    assert large.summary().loc["largest_breach"].tolist() == pytest.approx([0.1, 0.1])
    assert "largest_breach" in large._repr_html_()
    assert fp.compare({0: slight, 1: large}).loc["largest_breach"].tolist() == pytest.approx([0.0005, 0.1])
    failed.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "The largest breach is of Bounds for &#39;&lt;C&gt;&#39;" in page
    assert "Material breaches" in page
    assert "<C>" not in page

"""What every function does with a table, seen through one of them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastport as fp

value = fp.CVaR(0.9).value


def read_only(frame):
    array = frame.to_numpy().copy()
    array.flags.writeable = False
    return array


UNLABELLED = {
    "lists": lambda frame: frame.to_numpy().tolist(),
    "read-only": read_only,
    "fortran": np.asfortranarray,
    "strided": lambda frame: np.repeat(frame.to_numpy(), 2, axis=1)[:, ::2],
    "float32": lambda frame: frame.to_numpy("float32"),
    "big-endian": lambda frame: frame.to_numpy().astype(">f8"),
    "unaligned": lambda frame: np.frombuffer(b"x" + frame.to_numpy().tobytes(), offset=1).reshape(
        frame.shape
    ),
}
LABELLED = {
    "nullable": lambda frame: frame.astype("Float64"),
    "arrow-backed": lambda frame: frame.astype("double[pyarrow]"),
    "decimals": lambda frame: frame.map(Decimal),
    "text dates": lambda frame: frame.set_axis(frame.index.strftime("%Y-%m-%d")),
    "periods": lambda frame: frame.to_period("D"),
    "polars": lambda frame: pl.from_pandas(frame.reset_index()),
    "polars, undated": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
}


@pytest.mark.parametrize("form", [*UNLABELLED, *LABELLED])
def test_every_form_gives_the_same_answers(prices, returns, form):
    convert, objective = {**UNLABELLED, **LABELLED}[form], fp.MinRisk(fp.CVaR(0.9))
    tolerance = 1e-4 if form == "float32" else 1e-14
    for run, table in [
        (value, returns),
        (lambda given: fp.optimize(given, objective).weights, returns),
        (lambda given: fp.backtest(given, fp.Strategy(objective), window=100).wealth, prices),
    ]:
        got = run(convert(table))
        assert isinstance(got, pd.Series if form in LABELLED else np.ndarray)
        np.testing.assert_allclose(got, run(table), atol=tolerance)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_a_foreign_table_keeps_its_time_zone(prices, convert):
    zoned = prices.tz_localize("Asia/Tokyo")
    assert fp.to_returns(convert(zoned.reset_index())).index[0].isoformat() == "2024-01-02T00:00:00+09:00"


def test_the_callers_data_is_untouched(prices):
    array = np.array(prices, order="C")
    (
        fp.to_returns(array, log=True),
        value(array),
        fp.CVaR().rolling(array, window=9),
        fp.Variance().value(array),
    )
    fp.optimize(array, fp.MinRisk(fp.CVaR())), fp.Scenarios(array), fp.backtest(array, [0.25] * 4)
    np.testing.assert_array_equal(array, prices)
    assert array.flags.writeable


def test_leading_empty_rows_are_dropped(prices, returns):
    pd.testing.assert_series_equal(value(prices.pct_change()), value(returns))


def with_cell(frame, cell):
    frame = frame.astype(object) if isinstance(cell, str) else frame.copy()
    frame.loc["2024-01-10", "C"] = cell
    return frame


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: with_cell(r, np.nan), "gap for 'C' at 2024-01-10.*dropna"),
        (lambda r: with_cell(r, np.nan).astype("Float64"), "gap for 'C' at 2024-01-10"),
        (lambda r: with_cell(r, np.nan).to_numpy(), "gap for column 2 at row 6"),
        (lambda r: np.ma.masked_less(r["A"].to_numpy(), -0.01), "gap at row"),
        (lambda r: pl.from_pandas(with_cell(r, np.nan).reset_index()), "gap for 'C' at 2024-01-10"),
        (lambda r: with_cell(r, np.inf), "inf for 'C' at 2024-01-10.*price of zero"),
        (lambda r: with_cell(r, 1e200), "1e\\+200 for 'C'"),
        (lambda r: with_cell(r, "0.1"), "column 'C'.*not all numbers"),
        (lambda r: r.reset_index(), "column 'index'.*set_index"),
        (lambda r: r > 0, "column 'A' of bool"),
        (lambda r: r[::-1], "out of order.*sort_index"),
        (lambda r: r.set_axis(r.index.date)[::-1], "out of order"),
        (lambda r: r.set_axis(r.index.strftime("%Y-%m-%d"))[::-1], "out of order"),
        (lambda r: r.iloc[[0, 1, 1, 2]], "repeats the date 2024-01-03"),
        (lambda r: r.set_axis(r.index.insert(3, pd.NaT)[:-1]), "no valid date in row 3"),
        (lambda r: r.set_axis(list("ABAD"), axis=1), "repeats the label 'A'"),
        (lambda r: r[:0], "at least one of each"),
        (lambda r: r[[]], "at least one of each"),
        (lambda r: r * np.nan, "nothing but NaN"),
        (lambda r: r.to_dict(), "not a mapping"),
        (lambda r: np.zeros((2, 2, 2)), "shape \\(2, 2, 2\\)"),
        (lambda r: [[0.1, 0.2], [0.1]], "different lengths"),
        (lambda r: r.to_numpy() * 1j, "real numbers"),
        (lambda r: "prices.csv", "real numbers; got 'prices.csv'"),
        (lambda r: None, "must be numbers.*got None"),
        (lambda r: r.set_axis(r.index.strftime("%d/%m/%Y")), "dates as text.*to_datetime"),
        (lambda r: r.set_axis(r.index.strftime("%b %d, %Y")), "dates as text"),
        (lambda r: r.set_axis(r.index.strftime("%Y%m%d").astype(int))[::-1], "out of order"),
        (lambda r: r.set_axis(r.index - r.index[0])[::-1], "out of order"),
    ],
)
def test_a_bad_table_is_named_with_its_cure(returns, spoil, message):
    with pytest.raises(fp.DataError, match=message):
        value(spoil(returns))


def test_weights_are_matched_by_label(returns):
    expected = value(returns, [0.1, 0.2, 0.3, 0.4])
    shuffled = {"C": 0.3, "A": 0.1, "D": 0.4, "B": 0.2}
    assert value(returns, shuffled) == value(returns, pd.Series(shuffled)) == expected
    assert value(returns.to_numpy(), {2: 0.3, 0: 0.1, 3: 0.4, 1: 0.2}) == expected


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"A": 0.5, "B": 0.5}, "no value for 'C' and 'D'"),
        (dict.fromkeys("ABCDE", 0.2), "names 'E', not among the assets"),
        (pd.Series(0.25, list("ABCC")), "repeats the label 'C'"),
        (pd.Series([0.25] * 4), "names 0, 1, 2 and 3"),
        ([0.5, 0.5], "each of 4 assets"),
        ([0.5, np.nan, 0, 0], "nan for 'B'"),
        (dict.fromkeys("ABCD", "x"), "real numbers"),
    ],
)
def test_mismatched_weights_are_refused(returns, weights, message):
    with pytest.raises(fp.DataError, match=message):
        value(returns, weights)

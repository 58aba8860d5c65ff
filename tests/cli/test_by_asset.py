"""Files with a row for each asset, as a study reads them."""

import pandas as pd
import pytest

import fastport as fp
from fastport.cli.specs import build

STUDY = """
[data]
file = "prices.csv"

[strategy]
objective = { type = "MaxUtility", risk = { type = "Active", risk = "volatility", benchmark = 0.25 } }
model = { type = "FactorModel", exposures = { type = "ByAsset", file = "stocks.csv", column = "sector" } }
costs = { type = "Costs", root_impact = { type = "ByAsset", file = "stocks.csv", column = "impact" } }

[[strategy.constraints]]
type = "Exposure"
loadings = { type = "ByAsset", file = "stocks.csv", column = "sector" }
lower = 0.55
upper = { oil = 0.6 }

[[strategy.constraints]]
type = "Budget"
total = 1.2
"""


def read(tmp_path, text, **options):
    (tmp_path / "table.csv").write_bytes(text.encode())
    return build({"type": "ByAsset", "file": "table.csv", **options}, folder=tmp_path)


def test_a_study_states_a_book(tmp_path, prices, answer):
    prices.to_csv(tmp_path / "prices.csv")
    (tmp_path / "stocks.csv").write_text("ticker,sector,impact\nD,oil,1%\nC,oil,2%\nB,food,1%\nA,food,3%\n")
    (tmp_path / "study.toml").write_text(STUDY)
    found = answer("optimize", tmp_path / "study.toml")
    sectors = pd.Series(["food", "food", "oil", "oil"], prices.columns)
    expected = fp.optimize(
        fp.FactorModel(exposures=sectors).fit(fp.to_returns(prices)),
        fp.MaxUtility(fp.Active(fp.Volatility(), 0.25)),
        constraints=[fp.Exposure(sectors, 0.55, {"oil": 0.6}), fp.Budget(1.2)],
        costs=fp.Costs(root_impact=[0.03, 0.01, 0.02, 0.01]),
    )
    assert found["weights"] == pytest.approx(expected.weights.to_dict())


@pytest.mark.parametrize(
    "text",
    [
        "ticker,beta,size\nNA,1.5,-2\n007,0.25,3\n",
        "\ufeffExposures\r\n\r\nticker;beta;size;\r\nNA;1,5;-2;\r\n\r\n007;0,25;3;\r\n",
        '\tbeta\tsize\n"NA"\t150%\t(2)\n 007 \t25%\t3',
    ],
)
def test_layouts(tmp_path, text):
    expected = pd.DataFrame({"beta": [1.5, 0.25], "size": [-2.0, 3.0]}, ["NA", "007"])
    pd.testing.assert_frame_equal(read(tmp_path, text), expected)


def test_codes_are_labels_when_asked(tmp_path):
    assert read(tmp_path, "ticker,gics\nA,10\nB,45\n", labels=True).to_dict() == {"A": "10", "B": "45"}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("A,0.5\nB,0.5\n", {}, "line 1 holds a number. Begin with a header"),
        ("t,w\nA,1\nA,2\n", {}, "line 3 has no name of its own"),
        ("t,w\nA,1\nB,\n", {}, "line 3 has no 'w'"),
        ("t,w\nA,1\nB,high\n", {}, "line 3: 'high' for 'w' is not a number"),
        ("t,w\nA,1,5\nB,2\n", {}, "no heading for column 3"),
        ("t;w\nA;1.500\n", {}, "a thousand or a decimal"),
        ("t,w\nA,1\n", {"column": "x"}, "no column 'x'. Use 'w'"),
        ("t,s,w\nA,oil,1\n", {}, "Name the one"),
        ("t\nA\n", {}, "no table by asset"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, options, message):
    with pytest.raises(fp.DataError, match=message):
        read(tmp_path, text, **options)

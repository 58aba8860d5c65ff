"""Each study at a small size. Its tables are checked against what must hold on any data."""

import ast
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastport as fp

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def call(name, *file):
        monkeypatch.syspath_prepend(EXAMPLES)
        monkeypatch.setattr(sys, "argv", [name, *map(str, file), "--quick", "--out", str(tmp_path)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert list(tmp_path.glob("*.png"))
        return lambda table, rows=0, head=0: pd.read_csv(
            tmp_path / f"{table}.csv", index_col=rows, header=head
        )

    return call


@pytest.fixture(params=["sample", "file"])
def file(request):
    if request.param == "sample":
        return ()
    return (request.getfixturevalue("reference") / "public/etfs/etf8_2007_2025.csv.gz",)


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_uses_public_names_only(script):
    for node in ast.walk(ast.parse(script.read_text())):
        assert not (isinstance(node, ast.ImportFrom) and node.module.startswith("fastport"))
        if isinstance(node, ast.Attribute) and script.stem != "study":
            owner = getattr(node.value, "id", None)
            assert node.attr in fp.__all__ if owner == "fp" else not node.attr.startswith("_")


def test_ahsant_and_hakim(run, file):
    table = run("ahsant_hakim", *file)
    assert table("strategies")["annual_volatility"].between(0.005, 0.4).tolist() == [True] * 5
    assert table("generators")["sharpe"].nunique() >= 7
    turnover = table("costs", head=[0, 1]).xs("annual_one_way_turnover", axis=1, level=1).sum()
    assert turnover["aware"] < turnover["blind"]


def test_tuovila(run, file):
    table = run("tuovila", *file)
    frontiers = table("frontiers", [0, 1, 2])
    value = frontiers["wealth"] - frontiers["shortfall"] * frontiers.index.get_level_values("penalty")
    assert (
        value["dynamic"] > value["fixed mix"] - 2e-3
    ).all()  # `value` leaves out the interest on penalties
    assert (frontiers.groupby(["policy", "target"])[["wealth", "shortfall"]].diff().dropna() < 1e-4).all(
        axis=None
    )
    np.testing.assert_allclose(table("second_stage").sum(axis=1), 1, atol=1e-3)
    assert list(table("stability")) == ["6x6", "8x8"]


def test_isaksson(run, file):
    table = run("isaksson", *file)
    risks = table("optima", head=[0, 1]).loc["ES"]
    assert risks["ellipsoid", "normal"] > risks["nominal", "normal"]
    freedom = table("freedom").loc["ES"]
    assert freedom["2.1"] > freedom["3.58"] > freedom["100"]
    assert table("floor").iloc[:, 0].is_monotonic_increasing
    parts = table("euler", head=[0, 1, 2]).xs("absolute", axis=1, level=2).sum()
    np.testing.assert_allclose(parts, risks[parts.index], atol=5e-4)  # the tables are rounded
    convergence = table("convergence")
    assert convergence["ES"].iloc[-1] == pytest.approx(convergence["exact"].iloc[-1], rel=0.06)
    assert convergence["ES_std"].is_monotonic_decreasing
    assert (table("bootstrap").loc["ES"] > 0).all()


def test_sendstad_and_holten(run, file):
    table = run("sendstad_holten", *file)
    for universe in ("regions", "sectors"):
        portfolios = table(f"{universe}_portfolios")
        assert (portfolios["annual_return"] < portfolios["gross_annual_return"]).tolist() == [True] * 7
        assert portfolios["annual_turnover"].idxmin() == "threshold"
        turnover = table(f"{universe}_smoothing")["annual_turnover"]
        assert turnover[20] < turnover[1]
        for tests in (table(f"{universe}_covariance", [0, 1]), table(f"{universe}_mean")):
            assert tests["p_value"].between(0, 1).all()


def test_cho(run, file):
    table = run("cho", *file)
    assert table("backtests", [0, 1])["gain"].between(-0.5, 0.5).tolist() == [True] * 8
    cross = table("cross")
    assert (np.diag(cross) <= cross.min() + 1e-7).all()  # no decision beats a tree's own, there
    assert cross.loc["worst_case"].max() <= cross.max(axis=1).min() + 1e-7
    least = table("spread", [0, 1], [0, 1])["risk", "mean"].xs(0, level=1)
    assert least["min-max"] > least["one tree"]


def test_high_frequency(run, capsys):
    net = run("high_frequency")("net_return", [0, 1, 2])
    assert "SIMULATED" in capsys.readouterr().out
    assert (net.diff(axis=1).iloc[:, 1:] < 0).all(axis=None)
    free = net.loc["reversal"].iloc[:, 0]
    assert free[0, 1] > free[5, 1] > free[5, 390]


def test_long_short(run, reference, capsys):
    folder = reference / "public/sp505"
    files = "--sectors", folder / "sectors.csv", "--volumes", folder / "volume.csv.gz"
    for given in ((), (folder / "close.csv.gz", *files)):
        table = run("long_short", *given)
        net, parts = table("capacity"), table("attribution")
        assert net["blind"].is_monotonic_decreasing
        assert net["aware"].iloc[-1] > net["blind"].iloc[-1]
        assert parts["mean_exposure"].abs().max() < 0.01
        assert parts["profit"].sum() == pytest.approx(table("summary").loc["total_return", "net"])
        assert "The blind book earns" in capsys.readouterr().out


def test_a_file_that_is_too_small_is_refused(run, tmp_path, prices):
    prices.to_csv(path := tmp_path / "small.csv")
    with pytest.raises(SystemExit, match="needs 7 assets on 900 shared dates"):
        run("ahsant_hakim", path)

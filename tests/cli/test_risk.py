import json
import sys

import pandas as pd
import pytest

import fastport as fp
from fastport.cli import main


@pytest.mark.parametrize("weights", ["D=-0.2, A=1.2", "1.2,0,0,-0.2"])
def test_json_holds_the_librarys_figures(run, file, returns, weights):
    flags = ["--weights", weights, "--confidence", "0.9", "--window", "110", "--method", "hill", "--json"]
    document, held = json.loads(run("risk", file, *flags)), [1.2, 0, 0, -0.2]
    assert (document["format_version"], document["bars"], list(document["weights"].values())) == (
        1,
        110,
        held,
    )
    measures = {"cvar_hill": fp.CVaR(0.9, method="hill"), "var_historical": fp.VaR(0.9), "cdar": fp.CDaR(0.9)}
    for name, measure in measures.items():
        figures = document["measures"][name]
        assert figures["value"] == pytest.approx(measure.value(returns[-110:], held))
        for kind in ("marginal", "absolute", "percent"):
            expected = measure.contributions(returns[-110:], held, kind=kind)
            pd.testing.assert_series_equal(pd.Series(figures[kind]), expected)


def test_the_table_of_equal_weights(run, file, returns):
    rows = {line.split()[0]: line.split()[1:] for line in run("risk", file).splitlines() if line}
    assert rows["historical"] == [f"{kind().value(returns, [0.25] * 4):.3%}" for kind in (fp.VaR, fp.CVaR)]
    assert rows["D"][2] == f"{fp.CVaR().contributions(returns, [0.25] * 4)['D']:.3%}"


def test_a_measure_that_fails_hides_no_other(file, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["fastport", "risk", file, "--window", "50", "--weights", "A=0"])
    with pytest.raises(SystemExit, match="^0$"):
        main()
    output = capsys.readouterr()
    assert ["evt", "n/a", "n/a"] in [line.split() for line in output.out.splitlines()]
    assert output.err.count("too few points") == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--weights", "A=1,E=0"], "names 'E'"),
        (["--weights", "A=1,A=0"], "repeats"),
        (["--weights", "0.5,0.5"], "each of 4 assets"),
        (["--weights", "A=60%"], "must be decimals"),
        (["--weights", "A=0.5,0.5"], "must be decimals"),
        (["--weights", "A=nan"], "finite"),
        (["--confidence", "95"], "0.95 for the worst 5%"),
        (["--window", "500"], "longer than the 119"),
    ],
)
def test_bad_flags(file, monkeypatch, flags, message):
    monkeypatch.setattr(sys, "argv", ["fastport", "risk", file, *flags])
    with pytest.raises(SystemExit, match=message):
        main()

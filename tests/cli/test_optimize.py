import json

import pandas as pd
import pytest

import fastport as fp
from fastport.cli import main, names


@pytest.mark.parametrize(
    ("flags", "objective"),
    [
        ("", fp.MinRisk(fp.CVaR())),
        ("--risk evar --confidence 0.9 --min-return -1", fp.MinRisk(fp.EVaR(0.9), -1)),
        ("--objective max-return --risk mad --max-risk 0.007", fp.MaxReturn(fp.MAD(), 0.007)),
        ("--objective max-utility --risk variance --aversion 9", fp.MaxUtility(fp.Variance(), 9)),
        ("--objective max-ratio --risk volatility --risk-free -0.01", fp.MaxRatio(risk_free=-0.01)),
        ("--objective risk-parity --risk volatility", fp.RiskBudget()),
        ("--objective hrp", fp.HRP()),
    ],
)
def test_the_json_holds_the_librarys_answer(run, file, returns, flags, objective):
    shared = "--window 100 --min-weight -0.1 --max-weight 0.6 --holdings A=0.5,D=0.5 --cost 1e-4"
    shared += " --max-turnover 0.9"
    document = json.loads(run("optimize", file, "--json", *flags.split(), *shared.split()))
    constraints = [fp.Bounds(-0.1, 0.6), fp.Turnover(0.9)]
    best = fp.optimize(
        returns[-100:], objective, constraints=constraints, holdings={"A": 0.5, "D": 0.5}, costs=1e-4
    )
    assert document["weights"] == pytest.approx(best.weights.to_dict(), abs=1e-9)
    assert (document["risk"], document["cost"]) == pytest.approx((best.risk, best.cost))
    assert (document["format_version"], document["bars"], document["objective"]) == (1, 100, repr(objective))


def test_every_choice_runs(run, file):
    for name in names.AIMS:
        assert "Expected return" in run("optimize", file, "--objective", name)
    for name in names.RISKS:
        assert (
            len(json.loads(run("frontier", file, "--risk", name, "--points", "2", "--json"))["points"]) == 2
        )


def test_the_tables(run, prices, returns, tmp_path):
    prices.rename(columns={"A": "\x1b[31mA"}).to_csv(path := tmp_path / "prices.csv")
    text = run("optimize", str(path), "--max-holdings", "2", "--mps", str(tmp_path / "p.mps"))
    best = fp.optimize(returns, fp.MinRisk(fp.CVaR()), constraints=fp.MaxHoldings(2))
    assert f"{best.weights['A']:.2%}" in text
    assert (text.count("%"), "Solved by highs" in text, "\x1b" in text) == (2, True, False)
    assert "'INTORG'" in (tmp_path / "p.mps").read_text()
    rows = run("frontier", str(path), "--points", "3").splitlines()[4:7]
    risks = pd.Series([float(row.split()[0]) for row in rows])
    assert list(risks) == pytest.approx(fp.frontier(returns, fp.CVaR(), points=3).risk, rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("optimize --max-risk 0.1", "min-risk takes no --max-risk"),
        ("optimize --objective hrp --risk mad", "hrp takes no --risk"),
        ("frontier --risk mad --confidence 0.9", "has no confidence"),
        ("optimize --max-turnover 0.1", "needs --holdings"),
        ("optimize --holdings Z=1", "--holdings names 'Z'"),
        ("optimize --max-weight 0.2", "cannot hold together"),
        ("optimize --min-return 1", "above the greatest expected return"),
        ("optimize --risk variance --max-holdings 2", "needs a linear program"),
        ("frontier --points 1", "at least 2"),
    ],
)
def test_bad_input_ends_with_one_line(file, monkeypatch, flags, message):
    monkeypatch.setattr("sys.argv", ["fastport", *flags.split(), file])
    with pytest.raises(SystemExit, match=f"^fastport: .*{message}"):
        main()

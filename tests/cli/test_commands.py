import csv
import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from fastport._kernels import simd
from fastport.cli import names
from fastport.risk.tail import Method
from fastport.solvers.checked import SolverName

COMMANDS = [
    "backtest",
    "sweep",
    "optimize",
    "frontier",
    "risk",
    "fit",
    "inspect",
    "store add",
    "store list",
    "info",
]
AWKWARD = ["<b>x", "[red]", "=1+1", "a'b\x1b[2J"]


@pytest.fixture
def here(tmp_path, prices, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices.to_csv("prices.csv")
    fp.Store("prices.db").add(prices)


@pytest.mark.parametrize("command", ["", "store", *COMMANDS])
def test_the_example_in_each_help_runs(attempt, here, command):
    status, text, _ = attempt(*command.split(), "--help")
    example = shlex.split(re.search(r"Example:\n +fastport (.*)", text)[1])
    assert (status, example[: len(command.split())]) == (0, command.split())
    assert attempt(*example, *["--workers", 1] * (command == "sweep"))[0] == 0


def test_the_commands_in_the_manual_run(attempt, here, stocks):
    stocks[-1200:].to_csv("prices.csv")
    Path("prices.db").unlink()
    page = (Path(__file__).parents[2] / "docs/command-line.md").read_text()
    Path("study.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.S)[1])
    lines = re.findall(r"^fastport (.*)", page, re.M)
    assert len(lines) > 10
    for line in lines:
        assert attempt(*shlex.split(line, comments=True))[0] == 0, line


def test_the_help_loads_nothing_heavy():
    code = "import sys, fastport.cli; print(*{'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
    assert (get_args(Method), get_args(SolverName)) == (names.METHODS, names.SOLVERS)


@pytest.mark.parametrize("command", COMMANDS[:7])
def test_a_store_or_a_workbook_stands_for_a_file(attempt, here, prices, command):
    prices.round(6).to_csv("prices.csv")
    prices.round(6).to_excel("prices.xlsx")
    Path("prices.db").unlink()
    fp.Store("prices.db").add(prices.round(6))
    flags = ["--csv", "--assets", "D,A", "--start", "2024-01-15", "--end", "2024-05"]
    tables = {attempt(command, name, *flags)[:2] for name in ("prices.csv", "prices.db", "prices.xlsx")}
    assert [status for status, _ in tables] == [0]


@pytest.mark.parametrize(
    "command",
    [*COMMANDS[2:8], "backtest --table weights", "backtest --table by-asset"],
)
def test_tickers_stay_text_in_sheets_and_terminals(attempt, tmp_path, prices, command):
    prices.iloc[-30:] = prices.iloc[-31].to_numpy() if command == "inspect" else prices.iloc[-30:]
    prices.set_axis(AWKWARD, axis=1).to_csv(path := tmp_path / "awkward.csv")
    words = [*command.split(), *[tmp_path / "s.db"] * (command == "store add"), path]
    status, sheet, _ = attempt(*words, "--csv")
    cells = {cell for row in csv.reader(io.StringIO(sheet)) for cell in row}
    assert status == 0
    assert cells >= {"<b>x", "[red]", "'=1+1", r"a'b\x1b[2J"}
    assert "=1+1" not in cells
    if "--table" not in command:
        _, text, notes = attempt(*words)
        assert "[red]" in text
        assert "\x1b" not in text + notes


def test_a_terminal_that_cannot_spell_a_ticker(tmp_path, prices):
    prices.set_axis(list("ABC日"), axis=1).to_csv(path := tmp_path / "p.csv")
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    assert rb"\u65e5" in subprocess.check_output(
        [sys.executable, "-m", "fastport", "inspect", path], env=environment
    )


@pytest.mark.parametrize("name", names.STRATEGIES)
def test_every_short_strategy_runs(answer, file, name):
    found = answer("backtest", file, "--strategy", name, "--rebalance", "month", "--on-failure", "hold")
    assert found["results"][name]["net"]["annual_volatility"] > 0


@pytest.mark.parametrize("name", names.MODELS)
def test_every_short_model_runs(answer, name):
    found = answer("optimize", "--model", name, "--risk", "variance", "--window", 600, "--max-weight", 0.6)
    assert sum(found["weights"].values()) == pytest.approx(1)
    assert min(found["weights"].values()) >= 0


def test_the_flags_of_a_backtest_reach_the_library(attempt, tmp_path, file, prices):
    flags = "--strategy min-variance --model ewma --max-weight 0.4 --window 30 --band 0.02 --rebalance week"
    flags += " --smoothing 2 --expanding --cost 0.001 --periods-per-year 250 --csv --table wealth"
    _, sheet, _ = attempt(
        "backtest", file, *flags.split(), "--save", tmp_path / "run", "--report", tmp_path / "r.html"
    )
    strategy = fp.Strategy(fp.MinRisk(fp.Variance()), model=fp.EWMA(), constraints=fp.Bounds(0, 0.4))
    band = fp.Band(0.02, check="week")
    expected = fp.backtest(
        prices, strategy, window=30, rebalance=band, smoothing=2, expanding=True, costs=0.001
    )
    np.testing.assert_allclose(pd.read_csv(io.StringIO(sheet))["min-variance"], expected.wealth, rtol=1e-14)
    assert fp.BacktestResult.load(tmp_path / "run").periods_per_year == 250
    assert "equal-weight" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("table", names.TABLES)
def test_every_table_of_a_backtest(attempt, file, table):
    status, sheet, _ = attempt("backtest", file, "--lag", 1, "--orders", "trades", "--csv", "--table", table)
    assert status == 0
    assert pd.read_csv(io.StringIO(sheet)).select_dtypes(float).notna().any(axis=None)


def test_a_file_of_returns_gives_what_its_prices_give(answer, tmp_path, prices):
    prices.iloc[:20, 3] = np.nan
    prices.to_csv(tmp_path / "prices.csv")
    (100 * prices.pct_change(fill_method=None)[1:]).to_csv(tmp_path / "returns.csv")
    ours, theirs = (
        answer("backtest", tmp_path / "returns.csv", "--returns"),
        answer("backtest", tmp_path / "prices.csv"),
    )
    assert ours["start"] == theirs["start"]
    assert ours["results"]["min-cvar"]["net"] == pytest.approx(theirs["results"]["min-cvar"]["net"])
    assert ours["results"]["min-cvar"]["events"][0] == {
        "date": "2024-01-29T00:00:00",
        "asset": "D",
        "event": "lists",
    }


def test_a_holiday_is_left_out_and_said_so(answer, tmp_path, prices):
    prices.iloc[5] = np.nan
    prices.to_csv(path := tmp_path / "prices.csv")
    found = answer("risk", path)
    assert (found["bars"], found["notes"][0]) == (118, "Left out: 1 date without any price.")


def test_a_sweep_is_the_librarys_and_resumes(attempt, answer, tmp_path, file, prices):
    flags = ["sweep", file, "--grid", "window=30,40", "--grid", "cost=0,.001", "--workers", 1]
    flags += ["--checkpoint", tmp_path / "runs"]
    expected = fp.backtest(prices, fp.Strategy(fp.MinRisk(fp.CVaR())), window=40, costs=0.001).summary()
    assert answer(*flags)["results"]["min-cvar, window=40, costs=0.001"]["net"] == expected["net"].to_dict()
    assert "0 failed, 4 reused" in attempt(*flags)[1]
    status, text, notes = attempt("sweep", file, "--grid", "window=30,400", "--workers", 1)
    assert status == 3
    assert "1 failed" in text
    assert "window=400" in notes


def test_a_fit_is_the_librarys(answer):
    returns = fp.to_returns(fp.load_sample())[-1000:]
    fit = fp.DCC().fit(returns)
    found = answer("fit", "--model", "dcc", "--window", 1000, "--horizon", 5)
    assert found["correlation"]["params"] == fit.params.to_dict()
    assert found["assets"]["WTI"]["alpha"] == fit.margins.params.loc["WTI", "alpha"]
    assert found["assets"]["WTI"]["forecast_volatility"] ** 2 == pytest.approx(
        fit.forecast(5).cov.loc["WTI", "WTI"]
    )


def test_inspect_finds_what_was_planted(attempt, answer, tmp_path, file, prices):
    assert "Nothing looks wrong" in attempt("inspect", file)[1]
    prices.iloc[40:, 0] /= 4
    prices.iloc[50:60, 1] = prices.iloc[49, 1]
    prices.iloc[70:73, 2] = prices.iloc[:5, 3] = np.nan
    prices.iloc[90, 3] *= 100
    prices.drop(prices.index[100:112])[::-1].to_csv(file, sep=";", decimal=",", date_format="%d/%m/%Y")
    found = answer("inspect", file)
    assert (
        found["parts"][0].items() >= {"decimal": ",", "dates": "day first", "order": "newest first"}.items()
    )
    days = prices.index.strftime("%Y-%m-%dT00:00:00")
    assert [(one["kind"], one["asset"], one["start"], one["bars"]) for one in found["findings"]] == [
        *[("gap", "", days[99], 2), ("split", "A", days[40], 1), ("stale", "B", days[50], 10)],
        *[("gap", "C", days[70], 3), ("starts late", "D", days[0], 5)],
        *[("jump", "D", days[90], 1), ("jump", "D", days[91], 1)],
    ]
    assert "like a split of 4 for 1" in attempt("inspect", file)[1]


def test_inspect_tells_returns_from_prices(answer, file, returns):
    returns.to_csv(file)
    assert answer("inspect", file)["holds"] == "returns"


def test_a_store_from_the_command_line(attempt, answer, tmp_path, prices):
    store, file = tmp_path / "s.db", tmp_path / "XOM.csv"
    prices["A"].to_csv(file, header=["Close"])
    assert [answer("store", "add", store, file)["tickers"]["XOM"]["added"] for _ in range(2)] == [120, 0]
    prices["B"].to_csv(file, header=["Close"])
    assert "--replace" in attempt("store", "add", store, file)[0]
    assert answer("store", "add", store, file, "--replace")["tickers"]["XOM"]["replaced"] == 120
    assert answer("store", "list", store)["tickers"]["XOM"]["last"] == "2024-06-14T00:00:00"


def test_info(answer):
    found = answer("info")
    assert (found["version"], found["vector_path"]) == (fp.__version__, simd.current())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("risk prices.csv --json --csv", "Give one of them"),
        ("risk prices.csv --assets A,Bb", "no ticker 'Bb'. The nearest is 'B'"),
        ("risk prices.csv --start 2030", "no row from start to end"),
        ("risk prices.csv --percent", "Add --returns"),
        ("risk --sheet 1", "there is none"),
        ("backtest prices.csv --report prices.csv", "would be overwritten"),
        ("backtest prices.csv --save absent/run", "folder that exists"),
        ("backtest prices.csv --table wealth", "Add --csv"),
        ("backtest prices.csv --rebalance often", "rebalance"),
        ("backtest prices.csv --strategy equal-weight --model ewma", "strategy that optimises"),
        ("sweep prices.csv --grid windw=3", "The nearest is 'window'"),
        ("sweep prices.csv --grid model=emwa", "The nearest is 'ewma'"),
        ("store add prices.db", "nothing to add"),
        ("store add prices.csv prices.db", "not a database"),
        ("store list absent.db", "cannot be used"),
    ],
)
def test_a_bad_request_is_one_line(attempt, here, line, message):
    status, text, _ = attempt(*line.split())
    assert message in status
    assert (text, status.count("\n")) == ("", 0)


def test_a_bad_flag_exits_with_2(attempt):
    assert attempt("fit", "--model", "nonesuch")[0] == 2

import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

import fastport as fp


@pytest.mark.parametrize(("name", "risk"), [("min-cvar", fp.CVaR(0.95)), ("min-variance", fp.Variance())])
def test_json_holds_the_librarys_figures(run, file, prices, name, risk):
    flags = [
        "--strategy",
        name,
        "--window",
        "30",
        "--rebalance",
        "5",
        "--cost",
        "0.002",
        "--lag",
        "1",
        "--json",
    ]
    document = json.loads(run("backtest", file, *flags))
    assert (document["format_version"], document["window"], document["bars"]) == (1, 30, 89)
    for key, strategy in [(name, fp.Strategy(fp.MinRisk(risk))), ("equal-weight", [0.25] * 4)]:
        summary = fp.backtest(prices, strategy, window=30, rebalance=5, costs=0.002, lag=1).summary()
        assert {column: document["results"][key][column] for column in summary} == summary.to_dict()


def test_a_figure_that_does_not_exist_is_null(run, file):
    flags = ["backtest", file, "--strategy", "equal-weight", "--window", "118"]
    assert json.loads(run(*flags, "--json"))["results"]["equal-weight"]["net"]["sharpe"] is None
    assert "n/a" in run(*flags)


def test_the_table_stands_beside_equal_weights_and_explains_its_window(run, file, prices):
    text = run("backtest", file)
    assert "[red]prices.csv" in text
    assert "Window of 60 returns (the default" in text
    ours, equal = (
        fp.backtest(prices, one, window=60) for one in (fp.Strategy(fp.MinRisk(fp.CVaR())), [0.25] * 4)
    )
    sharpe = next(line for line in text.splitlines() if line.startswith("Sharpe")).split()[2:]
    assert sharpe == [f"{figure:.2f}" for one in (ours, equal) for figure in one.summary().loc["sharpe"]]


def test_the_samples(run):
    assert "Sample indices: 3 assets" in run("backtest")
    assert "Solved by simplex 7,313;" in run("backtest", "--sample", "stocks")


def test_the_version(run):
    assert run("--version") == f"fastport {fp.__version__}\n"


COMMAND = [sys.executable, "-m", "fastport", "backtest"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--window", "500"], "only 119 returns"),
        (["--sample", "stocks"], "one of them"),
        (["--cost", "nan"], "costs"),
    ],
)
def test_an_error_is_one_line_and_a_failure(file, flags, message):
    done = subprocess.run([*COMMAND, file, *flags], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert message in done.stderr


@pytest.mark.parametrize(
    ("last_line", "message"),
    [
        ("2024-06-17,1,0,1,1", "'0' for 'B' is not a positive"),
        ("2024-06-17,1,inf,1,1", "'inf' for 'B'"),
        ("2024-01-02,1,1,1,1", "2024-01-02 is on line 3 too"),
    ],
)
def test_a_bad_file_is_one_line_and_a_failure(file, last_line, message):
    with open(file, "a") as text:
        print(last_line, file=text)
    test_an_error_is_one_line_and_a_failure(file, [], message)


def heed_ctrl_c():
    """A shell starts a background job with the signal ignored, and children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_and_ctrl_c_ends_it_quietly(tmp_path, stocks):

    wide = pd.concat([stocks.shift(lag).add_suffix(str(lag)) for lag in range(6)], axis=1).dropna()
    wide.to_csv(tmp_path / "wide.csv")
    screen, terminal = os.openpty()
    kept = ("PATH", "LD_PRELOAD", "ASAN_OPTIONS")
    environment = {name: os.environ.get(name, "") for name in kept} | {"TERM": "xterm"}
    with subprocess.Popen(
        [*COMMAND, tmp_path / "wide.csv"],
        stderr=terminal,
        stdout=terminal,
        env=environment,
        preexec_fn=heed_ctrl_c,
    ) as child:
        os.close(terminal)
        shown = b""
        while b"%" not in shown:
            shown += os.read(screen, 4096)
        child.send_signal(signal.SIGINT)
        assert child.wait(timeout=60) == 130
        shown += os.read(screen, 65536)
    os.close(screen)
    assert b"min-cvar" in shown
    assert b"Traceback" not in shown
    assert b"Sharpe" not in shown


def test_equal_weights_follow_the_assets_that_have_prices(tmp_path, prices):
    prices.loc[: prices.index[69], "D"] = float("nan")
    prices.to_csv(path := tmp_path / "late.csv")
    printed = subprocess.check_output([*COMMAND, path, "--json"])
    expected = fp.backtest(prices[list("ABC")], [1 / 3] * 3, window=60).wealth.iloc[-1] - 1
    assert json.loads(printed)["results"]["equal-weight"]["net"]["total_return"] == pytest.approx(expected)


def test_orders_and_breaches(tmp_path, prices, run, answer):
    prices.iloc[:80, 0] = float("nan")
    prices.to_csv(file := tmp_path / "late.csv")
    flags = "backtest", str(file), "--window", "20", "--lag", "1", "--min-weight", "0.1", "--orders", "trades"
    strategy = fp.Strategy(fp.MinRisk(fp.CVaR()), constraints=fp.Bounds(0.1))
    expected = fp.backtest(prices, strategy, window=20, lag=1, orders="trades")
    found = answer(*flags)["results"]["min-cvar"]
    assert found["net"]["total_return"] == pytest.approx(expected.wealth.iloc[-1] - 1)
    assert [one["cause"] for one in found["breaches"]] == expected.breaches["cause"].tolist()
    assert "min-cvar: Limits were materially breached on" in run(*flags)
    table = run(*flags, "--csv", "--table", "breaches").replace('"', "").splitlines()
    assert table[:2] == [
        "date,constraint,name,side,value,limit,size,cause",
        "2024-01-30,Bounds,A,lower,0.0,0.1,0.1,absent asset",
    ]

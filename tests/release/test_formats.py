"""The files that a release wrote still open, and the command still answers as it did."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import fastport as fp
from tests.release.formats import (
    OPEN,
    RELEASES,
    VARYING,
    answer_to,
    differences,
    optimum_in,
    stored,
    values_of,
)

ROUNDING = 1e-12
SOLVED = 1e-5  # another solver or CPU path ends at another point within its tolerance
FITTED = 1e-3  # a likelihood is flat at its top
ANSWERS = [
    pytest.param(folder, line, answer, id=f"{folder.name} {line}")
    for folder in RELEASES
    for line, answer in stored(folder / "answers.json").items()
]
each_release = pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)


@pytest.fixture(autouse=True)
def in_a_copy(request, tmp_path, monkeypatch):
    if "folder" in request.fixturenames:
        shutil.copytree(request.getfixturevalue("folder"), tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)


@each_release
@pytest.mark.filterwarnings("ignore::fastport.DataWarning", "ignore::fastport.FitWarning")
def test_a_saved_backtest_opens_whole_and_can_be_saved_again(folder):
    fp.BacktestResult.load("backtest.fastport").save("again.fastport")
    for file in ("backtest.fastport", "again.fastport"):
        found = values_of(fp.BacktestResult.load(file))
        assert list(differences(stored(folder / "backtest.json"), found, ROUNDING)) == []


@each_release
def test_a_store_opens_whole_and_takes_more_prices(folder):
    def assert_holds(file):
        expected = pd.read_csv(folder / file, index_col=0, parse_dates=True)
        pd.testing.assert_frame_equal(store.read(), expected, check_index_type=False, rtol=ROUNDING, atol=0)

    store = fp.Store("prices.db")
    assert_holds("gaps.csv")
    counts = store.tickers()["prices"]
    assert store.add(fp.read_prices("prices.csv"))["unchanged"].to_dict() == counts.to_dict()
    assert_holds("prices.csv")


@each_release
def test_an_mps_file_states_the_same_problem_under_the_same_header(folder):
    (line,) = [line for line in stored(folder / "answers.json") if "--mps" in line]
    Path("problem.mps").unlink()
    answer, old = answer_to(line), optimum_in(folder / "problem.mps")
    assert list(old["weights"]) == list("ABC")
    assert list(differences(old, optimum_in(Path("problem.mps")), SOLVED)) == []
    assert list(differences(old, answer, SOLVED)) == ["/format is gone"]


@pytest.mark.parametrize(("folder", "line", "old"), ANSWERS)
def test_the_json_of_a_command_or_a_study_keeps_every_key_and_value(folder, line, old):
    tolerance = FITTED if line.startswith("fit") else SOLVED
    assert list(differences(old, answer_to(line), tolerance, varying=VARYING, unchecked=OPEN)) == []


OLD = {"risk": 0.02, "points": [{"A": 1}], "end": "2024-01-01", "timings": {"solve": 0.5}, "gap": None}


@pytest.mark.parametrize(
    ("changes", "lines"),
    [
        ({"risk": 0.02 + 1e-9, "points": [{"A": 1.0, "B": 0}], "more": 1}, []),
        ({"timings": {"solve": 9.0, "more": 1.0}, "gap": 1e-9}, []),
        ({"risk": -0.02}, ["/risk was 0.02, and is -0.02"]),
        ({"risk": None}, ["/risk was 0.02, and is None"]),
        ({"risk": "0.02"}, ["/risk was 0.02, and is '0.02'"]),
        ({"end": "2024-01-02"}, ["/end was '2024-01-01', and is '2024-01-02'"]),
        ({"points": []}, ["/points had 1 items, and has 0"]),
        ({"points": [{"a": 1}]}, ["/points/0/A is gone"]),
        ({"timings": {}}, ["/timings/solve is gone"]),
        ({"timings": {"solve": "slow"}}, ["/timings/solve was 0.5, and is 'slow'"]),
    ],
)
def test_a_lost_key_or_a_changed_value_is_found(changes, lines):
    assert list(differences(OLD, OLD | changes, SOLVED, varying=VARYING, unchecked=OPEN)) == lines

"""``python -m tests.release.write`` adds the snapshot of the fastport that it imports, under its version."""

import json
import shutil
import sys
import warnings
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import fastport as fp
from tests.release import formats, surface

STUDY = """\
version = 1

[data]
file = "prices.csv"
assets = ["A", "B", "C"]
start = 2023-08-01
end = "2024-05"

[strategies.tail]
objective = { type = "MinRisk", risk = { type = "CVaR", confidence = 0.9 } }
constraints = [{ type = "Bounds", upper = { A = 0.5 } }]

[strategies.parity]
objective = "risk-parity"
model = "ewma"

[strategies.mix]
weights = { A = 0.6, B = 0.4 }

[strategies.insured]
type = "CPPI"
risky = [0.5, 0.5, 0]

[backtest]
window = 100
rebalance = { type = "Calendar", period = "month", at = "end" }

[grid]
costs = [0, 0.002]

[optimize]
objective = { type = "MaxUtility", risk = "variance", aversion = 20 }
holdings = { A = 0.2, B = 0.3, C = 0.5 }
costs = 0.0001

[frontier]
risk = "mad"
points = 3

[risk]
weights = { B = 0.7, C = 0.3 }
confidence = 0.9

[fit]
model = "ccc"
horizon = 5
"""
WRITES_MPS = "optimize prices.csv --window 60 --max-weight 0.5 --mps problem.mps"
# Each command with its defaults, with flags, and with the study. No run has a gap, a lag or smoothing.
COMMANDS = (
    *(f"{name} prices.csv" for name in ("backtest", "optimize", "frontier", "risk", "fit", "inspect")),
    *(f"{name} study.toml" for name in ("backtest", "optimize", "frontier", "risk", "fit")),
    "backtest prices.csv --strategy min-variance --window 60 --rebalance week --cost 0.001 --max-weight 0.6",
    "sweep prices.csv --strategy min-mad --grid window=60,120 --rebalance month --workers 1",
    "sweep study.toml --workers 1",
    "optimize prices.csv --objective max-ratio --risk volatility --window 200",
    WRITES_MPS,
    "risk prices.csv --weights A=0.6,B=0.4 --confidence 0.99 --method normal",
    "inspect gaps.csv",
    "store add new.db prices.csv",
    "store list prices.db",
    "info",
)
# Words of studies that are no argument, flag or choice.
STUDY_WORDS = ("data", "strategies", "file", "Prices", "Returns", "Table", "lags", "vol", "o", "power")


def snapshot():
    command = surface.command_line()
    names, flags = surface.names_of(fp), surface.flags_of(command)
    words = {*fp.__all__, *STUDY_WORDS, *(name.split()[-1].strip("-<>").replace("-", "_") for name in flags)}
    words |= {one[0] for entry in names.values() for one in entry.get("arguments", ())}
    words |= {one for entry in flags.values() for one in entry.get("choices", ()) if one[0].isalpha()}
    return {
        "names": names,
        "results": surface.results_of(surface.RESULTS),
        "kernels": surface.kernels(),
        "flags": flags,
        "studies": surface.study_words(command, dict.fromkeys(surface.PLACES, sorted(words))),
    }


def saved_backtest(prices):
    """It has something in every part: costs, interest, a listing, a delisting and failed decisions."""

    def model(returns, horizon):
        if returns.index[-1].day < 8:
            raise fp.DataError("No forecast in the first week of a month.")
        return returns

    strategy = fp.Strategy(fp.RiskBudget(), model=model, constraints=fp.Budget(0.9))
    costs = fp.Charges(0.001, interest=1e-4)
    with warnings.catch_warnings(action="ignore"):
        return fp.backtest(prices, strategy, window=20, rebalance=5, costs=costs, on_failure="hold")


def write_lines(name, document):
    """An entry to a line, so that a search or a diff shows whole entries."""

    def table(content, text):
        return "{\n" + ",\n".join(f"{json.dumps(key)}: {text(one)}" for key, one in content.items()) + "\n}"

    def part(one):
        return table(one, json.dumps) if isinstance(one, dict) else json.dumps(one)

    Path(name).write_text(table(document, part) + "\n")


def write_files():
    prices = surface.made_up_prices()
    prices.to_csv("prices.csv")
    gaps = prices[100:170].copy()
    gaps.iloc[:25, 2] = gaps.iloc[60:, 1] = gaps.iloc[40, 0] = np.nan
    gaps.to_csv("gaps.csv")
    fp.Store("prices.db").add(gaps)
    Path("study.toml").write_text(STUDY)
    result = saved_backtest(gaps)
    result.save("backtest.fastport")
    write_lines("backtest.json", formats.values_of(result))
    write_lines("answers.json", {line: formats.answer_to(line) for line in COMMANDS})
    Path("new.db").unlink()
    write_lines("surface.json", snapshot())


if __name__ == "__main__":
    target = Path(__file__).resolve().with_name(fp.__version__)
    if target.exists():
        sys.exit(f"{target} exists, and a release's snapshot never changes. Raise the version first.")
    with TemporaryDirectory() as folder, chdir(folder):
        write_files()
        shutil.copytree(folder, target, copy_function=shutil.copyfile)
    target.chmod(0o755)
    print(f"Wrote {target} from {Path(fp.__file__).parent}.")

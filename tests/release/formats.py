"""What fastport reads from its files and prints as JSON, as plain data, and how two answers differ."""

import io
import json
import math
import re
import runpy
import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import highspy
import numpy as np
import pandas as pd

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))

# Under these keys only the further keys and the types are promised: the values are of the machine, of the
# wording, or of the solver that was chosen.
VARYING = (
    *("timings", "settings", "notes", "objective", "model", "solver"),
    *("version", "python", "platform", "vector_path", "vector_paths", "threads"),
)
# And under these, only the key itself.
OPEN = ("gap", "solvers", *("numpy", "pandas", "scipy", "cvxopt", "highspy", "arch"))
OPEN += ("pyarrow", "python-calamine", "matplotlib", "jinja2", "distributed", "skfolio")


def stored(file):
    return json.loads(file.read_text())


def answer_to(line):
    """What ``fastport LINE --json`` prints, in the working folder."""
    status, arguments = None, ["fastport", *shlex.split(line), "--json"]
    with mock.patch.object(sys, "argv", arguments), redirect_stdout(io.StringIO()) as printed:
        try:
            runpy.run_module("fastport", run_name="__main__")
        except SystemExit as stopped:
            status = stopped.code
    assert not status, f"fastport {line}: {status}"
    return json.loads(printed.getvalue())


def plain(value):
    if isinstance(value, pd.DataFrame):
        return {"index": plain(list(value.index)), **{str(k): plain(list(one)) for k, one in value.items()}}
    if isinstance(value, pd.Series):
        return plain(value.to_frame("values"))
    if isinstance(value, list | tuple):
        return [plain(one) for one in value]
    if isinstance(value, dict):
        return value
    if pd.isna(value):
        return None
    return value.isoformat() if isinstance(value, pd.Timestamp) else np.asarray(value).item()


def values_of(result):
    """All that a backtest's result holds, and the tables that are worked out from that."""
    names = ["status", "wealth", "gross_wealth", "costs", "financing", "holdings", "weights", "trades"]
    names += ["periods_per_year", "timings", "solvers", "gap", "budget_miss", "settings", "warnings"]
    found = {name: plain(getattr(result, name)) for name in (*names, "failures", "events")}
    return found | {
        "summary": {name: column.to_dict() for name, column in result.summary().items()},
        "by_asset": plain(result.by_asset()),
    }


def optimum_in(file):
    """HiGHS's answer to an MPS file, in the user's terms, which the file's first lines give."""
    text, solver = file.read_text(), highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(file))
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    factor, unit = (
        float(re.search(rf"^\* {name} (\S+)$", text, re.MULTILINE)[1])
        for name in ("objective factor", "weight unit")
    )
    columns = dict(zip(solver.getLp().col_names_, solver.getSolution().col_value, strict=True))
    labels = re.findall(r"""^\* (w\d+) "'(.*)'"$""", text, re.MULTILINE)
    return {
        "format": text.splitlines()[0],
        "risk": factor * solver.getObjectiveValue(),
        "weights": {label: unit * columns[column] for column, label in labels},
    }


def differences(old, new, tolerance, *, varying=(), unchecked=(), place="", exact=True):
    """A line for each key of `old` that `new` lacks, or has with another value. `new` may have more keys."""
    options = {"varying": varying, "unchecked": unchecked}
    numbers = {type(old), type(new)} <= {int, float}
    if type(old) is not type(new) and not numbers:
        yield f"{place} was {old!r}, and is {new!r}"
    elif isinstance(old, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{place}/{key} is gone"
            elif key not in unchecked:
                within = {"place": f"{place}/{key}", "exact": exact and key not in varying}
                yield from differences(value, new[key], tolerance, **options, **within)
    elif not exact:
        return
    elif isinstance(old, list):
        if len(old) != len(new):
            yield f"{place} had {len(old)} items, and has {len(new)}"
        for k, pair in enumerate(zip(old, new, strict=False)):
            yield from differences(*pair, tolerance, **options, place=f"{place}/{k}")
    elif not (math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance / 100) if numbers else old == new):
        yield f"{place} was {old!r}, and is {new!r}"

"""``fastport sweep``: strategies at each point of a grid."""

import tomllib
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

from fastport.backtesting.sweeps.sweep import KEYWORDS, STRATEGY, Sweep, root_of, sweep
from fastport.cli.backtest import described
from fastport.cli.flags import Form, Runs, Source
from fastport.cli.names import SHORT
from fastport.cli.output import aligned, answering
from fastport.cli.runs import default_window, keywords_of, require_targets, strategies_of
from fastport.cli.source import load
from fastport.cli.specs import build, require_known
from fastport.core.checks import shown
from fastport.core.errors import DataError
from fastport.reporting.figures import DEFLATED, FIGURES, cell, counted

COLUMNS = {name: FIGURES[name] for name in ("annual_return", "annual_volatility", "sharpe", "max_drawdown")}
COLUMNS |= {"annual_turnover": FIGURES["annual_turnover"]} | DEFLATED


def run(source: Source, form: Form, flags: Runs, axes: list[str], sweep_options: dict[str, Any]) -> bool:
    """Whether every run ended."""
    with answering(form) as output:
        data = load(source)
        require_targets(flags.report, None, data, source)
        prices, asked = data.prices(output.notes), keywords_of(flags)
        strategies = strategies_of(flags, data.study, prices)
        if name := next((name for name, (_, own) in strategies.items() if own), None):
            raise DataError(
                f"{shown(name)} has its own backtest table, which a sweep cannot take. Use the grid."
            )
        grid = {key: values for key, values in data.study.grid().items() if root_of(key) not in asked}
        grid |= dict(map(_axis, axes))
        known = [
            one.name
            for strategy, _ in strategies.values()
            if is_dataclass(strategy)
            for one in fields(strategy)
        ]
        for key in grid:
            place = "The grid" if root_of(key) == key else f"The grid, at {shown(key)},"
            require_known(root_of(key), dict.fromkeys([*KEYWORDS, STRATEGY, *known]), place)
        shared = data.study.section("backtest")
        if "window" not in shared | asked | grid:
            shared["window"] = default_window(prices)
            output.notes.append(
                f"The window is {shared['window']:,}: 1,000 or half the rows, whichever is less."
            )
        keywords = {key: value for key, value in shared.items() if key not in grid} | asked
        runs = sweep(
            prices,
            {name: one for name, (one, _) in strategies.items()},
            grid=grid,
            **sweep_options,
            **keywords,
        )
        if flags.report is not None:
            runs.report(flags.report, title=f"Sweep of {data.title}")
        table = runs.summary().T.rename_axis("run")
        document = {
            **data.origin,
            "assets": list(prices.columns),
            "results": {
                name: {**described(one), "deflated_sharpe": table["deflated_sharpe"][name]}
                for name, one in runs.items()
            },
            "failures": {name: f"{type(error).__name__}: {error}" for name, error in runs.failures.items()},
            "reused": runs.reused,
        }
        output.emit(document, lambda: _text(data.title, runs, table), lambda: table)
    return not runs.failures


def _value(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return float(text)
    return text


def _axis(text: str) -> tuple[str, Any]:
    key, sign, values = text.partition("=")
    if not sign:
        raise DataError(f"--grid must be a key and its values, as window=250,500; got {shown(text)}.")
    # A field may be spelt as a flag is. A ticker, such as BRK-B, keeps its hyphen.
    names = [name.replace("-", "_") if name.islower() else name for name in key.strip().split(".")]
    key, parts = ".".join(names), [part.strip() for part in values.split(",")]
    if names[-1] in SHORT:
        return key, {part: build(part, names[-1], "--grid") for part in parts}
    return "costs" if key == "cost" else key, list(map(_value, parts))


def _text(title: str, runs: Sweep, table: Any) -> str:
    rows = [
        [name, *(cell(row[key], style) for key, (_, style) in COLUMNS.items())]
        for name, row in table.iterrows()
    ]
    heading = f"{title}: {counted(len(runs), 'run')}, after costs; "
    heading += f"{len(runs.failures)} failed, {len(runs.reused)} reused"
    return f"{heading}\n\n" + aligned([["Run", *(label for label, _ in COLUMNS.values())], *rows])

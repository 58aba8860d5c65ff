"""The report: one HTML file, with no script and nothing to fetch."""

import io
import platform
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from typing import Any, NamedTuple

import pandas as pd

from fastport._kernels import simd
from fastport.backtesting.breaches import material, mention
from fastport.backtesting.comparison import compare
from fastport.backtesting.result import BacktestResult, index_of, interest_note_of
from fastport.core.checks import checked_path, shown
from fastport.core.dates import date_text, dates_of
from fastport.core.errors import DataError, quietly
from fastport.core.extras import require_extra
from fastport.core.markup import printable
from fastport.core.writing import replacing
from fastport.reporting.canvas import short
from fastport.reporting.figures import DEFLATED, FIGURES, cell, counted
from fastport.reporting.runs import usual_window

MOST_DRAWN, MOST_LISTED, MOST_ROWS = 8, 1000, 60
LIBRARIES = ("numpy", "pandas", "scipy", "cvxopt", "highspy", "arch", "matplotlib")
STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fastport",
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e8eb",
    "path.simplify": False,  # the lines are thinned already, with their extremes kept
}
BY_YEAR = {name: FIGURES[name] for name in ("total_return", "annual_volatility", "sharpe", "max_drawdown")}
BY_ASSET = {
    "mean_weight": ("Mean weight", ".2%"),
    "annual_return": ("Part of return", ".2%"),
    "annual_volatility": ("Part of volatility", ".2%"),
    "annual_turnover": FIGURES["annual_turnover"],
}


class PageTable(NamedTuple):
    title: str
    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    left_out: int = 0


def report(results: Any, path: Any, *, title: str = "Backtest") -> None:
    """Write one self-contained HTML file for a result, or for a mapping of names to results.

    Of more than 8, all are listed; the 7 with the best Sharpe ratio and the one with the worst drawdown are
    drawn.
    """
    for package in ("matplotlib", "jinja2"):
        require_extra(package, "report", "A report needs")
    import jinja2

    target = checked_path(path)
    if not isinstance(title, str):
        raise DataError(f"title must be text; got {shown(title)}.")
    named: Mapping[Any, BacktestResult] = (
        {"Strategy": results} if isinstance(results, BacktestResult) else results
    )
    with quietly():  # the page has their notes
        table = compare(named).T
    names, several = list(named), len(named) > 1
    drawn = {names[k]: named[names[k]] for k in _drawn(table.reset_index(drop=True))}
    labels = [name if several else None for name in drawn]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, finalize=_text)
    page = environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8")).render(
        title=title,
        total=len(named),
        summary=_figures("Summary, after costs", "Strategy", table, FIGURES | DEFLATED, MOST_LISTED)
        if several
        else None,
        charts=_overview(list(drawn.values()), labels),
        runs=[_run(name, result) for name, result in drawn.items()],
        failures={
            name: f"{type(error).__name__}: {error}"[:500]
            for name, error in list(getattr(named, "failures", {}).items())[:MOST_ROWS]
        },
        versions={"Python": platform.python_version(), **{name: version(name) for name in LIBRARIES}},
        vector_path=simd.current(),
    )
    with replacing(target) as draft:
        draft.write_text(page, "utf-8")


def _text(value: Any) -> Any:
    return value if hasattr(value, "__html__") else printable(value)


def _drawn(table: pd.DataFrame) -> list[int]:
    worst = int(table["max_drawdown"].fillna(0.0).to_numpy().argmax())
    best = table["sharpe"].drop(worst).sort_values(ascending=False, kind="stable").index[: MOST_DRAWN - 1]
    return sorted([worst, *best])


def _figures(
    title: str, corner: str, table: pd.DataFrame, columns: Mapping[str, tuple[str, str]], most: int
) -> PageTable:
    rows = [
        [short(name, 120), *(cell(row[key], style) for key, (_, style) in columns.items())]
        for name, row in table.iloc[:most].iterrows()
    ]
    return PageTable(title, [corner, *(name for name, _ in columns.values())], rows, len(table) - len(rows))


def _listing(title: str, table: pd.DataFrame) -> list[PageTable]:
    rows = [
        [date_text(row[0]), *(short(one, 400) for one in row[1:])] for row in table[:MOST_ROWS].itertuples()
    ]
    head = ["Date", *map(str.capitalize, table.columns)]
    return [PageTable(title, head, rows, len(table) - len(rows))] if rows else []


def _svg(draw: Callable[..., object], entries: int = 0) -> str:
    """Small enough for its text to stay legible at the width of a phone."""
    from markupsafe import Markup
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph|Matplotlib currently does not support"
        )  # the browser has the fonts
        figure = Figure((5.4, 3.6 + 0.12 * entries), layout="constrained")
        draw(ax=figure.subplots())
        figure.savefig(
            buffer := io.StringIO(),
            format="svg",
            metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")),
        )
    text = buffer.getvalue()
    text = re.sub(
        r'<path d="[^"]*"', lambda path: re.sub(r"(?<=\.\d\d)\d+| \n| (?=[-\d])(?<=[ML] )", "", path[0]), text
    )
    return Markup(re.sub(r"<style.*?</style>", "", text[text.index("<svg") :], count=1, flags=re.S))


def _overview(results: list[BacktestResult], labels: list[Any]) -> dict[str, str]:
    window = min(map(usual_window, results))
    if len({dates_of(getattr(one.wealth, "index", None)) is None for one in results}) > 1:
        raise DataError("results mixes runs with dates and without, which share no axis. Report them apart.")

    def draw(kind: Any, ax: Any) -> None:
        for result, label in zip(results, labels, strict=True):
            result.plot(kind, ax=ax, label=label, window=window)

    kinds = {"wealth": "Wealth, after costs", "drawdown": "Drawdown"}
    if min(len(one.wealth) for one in results) > window:
        kinds |= {"volatility": "Rolling volatility", "var": "Rolling value at risk"}
    return {title: _svg(partial(draw, kind), len(labels) - 1) for kind, title in kinds.items()}


def _run(name: Any, result: BacktestResult) -> dict[str, Any]:
    with quietly():
        summary, assets, index = result.summary(), result.by_asset(), index_of(result)
        years = None if dates_of(index) is None else result.by_year()
    figures = [
        [title, *(cell(summary[side][key], style) for side in summary)]
        for key, (title, style) in FIGURES.items()
    ]
    falls = [
        [
            f"{row['depth']:.2%}",
            *(
                "not yet" if pd.isna(row[key]) else date_text(row[key])
                for key in ("peak", "trough", "recovery")
            ),
        ]
        for row in result.drawdowns().to_dict("records")
    ]
    largest = assets.iloc[(-assets["mean_weight"].abs()).argsort(kind="stable")]
    details = [_figures("By asset, with returns and risk a year", "Asset", largest, BY_ASSET, MOST_ROWS)]
    if years is not None:
        details.insert(0, _figures("By year", "Year", years[::-1], BY_YEAR, 2 * MOST_ROWS))
    kinds: dict[Any, str] = {
        "weights": "Holdings",
        "contributions": "Contributions to risk",
        "tail": "Returns of one bar",
    }
    notes, breaches = (mention(result.breaches), interest_note_of(result)), material(result.breaches)
    solved = ", ".join(f"{solver} {count:,}" for solver, count in result.solvers.items())
    return {
        "name": short(name, 120),
        "span": f"{date_text(index[0])} to {date_text(index[-1])}: {counted(len(index) - 1, 'bar')}, "
        f"{result.periods_per_year:,g} a year; {counted(len(assets) - 1, 'asset')}; "
        f"{counted(len(result.weights), 'decision')}",
        "warnings": [text[:1000] for text in (*notes, *result.warnings[:20]) if text],
        "figures": PageTable("Figures", ["", "After costs", "Before costs"], figures),
        "falls": PageTable("Deepest drawdowns", ["Depth", "Peak", "Trough", "Recovery"], falls),
        "charts": {title: _svg(partial(result.plot, kind), 2) for kind, title in kinds.items()},
        "details": details
        + _listing("Listings and leavings", result.events)
        + _listing("Failed decisions", result.failures)
        + ([] if breaches is None else _listing("Material breaches", breaches.round(6))),
        "settings": result.settings
        | ({} if result.gap is None else {"solvers": solved, "largest gap": f"{result.gap:.0e}"}),
    }

"""``fastport backtest``: strategies beside equal weights."""

from typing import Any

import pandas as pd

from fastport.backtesting.breaches import mention
from fastport.backtesting.result import BacktestResult
from fastport.backtesting.run import backtest
from fastport.cli.flags import Form, Runs, Source
from fastport.cli.output import answering, span_text
from fastport.cli.runs import (
    EQUAL,
    default_window,
    keywords_of,
    require_targets,
    short_strategy,
    strategies_of,
)
from fastport.cli.source import load
from fastport.core.checks import listed, shown
from fastport.core.dates import date_text
from fastport.core.errors import DataError
from fastport.core.markup import printable
from fastport.core.progress import progress_bar
from fastport.reporting.figures import FIGURES, cell, counted
from fastport.reporting.page import report

Results = dict[str, BacktestResult]


def run(source: Source, form: Form, flags: Runs, save: str | None, table: str | None) -> None:
    if table and not form.csv:
        raise DataError("--table chooses what --csv prints. Add --csv.")
    with answering(form) as output:
        data = load(source)
        require_targets(flags.report, save, data, source)
        prices, shared = data.prices(output.notes), data.study.section("backtest")
        strategies = strategies_of(flags, data.study, prices)
        if not data.study.content:
            strategies.setdefault(EQUAL, (short_strategy(EQUAL, prices), {}))
        results, used = {}, {}
        for name, (strategy, own) in strategies.items():
            used[name] = shared | own | keywords_of(flags)
            with progress_bar(name) as progress:
                keywords = {"window": default_window(prices), **used[name]}
                results[name] = backtest(prices, strategy, progress=progress, **keywords)
        (first, main), *_ = results.items()
        if save is not None:
            main.save(save)
        if flags.report is not None:
            report(results, flags.report, title=f"Backtest of {data.title}")
        document = {
            **data.origin,
            "assets": list(prices.columns),
            "strategy": first,
            "window": used[first].get("window", default_window(prices)),
            "window_is_default": "window" not in used[first],
            "rebalance": _plain(used[first].get("rebalance", 1)),
            "cost": _plain(used[first].get("costs", 0.0)),
            "lag": used[first].get("lag", 0),
            "start": main.wealth.index[0],
            "end": main.wealth.index[-1],
            "bars": len(main.wealth) - 1,
            "results": {name: described(result) for name, result in results.items()},
        }
        output.emit(document, lambda: _text(data.title, document, results), lambda: _table(table, results))


def _plain(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else shown(value)


def described(result: BacktestResult) -> dict[str, Any]:
    summary = result.summary()
    return {
        **{side: summary[side].to_dict() for side in ("net", "gross")},
        "decisions": len(result.weights),
        **{
            name: getattr(result, name)
            for name in ("status", "solvers", "routes", "gap", "timings", "settings")
        },
        **{
            name: getattr(result, name).rename_axis("date").reset_index().to_dict("records")
            for name in ("events", "failures", "breaches")
        },
    }


def _table(name: str | None, results: Results) -> pd.DataFrame:
    if name in (None, "summary"):
        return pd.concat({key: one.summary().T for key, one in results.items()}, names=["strategy", "costs"])
    if name == "wealth":
        return pd.DataFrame({key: one.wealth for key, one in results.items()}).rename_axis("date")
    main = next(iter(results.values()))
    if name in ("weights", "holdings", "trades", "breaches"):
        return pd.DataFrame(getattr(main, name)).rename_axis("date")
    if name == "by-asset":
        return main.by_asset().rename_axis("asset")
    return main.by_year() if name == "by-year" else main.drawdowns()


def _text(title: str, settings: dict[str, Any], results: Results) -> str:
    main, every, cost = results[settings["strategy"]], settings["rebalance"], settings["cost"]
    default = " (the default: 1,000 or half the rows, whichever is less)" * settings["window_is_default"]
    when = f"every {counted(every, 'bar').removeprefix('1 ')}" if isinstance(every, int) else f"by {every}"
    paid = f"with {cost}" if isinstance(cost, str) else f"at a cost of {100 * cost:g}% of the value traded"
    lines = [
        f"{title}: {counted(len(settings['assets']), 'asset')}",
        f"Run from {span_text(main.wealth.index)}: {counted(settings['bars'], 'bar')}, "
        f"{main.periods_per_year:,g} a year",
        f"Window of {counted(settings['window'], 'return')}{default}",
        printable(f"Rebalanced {when}, with a lag of {settings['lag']}, {paid}"),
    ]
    for start in range(0, len(names := list(results)), 3):
        summaries = [results[name].summary() for name in names[start : start + 3]]
        lines += ["", f"{'':18}" + "".join(f" {printable(name):>27}" for name in names[start : start + 3])]
        lines.append(f"{'':18}" + f"{'after costs':>15}{'before costs':>13}" * len(summaries))
        for row, (label, style) in FIGURES.items():
            cells = [
                f"{cell(one['net'][row], style):>15}{cell(one['gross'][row], style):>13}" for one in summaries
            ]
            lines.append(f"{label:18}{''.join(cells)}")
    parts = ", ".join(f"{part} {seconds:.3f}" for part, seconds in main.timings.items())
    lines += ["", f"{counted(len(main.weights), 'decision')} in {sum(main.timings.values()):.3f} s ({parts})"]
    if main.gap is not None:
        solvers = ", ".join(f"{name} {count:,}" for name, count in main.solvers.items())
        lines.append(f"Solved by {solvers}; every answer checked, largest duality gap {main.gap:.0e}")
    if events := [
        f"{shown(asset)} {event} on {date_text(date)}" for date, asset, event in main.events.itertuples()
    ]:
        lines.append(listed(events))
    for name, result in results.items():
        if text := mention(result.breaches):
            lines.append(printable(f"{name}: {text}"))
    return "\n".join(lines)

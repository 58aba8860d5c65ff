"""Backtests as a table for people, and as JSON for programs."""

import json
import math
from dataclasses import asdict, dataclass

from fastport.backtesting.result import BacktestResult
from fastport.cli.source import title_of
from fastport.core.dates import date_text

JSON_FORMAT_VERSION = 1
ROWS = {
    "total_return": ("Total return", ",.1%"),
    "annual_return": ("Annual return", ",.2%"),
    "annual_volatility": ("Annual volatility", ",.2%"),
    "sharpe": ("Sharpe ratio", ".2f"),
    "var": ("VaR 95%, one bar", ".3%"),
    "cvar": ("CVaR 95%, one bar", ".3%"),
    "max_drawdown": ("Maximum drawdown", ".2%"),
    "annual_turnover": ("Annual turnover", ",.0%"),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    file: str | None
    sample: str | None
    assets: list[str]
    strategy: str
    window: int
    window_is_default: bool
    rebalance: int
    cost: float
    lag: int


def as_json(settings: Settings, results: dict[str, BacktestResult]) -> str:
    """Strict JSON: a figure that is not finite is null."""
    main = results[settings.strategy]
    runs = {
        name: {
            **{
                column: {row: value if math.isfinite(value) else None for row, value in figures.items()}
                for column, figures in result.summary().to_dict().items()
            },
            "decisions": len(result.weights),
            "solvers": result.solvers,
            "gap": result.gap,
            "timings": result.timings,
        }
        for name, result in results.items()
    }
    document = {
        "format_version": JSON_FORMAT_VERSION,
        **asdict(settings),
        "start": main.wealth.index[0].isoformat(),
        "end": main.wealth.index[-1].isoformat(),
        "bars": len(main.wealth) - 1,
        "results": runs,
    }
    return json.dumps(document, indent=2, allow_nan=False)


def as_text(settings: Settings, results: dict[str, BacktestResult]) -> str:
    main = results[settings.strategy]
    source = title_of(settings.file, settings.sample)
    default = (
        " (the default: 1,000 or half the rows, whichever is less)" if settings.window_is_default else ""
    )
    lines = [
        f"{source}: {_count(len(settings.assets), 'asset')}",
        f"Run from {date_text(main.wealth.index[0])} to {date_text(main.wealth.index[-1])}: "
        f"{_count(len(main.wealth) - 1, 'bar')}, {main.periods_per_year:,g} a year",
        f"Window of {_count(settings.window, 'return')}{default}",
        f"Rebalanced every {_count(settings.rebalance, 'bar').removeprefix('1 ')}, "
        f"with a lag of {settings.lag}, at a cost of {100 * settings.cost:g}% of the value traded",
        "",
        f"{'':18}" + "".join(f"{name:>28}" for name in results),
        f"{'':18}" + f"{'after costs':>15}{'before costs':>13}" * len(results),
    ]
    summaries = [result.summary() for result in results.values()]
    for row, (title, style) in ROWS.items():
        cells = [
            f"{_cell(one['net'][row], style):>15}{_cell(one['gross'][row], style):>13}" for one in summaries
        ]
        lines.append(f"{title:18}{''.join(cells)}")
    parts = ", ".join(f"{part} {seconds:.3f}" for part, seconds in main.timings.items())
    lines += ["", f"{_count(len(main.weights), 'decision')} in {sum(main.timings.values()):.3f} s ({parts})"]
    if main.gap is not None:
        solvers = ", ".join(f"{name} {count:,}" for name, count in main.solvers.items())
        lines.append(f"Solved by {solvers}; every answer checked, largest duality gap {main.gap:.0e}")
    return "\n".join(lines)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _cell(value: float, style: str) -> str:
    if not math.isfinite(value):
        return "n/a"
    return format(value, style) if abs(value) < 1e5 else f"{value:.2e}x"

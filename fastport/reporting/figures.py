"""The titles and number formats of a backtest's statistics."""

import math
from typing import Any

FIGURES = {
    "total_return": ("Total return", ",.1%"),
    "annual_return": ("Annual return", ",.2%"),
    "annual_volatility": ("Annual volatility", ",.2%"),
    "sharpe": ("Sharpe ratio", ".2f"),
    "var": ("VaR 95%, one bar", ".3%"),
    "cvar": ("CVaR 95%, one bar", ".3%"),
    "max_drawdown": ("Maximum drawdown", ".2%"),
    "annual_turnover": ("Annual turnover", ",.0%"),
}
DEFLATED = {"deflated_sharpe": ("Deflated Sharpe", ".2f")}


def cell(value: Any, style: str) -> str:
    if not math.isfinite(value):
        return "n/a"
    return format(value, style) if abs(value) < 1e5 else f"{value:.2e}x"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"

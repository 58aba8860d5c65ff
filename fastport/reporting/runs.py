"""The plots of a backtest."""

from typing import Any, get_args

import numpy as np

from fastport.backtesting.figures import falls
from fastport.backtesting.result import BacktestResult, Picture, levels_of
from fastport.core.checks import choice
from fastport.core.errors import quietly
from fastport.reporting.canvas import axes, labelled, line, named_line, percent, times
from fastport.reporting.shares import draw_bars, draw_stack
from fastport.reporting.tails import draw_tail
from fastport.risk.tail import CVaR, VaR

STACKED_SPANS = 300
WIDE_RANGE = 4.0  # wealth that changes by more gets a logarithmic scale


def usual_window(result: BacktestResult) -> int:
    """A year, or a fifth of the run if that is less."""
    return max(2, min(round(result.periods_per_year), (len(result.wealth) - 1) // 5))


def draw_run(
    result: BacktestResult, kind: str, ax: Any, label: Any, window: int | None, confidence: float
) -> Any:
    choice(kind, "kind", get_args(Picture))
    if kind == "contributions":
        return draw_bars(result.by_asset()["annual_volatility"], "Part of the annual volatility", ax)
    if kind == "tail":
        returns = np.asarray(result.returns)
        var, cvar = (measure(confidence).value(returns) for measure in (VaR, CVaR))
        return draw_tail(returns, None, confidence, var, cvar, ax)
    rolled = None
    if kind in ("volatility", "var"):
        window = usual_window(result) if window is None else window
        with quietly():  # about the Sharpe ratio, which is not drawn
            figures = result.rolling(window, confidence=confidence)
        rolled = figures["var" if kind == "var" else "annual_volatility"]
    ax = axes(ax)
    x = times(ax, getattr(result.wealth, "index", None), len(result.wealth))
    if kind == "weights":
        return _weights(ax, x, result.holdings)
    if rolled is not None:
        drawn = line(ax, x[-len(rolled) :], rolled.to_numpy())
        title = f"VaR {100 * confidence:g}%" if kind == "var" else "Annual volatility"
        ax.set_ylabel(f"{title}, last {window:,} bars")
        percent(ax.yaxis)
    else:
        drawn = _levels(ax, x, levels_of(result, False), kind)
    named_line(drawn, label)
    return ax


def _levels(ax: Any, x: Any, levels: Any, kind: str) -> Any:
    """However long the run, the peak and the trough of its worst drawdown are drawn."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    depths = falls(levels)[0]
    trough = int(depths.argmax())
    peak = int(levels[: trough + 1].argmax())
    drawn = line(ax, x, levels if kind == "wealth" else -depths, peak, trough)
    ax.set_ylabel(kind.capitalize())
    if kind == "drawdown":
        percent(ax.yaxis)
        return drawn
    least, most = ax.dataLim.intervaly
    wide = least > 0.0 and most > WIDE_RANGE * least
    ax.set_yscale("log" if wide else "linear")
    if wide:
        ax.yaxis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0) if most < 1000 * least else (1.0,)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    return drawn


def _weights(ax: Any, x: Any, holdings: Any) -> Any:
    """The mean holdings of each span."""
    values = np.asarray(holdings)
    starts = np.unique(np.linspace(0, len(values) - 1, STACKED_SPANS).astype(np.intp))
    means = np.add.reduceat(values, starts, axis=0) / np.diff(starts, append=len(values))[:, None]
    return draw_stack(ax, x[starts], np.nan_to_num(means, posinf=0.0, neginf=0.0), labelled(holdings))

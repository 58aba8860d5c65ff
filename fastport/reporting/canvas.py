"""Matplotlib helpers that the plots share: axes, legends, labels, and the thinning of long lines."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import Array, Positions, shown
from fastport.core.dates import dates_of
from fastport.core.errors import DataError
from fastport.core.extras import require_extra
from fastport.core.markup import printable

SPANS = 500  # a longer line keeps the extremes of so many spans
REST = "#b8bec6"  # the colour of what is lumped together
AS_TEXT: Any = {"parse_math": False, "usetex": False}


def axes(ax: Any) -> Any:
    require_extra("matplotlib", "report", "Plots need")
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise DataError(f"ax must be one matplotlib Axes, or None; got {shown(ax)}.")
    return ax


def short(label: Any, most: int = 24) -> str:
    """The end of a name often tells it from the next, so the middle goes."""
    text = printable(label)
    return text if len(text) <= most else text[: most // 2 - 1] + "…" + text[-(most - most // 2) :]


def named_line(line: Any, label: Any) -> None:
    """Adds it to the legend, with any other line that has a name."""
    if label is not None:
        line.set_label(" " * str(label).startswith("_") + short(label, 48))  # "_" would hide it
        legend(line.axes, *line.axes.get_legend_handles_labels())


def legend(ax: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Under the plot, where it hides nothing."""
    from matplotlib.transforms import offset_copy

    below = offset_copy(ax.transAxes, ax.figure, y=-32 if ax.get_xlabel() else -18, units="points")
    box = ax.legend(
        handles,
        ["-"] * len(handles),
        loc="upper center",
        bbox_to_anchor=(0.5, 0.0),
        bbox_transform=below,
        ncols=max(1, min(len(labels), 5, 56 // (max(map(len, labels)) + 5))),
        frameon=False,
        fontsize="small",
        handlelength=1.2,
        columnspacing=1.2,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **AS_TEXT)


def percent(axis: Any) -> None:
    from matplotlib.ticker import FuncFormatter

    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{100 * value + 0.0:,.6g}%".replace("-", "\u2212"))
    )


def times(ax: Any, index: pd.Index | None, count: int) -> Any:
    """The x coordinate of each row: local dates, or else positions."""
    if (dates := dates_of(index)) is None:
        ax.set_xlabel("Bar")
        return np.arange(count)
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    ax.xaxis_date()
    ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    ax.margins(x=0.01)
    return dates.tz_localize(None).to_numpy()


def extremes(values: Array, *kept: int) -> Positions:
    """The rows to draw: both ends, `kept`, and the least and the greatest of each span."""
    count = len(values)
    if count <= 2 * SPANS:
        return np.arange(count)
    size = -(-count // SPANS)
    spans = np.pad(values, (0, -count % size), "edge").reshape(-1, size)
    gaps, starts = np.isnan(spans), np.arange(0, count, size)
    found = [starts + np.where(gaps, np.inf, sign * spans).argmin(axis=1) for sign in (1.0, -1.0)]
    return np.unique(np.minimum(np.concatenate([*found, [0, count - 1, *kept]]), count - 1))


def line(ax: Any, x: Any, values: Array, *kept: int) -> Any:
    rows = extremes(values, *kept)
    return ax.plot(x[rows], values[rows], linewidth=1.1)[0]


def labelled(values: Any) -> list[Any]:
    """The assets of a Series or a DataFrame, or the positions of an array's."""
    return list(values.axes[-1]) if hasattr(values, "axes") else list(range(values.shape[-1]))

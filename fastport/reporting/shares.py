"""Bar charts and stacked areas by asset. Past a dozen or so, the smallest are shown as one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastport.core.checks import Array, Positions
from fastport.reporting.canvas import AS_TEXT, REST, axes, labelled, legend, percent, short

COLOURS = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9", "#1b3a57", "#f2c14e")  # C7 is grey
MOST_BARS = 14


def _largest(sizes: Array, most: int) -> tuple[Positions, Positions]:
    """Those to name, and the rest that are not zero."""
    order = np.argsort(-sizes, kind="stable")[: max(np.count_nonzero(sizes > 1e-9 * sizes.max()), 1)]
    count = len(order) if len(order) <= most else most - 1
    return order[:count], order[count:]


def draw_bars(values: Any, title: str, ax: Any) -> Any:
    ax, labels, values = axes(ax), labelled(values), np.asarray(values)
    named, rest = _largest(np.abs(values), MOST_BARS)
    sizes, names, colours = list(values[named]), [short(labels[j]) for j in named], ["C0"] * len(named)
    for sign, word in ((1.0, "others"), (-1.0, "others below 0")):
        if len(own := values[rest][sign * values[rest] > 0.0]):
            sizes, names, colours = [*sizes, own.sum()], [*names, f"{len(own)} {word}"], [*colours, REST]
    ax.barh(np.arange(len(sizes)), sizes, color=colours)
    ax.set_yticks(np.arange(len(sizes)), names, **AS_TEXT)
    ax.set_ylim(max(len(sizes), 3) - 0.4, -0.6)
    ax.locator_params(axis="x", nbins=5)
    ax.axvline(0.0, color="0.3", linewidth=0.8)
    ax.set_xlabel(title)
    percent(ax.xaxis)
    return ax


def draw_stack(ax: Any, x: Any, weights: Array, labels: Sequence[Any]) -> Any:
    """Long positions pile up from zero, and short ones down."""
    named, rest = _largest(np.abs(weights).mean(axis=0), len(COLOURS) + 1)
    names, colours = [short(labels[j], 18) for j in named], [*COLOURS, REST][: len(named)]
    if len(rest):
        names, colours = [*names, f"{len(rest)} others"], [*colours, REST]
    handles: list[Any] = []
    for side in (np.maximum(weights, 0.0), np.minimum(weights, 0.0)):
        if side.any() or not handles:
            layers = [*side[:, named].T, *([side[:, rest].sum(axis=1)] if len(rest) else [])]
            handles += ax.stackplot(x, layers, colors=colours, linewidth=0.0)
    ax.margins(x=0.0)
    ax.set_ylabel("Weight")
    percent(ax.yaxis)
    legend(ax, handles[: len(names)], names)
    return ax

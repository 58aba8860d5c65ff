"""A histogram of returns, with the VaR and CVaR marked."""

from typing import Any

import numpy as np

from fastport.core.checks import Array
from fastport.reporting.canvas import axes, legend, percent

BINS = 70


def draw_tail(
    returns: Array, probabilities: Array | None, confidence: float, var: float, cvar: float, ax: Any
) -> Any:
    """The scale is logarithmic, so that the rarest losses show."""
    ax = axes(ax)
    masses = np.full(len(returns), 1.0 / len(returns)) if probabilities is None else probabilities
    least, most = returns[masses > 0.0].min(), returns[masses > 0.0].max()
    room = 1e-4 * max(abs(least), 0.01) * (most - least <= max(1e-9 * abs(least), 1e-300))
    heights, edges = np.histogram(returns, BINS, (least - room, most + room), weights=masses)
    floor = 0.5 * heights[heights > 0.0].min()
    ax.stairs(np.maximum(heights, floor), edges, baseline=floor, fill=True, color="C0", alpha=0.6)
    ax.set(yscale="log", xlabel="Return", ylabel="Probability")
    ax.set_ylim(bottom=floor)
    ax.locator_params(axis="x", nbins=6)
    percent(ax.xaxis)
    marks = {"VaR": (var, "C1", "--"), "CVaR": (cvar, "C3", "-")}
    handles = [ax.axvline(-loss, color=colour, linestyle=style) for loss, colour, style in marks.values()]
    legend(
        ax, handles, [f"{name} {100 * confidence:g}%: {100 * mark[0]:.3g}%" for name, mark in marks.items()]
    )
    return ax

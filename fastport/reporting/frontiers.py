"""Plots of an efficient frontier, and of the weights along it."""

from typing import Any

import numpy as np

from fastport.core.checks import choice
from fastport.optimization.frontier import Frontier
from fastport.reporting.canvas import axes, labelled, named_line, percent
from fastport.reporting.shares import draw_stack


def draw_frontier(frontier: Frontier, kind: str, ax: Any, label: Any) -> Any:
    choice(kind, "kind", ("curve", "weights"))
    ax, order = axes(ax), np.argsort(frontier.expected_return)
    gains, weights = frontier.expected_return[order], frontier.weights
    ax.locator_params(axis="x", nbins=5)
    if kind == "weights":
        ax.set_xlabel("Expected return")
        percent(ax.xaxis)
        return draw_stack(ax, gains, np.asarray(weights)[order], labelled(weights))
    ax.set(xlabel="Risk", ylabel="Expected return")
    percent(ax.yaxis)
    named_line(ax.plot(frontier.risk[order], gains, marker="o", markersize=3)[0], label)
    return ax

"""A scenario tree, drawn as a fan."""

from typing import Any

import numpy as np

from fastport.core.assets import Assets
from fastport.forecasts.nodes import Nodes
from fastport.reporting.canvas import AS_TEXT, axes, percent, short

MOST_BRANCHES = 20_000  # of a stage. Of more, an even sample by return is drawn, with both extremes.


def draw_fan(nodes: Nodes, assets: Assets, column: int, ax: Any) -> Any:
    """A branch is the thicker and darker, the likelier it is to be taken."""
    ax = axes(ax)
    from matplotlib.collections import LineCollection

    points, drawn = np.column_stack([nodes.times, nodes.totals()[:, column]]), []
    for level in nodes.levels[1:]:
        positions = np.linspace(0, len(level) - 1, min(len(level), MOST_BRANCHES)).round().astype(np.intp)
        drawn.append(level[np.argsort(points[level, 1])][positions])
    ends = np.concatenate(drawn)
    strength = np.sqrt(nodes.masses[ends] / nodes.masses[1:].max())
    segments: Any = np.stack([points[nodes.parents[ends]], points[ends]], axis=1)
    ax.add_collection(LineCollection(segments, linewidths=0.3 + 2.5 * strength, alpha=0.2 + 0.8 * strength))
    ax.autoscale_view()
    percent(ax.yaxis)
    ax.set(xlabel="Bars from today", ylabel="Return from today")
    ax.set_title(f"Asset {column}" if assets.labels is None else short(assets.labels[column], 60), **AS_TEXT)
    return ax

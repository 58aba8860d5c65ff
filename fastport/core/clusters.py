"""Fewer scenarios, by weighted k-means."""

import math

import numpy as np

from fastport._kernels import clusters
from fastport.core.checks import Array, Positions

TOLERANCE = 1e-7  # of the sum of squares, for the gain of a step
MOST_STEPS = 500
MOST_STARTS = 10
START_BUDGET = 4e6  # rows x columns x clusters, summed over the starts


def clustered(rows: Array, masses: Array, k: int, generator: np.random.Generator) -> Positions:
    """Each row's cluster. Small problems take the best of several starts. The masses sum to 1."""
    centred = np.subtract(rows, masses @ rows, order="C")
    size = max(centred.max(), -centred.min())
    if size and not 1e-30 < size < 1e30:
        centred /= size
    starts = int(min(max(START_BUDGET // (rows.size * k), 1), MOST_STARTS))
    uniforms = generator.random((starts, k, 2 + int(math.log(k))))
    found = (clusters.kmeans(centred, masses, draws, TOLERANCE, MOST_STEPS) for draws in uniforms)
    return min(found, key=lambda one: one[1])[0]


def reduced(rows: Array, masses: Array, k: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """The means and masses of at most `k` clusters, the likeliest first."""
    labels = clustered(rows, masses, k, generator) if k < len(rows) else np.arange(len(rows))
    centres, totals = clusters.means(rows, masses, labels, min(k, len(rows)))
    order = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    return centres[order], totals[order]

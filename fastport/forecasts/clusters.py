"""Scenario reduction, by weighted k-means or by clusters around random rows."""

import math

import numpy as np

from fastport._kernels import clusters
from fastport.core.checks import Array, Positions

TOLERANCE = 1e-7  # of the sum of squares, for the gain of a step
MOST_STEPS = 500
MOST_STARTS = 10
START_BUDGET = 4e6  # rows x columns x clusters, summed over the starts
MOST_DRAWS = 20
MOST_IMBALANCE = 4.0  # the largest random cluster over the smallest


def _centred(rows: Array, masses: Array) -> Array:
    centred: Array = np.subtract(rows, masses @ rows, order="C")
    size = max(centred.max(), -centred.min())
    if size and not 1e-30 < size < 1e30:
        centred /= size
    return centred


def scattered(rows: Array, masses: Array, k: int, generator: np.random.Generator) -> Positions:
    """Each row's nearest among `k` random rows, which are drawn again while the clusters are lopsided."""
    centred, best, least = _centred(rows, masses), None, math.inf
    for _ in range(MOST_DRAWS):
        labels = clusters.nearest(centred, centred[generator.choice(len(rows), k, replace=False)])
        sizes = np.bincount(labels, minlength=k)
        imbalance = sizes.max() / max(sizes.min(), 0.5)
        if best is None or imbalance < least:
            best, least = labels, imbalance
        if least <= MOST_IMBALANCE:
            break
    assert best is not None
    return best


def clustered(rows: Array, masses: Array, k: int, generator: np.random.Generator) -> Positions:
    """Each row's cluster. Small problems take the best of several starts. The masses sum to 1."""
    centred = _centred(rows, masses)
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

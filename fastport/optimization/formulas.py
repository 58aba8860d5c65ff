"""Weights that follow from a formula, in proportion."""

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import DataError
from fastport.forecasts.distributions import Distribution
from fastport.optimization.objectives import HRP, EqualWeight, Linkage, Objective

RISKLESS = 1e-24  # a variance this far below the largest is the rounding of a fixed rate


def proportions(objective: Objective, forecast: Distribution, assets: Assets) -> Array:
    if isinstance(objective, EqualWeight):
        return np.ones(assets.count)
    cov = forecast.cov()
    variances = cov.diagonal()
    if variances.min() <= RISKLESS * variances.max():
        raise DataError(
            f"{assets.name(int(variances.argmin()))} has no variance, so {type(objective).__name__} would "
            "hold nothing else. Drop it; for cash, use fp.VolatilityTarget or fp.Budget."
        )
    deviations: Array = np.sqrt(variances)
    return (
        _hierarchical(cov, deviations, objective.linkage) if isinstance(objective, HRP) else 1.0 / deviations
    )


def _hierarchical(cov: Array, deviations: Array, method: Linkage) -> Array:
    """Order the assets as the leaves of their tree. Halve that order again and again, sharing each weight
    between the halves in inverse proportion to the variances of their inverse-variance portfolios."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    weights = np.ones(len(cov))
    if len(cov) == 1:
        return weights
    distances = np.sqrt(np.maximum(0.5 - 0.5 * cov / deviations / deviations[:, None], 0.0))
    order = leaves_list(linkage(squareform(distances, checks=False), method))
    ordered, inverse = cov[np.ix_(order, order)], (deviations.min() / deviations[order]) ** 2

    def variance(start: int, stop: int) -> float:
        mix = inverse[start:stop] / inverse[start:stop].sum()
        return max(float(mix @ ordered[start:stop, start:stop] @ mix), 0.0)

    runs = [(0, len(cov))]
    for start, stop in runs:
        if stop - start > 1:
            middle = (start + stop) // 2
            left, right = variance(start, middle), variance(middle, stop)
            share = right / (left + right) if left + right else 0.5
            weights[order[start:middle]] *= share
            weights[order[middle:stop]] *= 1.0 - share
            runs += [(start, middle), (middle, stop)]
    return weights

"""Weights that follow from a formula, in proportion."""

import math

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import DataError
from fastport.forecasts.distributions import Distribution, variances_of
from fastport.modeling.inputs import DecisionInputs
from fastport.optimization.decision import Decision
from fastport.optimization.objectives import HRP, EqualWeight, Linkage, Objective
from fastport.optimization.projection import Projection
from fastport.optimization.settings import Settings

RISKLESS = 1e-24  # a variance this far below the largest is the rounding of a fixed rate


class Formula:
    """Gives None if the weights break a linear constraint, unless it `projects` them onto all constraints."""

    def __init__(self, objective: Objective, settings: Settings, projects: bool = False) -> None:
        self._objective, self._projection = objective, Projection(settings) if projects else None

    def solve(self, inputs: DecisionInputs) -> Decision | None:
        constraints, fixed, funded = inputs.constraints, inputs.constraints.fixed, inputs.constraints.funded
        weights = _proportions(self._objective, inputs.only(), constraints.assets)
        if fixed is None:
            weights *= constraints.total / (funded @ weights)
        else:
            held, weights = np.where(fixed, constraints.lower, 0.0), np.where(fixed, 0.0, weights)
            weights = held + weights * ((constraints.total - funded @ held) / (funded @ weights or math.inf))
        if self._projection is not None:
            return self._projection.of(weights, inputs)
        return Decision(weights, "formula", 0.0, "formula") if constraints.contains(weights) else None


def _proportions(objective: Objective, forecast: Distribution, assets: Assets) -> Array:
    if isinstance(objective, EqualWeight):
        return np.ones(assets.count)
    variances = variances_of(forecast)
    if variances.min() <= RISKLESS * variances.max():
        raise DataError(
            f"{assets.name(int(variances.argmin()))} has no variance, so {type(objective).__name__} would "
            "hold nothing else. Drop it; for cash, use fp.VolatilityTarget or fp.Budget."
        )
    deviations: Array = np.sqrt(variances)
    if isinstance(objective, HRP):
        return _hierarchical(forecast.cov(), deviations, objective.linkage)
    return 1.0 / deviations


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

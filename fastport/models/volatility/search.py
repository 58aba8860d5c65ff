"""Maximum likelihood for GARCH and ARMA models of standardised series, with orders chosen by BIC."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from fastport._kernels import garch
from fastport.core.checks import Array, read_only
from fastport.core.workers import Check
from fastport.models.volatility.layout import EGARCH, ParameterLayout, limits, parameter_positions, starts
from fastport.models.volatility.recursion import residuals_of

BACKCAST_ROWS, BACKCAST_DECAY = 75, 0.94  # as in arch


class SearchPlan(NamedTuple):
    """`layout` has the most lags. BIC chooses the AR order if `choose_ar`, and likewise the MA order."""

    layout: ParameterLayout
    choose_ar: bool
    choose_ma: bool
    backcast: bool


class Found(NamedTuple):
    """A row per series. `used` is 0 for a lag that BIC left out, and `levels` is 0 without a backcast."""

    theta: Array
    used: Array
    levels: Array
    loglik: Array
    converged: Array


def _maximize(
    layout: ParameterLayout, series: Array, skip: int, levels: Array | None, first: Array, check: Check
) -> Array:
    """A row per series: the parameters, the log-likelihood, and whether it converged."""
    return garch.GarchLikelihood(layout, series, skip, levels, check).maximize(first, *limits(layout))[:, :-1]


def least_squares(plan: SearchPlan, series: Array, check: Check) -> tuple[Array, Array]:
    """The ARMA fit of least BIC as `_maximize` gives it, with 0 for each lag left out; and its two orders."""
    most, count = plan.layout.mean_only(), len(series)
    best, orders, least = np.zeros((count, most.size + 2)), np.zeros((count, 2)), np.full(count, np.inf)
    ars, mas = range(0 if plan.choose_ar else most.ar, most.ar + 1), range(most.ma + 1)
    for ar, ma in product(ars, mas if plan.choose_ma else mas[-1:]):
        layout = most._replace(ar=ar, ma=ma)
        found = _maximize(layout, series, most.ar, None, starts(layout)[None].repeat(count, 0), check)
        bic = layout.size * np.log(series.shape[1] - most.ar) - 2.0 * found[:, -2]
        # An order whose search found no peak is chosen only if none did.
        better = np.where(found[:, -1] == best[:, -1], bic < least, found[:, -1] > best[:, -1])
        best[better], orders[better], least[better] = 0.0, (ar, ma), bic[better]
        best[np.ix_(better, np.append(parameter_positions(layout, most), [-2, -1]))] = found[better]
    return best, orders


def backcast(layout: ParameterLayout, means: Array, series: Array) -> Array:
    """A weighted mean of the first squared residuals, at the least-squares parameters `means`."""
    residuals = residuals_of(layout, means, series[:, : layout.ar + BACKCAST_ROWS], layout.ar)
    levels = np.add.reduce(residuals * residuals * _backcast_weights(residuals.shape[1]), axis=1)
    return np.asarray(np.maximum(levels, 1e-12))


@cache
def _backcast_weights(count: int) -> Array:
    weights = BACKCAST_DECAY ** np.arange(count)
    return read_only(weights / weights.sum())


def search(plan: SearchPlan, series: Array, warm: Array | None, check: Check) -> Found:
    """`warm` has a further start for each series, or NaN. The usual starts are tried as well."""
    most, count = plan.layout, len(series)
    if most.p and not most.ar + most.ma:
        levels = backcast(most, np.zeros((count, 1)), series) if plan.backcast else None
        found = _variances(most, series, 0, levels, starts(most)[None].repeat(count, 0), warm, check)
        used, levels = np.ones((count, most.size)), np.zeros(count) if levels is None else levels
        return Found(np.ascontiguousarray(found[:, :-2]), used, levels, found[:, -2], found[:, -1])
    theta, used, outcome = np.zeros((count, most.size)), np.zeros((count, most.size)), np.zeros((count, 2))
    means, orders = least_squares(plan, series, check)
    levels = backcast(most, means, series) if plan.backcast else np.zeros(count)
    for ar, ma in np.unique(orders, axis=0):
        layout, rows = most._replace(ar=int(ar), ma=int(ma)), np.flatnonzero((orders == (ar, ma)).all(axis=1))
        columns = parameter_positions(layout, most)
        cells = (rows[:, None], columns)
        if most.p == 0:
            found = means[rows][:, [*columns, -2, -1]]
        else:
            first = _first_points(layout, means[rows[:, None], columns[: layout.omega]])
            before, earlier = levels[rows] if plan.backcast else None, None if warm is None else warm[cells]
            found = _variances(layout, series[rows], most.ar, before, first, earlier, check)
        theta[cells], used[cells], outcome[rows] = found[:, :-2], 1.0, found[:, -2:]
    return Found(theta, used, levels, outcome[:, 0], outcome[:, 1])


def _variances(
    layout: ParameterLayout,
    series: Array,
    skip: int,
    levels: Array | None,
    first: Array,
    warm: Array | None,
    check: Check,
) -> Array:
    """`_maximize` for a model with a variance recursion."""
    if warm is not None:
        first = np.concatenate([warm[:, None], first], axis=1)
    found = _maximize(layout, series, skip, levels, first, check)
    if layout.kind == EGARCH and layout.omega:
        again = _maximize(
            layout, series, skip, levels, _across_kinks(layout, found[:, :-2], series.shape[1]), check
        )
        better = (again[:, -1] >= found[:, -1]) & (again[:, -2] > found[:, -2])
        found[better] = again[better]
    return found


def _first_points(layout: ParameterLayout, means: Array) -> Array:
    """The usual starts of the variance, from the least-squares mean."""
    first = starts(layout)[None].repeat(len(means), 0)
    first[:, :, : layout.omega] = means[:, None]
    if not (layout.ar and layout.ma):
        return first
    # Weighting the rows can move the best mean to another peak.
    others = starts(layout)[None, 1:2].repeat(len(means), 0).repeat(len(starts(layout.mean_only())), 1)
    others[:, :, : layout.omega] = starts(layout.mean_only())[:, :-1]
    return np.concatenate([first, others], axis=1)


def _across_kinks(layout: ParameterLayout, theta: Array, n_rows: int) -> Array:
    """Starts around `theta`. EGARCH's likelihood has small peaks between its kinks, at zero residuals."""
    moves = np.kron(np.eye(layout.omega, layout.size), [[-0.15], [-0.05], [0.05], [0.15]])
    return np.asarray(theta[:, None] + moves / np.sqrt(n_rows))

"""The estimates of a compiled GARCH or ARMA model for each column, and their standard errors."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fastport._kernels import garch
from fastport.core.checks import Array, Positions
from fastport.core.workers import Check, in_threads
from fastport.models.volatility import layout as layouts
from fastport.models.volatility.layout import EGARCH, limits
from fastport.models.volatility.recursion import CompiledRecursion, opening_state, residuals_of
from fastport.models.volatility.screening import Screened
from fastport.models.volatility.search import Found, SearchPlan, backcast, least_squares, search

TASK = 60_000  # values that a thread takes at a time, which is milliseconds of work
SAMPLE = 5000  # residuals kept for the forecasts of an EGARCH with t shocks


def _blank(count: int, size: int) -> Found:
    theta, nothing = np.full((count, size), np.nan), np.full(count, np.nan)
    return Found(theta, np.zeros((count, size)), np.zeros(count), nothing, np.zeros(count))


def _symmetric(jet: Array, size: int) -> Array:
    """The second derivatives in a jet."""
    matrix = np.zeros((size + 1, size + 1))
    matrix[np.tril_indices(size + 1)] = jet
    return (matrix + np.tril(matrix, -1).T)[1:, 1:]


def sandwich(curvature: Array, outer: Array | None) -> Array | None:
    """The covariance of an estimate, robust if it has the scores' `outer` product. None off a proper peak."""
    with np.errstate(all="ignore"):
        unit = np.outer(*2 * [np.sqrt(curvature.diagonal())])
        scaled = curvature / unit
    if not np.isfinite(scaled).all() or (len(scaled) and np.linalg.eigvalsh(scaled)[0] < 1e-12):
        return None
    inverse: Array = np.linalg.inv(scaled) / unit
    return inverse if outer is None else inverse @ outer @ inverse


@dataclass(frozen=True, slots=True, eq=False)
class CompiledEstimate:
    plan: SearchPlan
    data: Screened
    found: Found

    @classmethod
    def best(cls, plan: SearchPlan, data: Screened, start: Self | None, workers: int | None) -> Self:
        warm = (
            None if start is None else layouts.internal(plan.layout, start.params(), data.centre, data.scale)
        )
        step = max(TASK // data.series.shape[1], 1)
        tasks = [
            (first, rows[i : i + step]) for first, rows in data.groups() for i in range(0, len(rows), step)
        ]

        def task(item: tuple[int, Positions], check: Check) -> Found:
            first, rows = item
            return search(plan, data.part(first, rows), None if warm is None else warm[rows], check)

        results = in_threads(task, tasks, workers)
        if len(results) == 1 and not data.errors:
            return cls(plan, data, results[0])
        found = _blank(len(data.series), plan.layout.size)
        for (_, rows), result in zip(tasks, results, strict=True):
            for whole, part in zip(found, result, strict=True):
                whole[rows] = part
        return cls(plan, data, found)

    @classmethod
    def given(cls, plan: SearchPlan, data: Screened, params: Array) -> Self:
        layout = plan.layout
        found = _blank(len(data.series), layout.size)
        theta = layouts.internal(layout, params, data.centre, data.scale)
        estimate = cls(plan, data, found)
        for first, rows in data.groups():
            found.theta[rows], found.used[rows] = theta[rows], 1.0
            if plan.choose_ar or plan.choose_ma:
                lags = slice(layout.constant, layout.omega)
                found.used[rows, lags] = theta[rows, lags] != 0.0
            if plan.backcast:
                series = data.series[rows, first:]
                found.levels[rows] = backcast(layout, least_squares(plan, series, None)[0], series)
            found.loglik[rows] = estimate._jets(first, rows, False)[:, 0, 0]
        return estimate

    def without(self, errors: dict[int, str]) -> Self:
        found = Found(*(part.copy() for part in self.found))
        found.theta[list(errors)] = found.loglik[list(errors)] = np.nan
        return type(self)(self.plan, self.data.without(errors), found)

    def _jets(self, first: int, rows: Positions, with_outer: bool) -> Array:
        layout, levels = self.plan.layout, self.found.levels[rows] if self.plan.backcast else None
        passes = garch.GarchLikelihood(layout, self.data.part(first, rows), layout.ar, levels)
        return passes.evaluate(self.found.theta[rows], with_outer)

    @property
    def names(self) -> tuple[str, ...]:
        return layouts.names(self.plan.layout)

    @property
    def skips(self) -> Positions:
        return np.full(len(self.data.firsts), self.plan.layout.ar)

    @property
    def loglik(self) -> Array:
        return self.found.loglik

    @property
    def converged(self) -> Array:
        return self.found.converged

    def params(self) -> Array:
        return layouts.published(self.plan.layout, self.found.theta, self.data.centre, self.data.scale)

    def counts(self) -> Array:
        return np.asarray(self.found.used.sum(axis=1))

    def persistence(self) -> Array:
        return np.asarray(np.add.reduce(self.found.theta * limits(self.plan.layout)[2], axis=1))

    def boundary(self) -> Array:
        lower, upper, _ = limits(self.plan.layout)
        theta = self.found.theta
        flags = np.empty((len(theta), len(lower) + 1))
        flags[:, :-1] = (theta <= lower) | (theta >= upper)
        flags[:, -1] = self.persistence() > layouts.AT_CAP
        return flags

    def collapsed(self) -> NDArray[np.bool_]:
        layout, theta = self.plan.layout, self.found.theta
        return (
            theta[:, layout.nu] >= 1.0 / layouts.NU_RANGE[0] if layout.shapes else np.zeros(len(theta), bool)
        )

    def std_errors(self, robust: bool) -> Array:
        layout, data = self.plan.layout, self.data
        errors = np.full(self.found.theta.shape, np.nan)
        frees = (self.found.used > 0.0) & (self.boundary()[:, :-1] == 0.0)
        for first, rows in data.groups():
            for row, (jet, outer) in zip(rows, self._jets(first, rows, robust), strict=True):
                free = np.ix_(frees[row], frees[row])
                scores = _symmetric(outer, layout.size)[free] if robust else None
                if (cov := sandwich(-_symmetric(jet, layout.size)[free], scores)) is not None:
                    units, slopes = layouts.jacobian(
                        layout, self.found.theta[row], data.centre[row], data.scale[row]
                    )
                    slopes = slopes[:, frees[row]]
                    variances = ((slopes @ cov) * slopes).sum(axis=1)
                    errors[row] = units * np.sqrt(np.where(variances > 0.0, variances, np.nan))
        return errors

    def _observed(self, first: int, rows: Positions) -> tuple[Array, Array, Array]:
        layout, theta = self.plan.layout, self.found.theta[rows]
        series, levels = self.data.part(first, rows), self.found.levels[rows]
        if not self.plan.backcast:
            levels = np.square(residuals_of(layout, theta, series, layout.ar)).mean(axis=1)
        opening = CompiledRecursion(
            layout, theta, opening_state(layout, series[:, : layout.ar], levels), None
        )
        residuals, variances, closing = opening.observe(np.ascontiguousarray(series[:, layout.ar :]))
        return residuals, variances, closing.state

    def run(self) -> tuple[Array, Array, CompiledRecursion]:
        layout, theta, shape = self.plan.layout, self.found.theta, self.data.series.shape
        parts = [(first, rows, self._observed(first, rows)) for first, rows in self.data.groups()]
        if parts and parts[0][2][0].shape == shape:
            residuals, variances, state = parts[0][2]
        else:
            residuals, variances = np.full(shape, np.nan), np.full(shape, np.nan)
            state = opening_state(layout, np.zeros((len(theta), layout.ar)), np.full(len(theta), np.nan))
            for first, rows, part in parts:
                cells = (rows, slice(first + layout.ar, None))
                residuals[cells], variances[cells], state[rows] = part
        sample = None
        if layout.kind == EGARCH and layout.shapes:
            sample = residuals[:, -SAMPLE:] / np.sqrt(variances[:, -SAMPLE:])
        return residuals, variances, CompiledRecursion(layout, theta, state, sample)

    def take(self, positions: Positions) -> Self:
        return type(self)(
            self.plan, self.data.take(positions), Found(*(part[positions] for part in self.found))
        )

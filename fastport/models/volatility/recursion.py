"""The compiled GARCH and ARMA recursions: filtering new returns, forecasting and simulating."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fastport._kernels import recursion
from fastport.core.checks import Array
from fastport.models.volatility import shocks
from fastport.models.volatility.layout import EGARCH, GARCH, ParameterLayout


def opening_state(layout: ParameterLayout, lags: Array, levels: Array) -> Array:
    """The state before the first row that counts. `lags` are the returns before it, oldest first."""
    state = np.zeros((len(levels), layout.ar + layout.ma + 2 * layout.p + layout.q))
    state[:, : layout.ar] = lags[:, ::-1]
    news, levels = layout.ar + layout.ma, levels[:, None]
    if layout.kind != EGARCH:
        state[:, news : news + 2 * layout.p] = levels if layout.kind == GARCH else 0.5 * levels
    state[:, news + 2 * layout.p :] = np.log(levels) if layout.kind == EGARCH else levels
    return state


def residuals_of(layout: ParameterLayout, theta: Array, series: Array, skip: int) -> Array:
    """The residuals from row `skip` on, which depend on the parameters of the mean alone."""
    if layout.ar + layout.ma == 0:
        return series[:, skip:] - theta[:, :1] if layout.constant else series[:, skip:]
    mean, ones = layout.mean_only(), np.ones(len(series))
    state = opening_state(mean, series[:, skip - layout.ar : skip], ones)
    theta = np.column_stack([theta[:, : layout.omega], ones])
    return recursion.observe(mean, theta, state, np.ascontiguousarray(series[:, skip:]))[0]


def _filtered(coefficients: Array, n_ar: int, inputs: Array) -> Array:
    """`inputs` through an ARMA filter that starts at rest."""
    count, order = coefficients.shape
    theta = np.column_stack([coefficients, np.ones(count)])
    layout = ParameterLayout(GARCH, 0, n_ar, order - n_ar, 0, 0, 0)
    return recursion.drive(layout, theta, np.zeros((count, order)), np.ascontiguousarray(inputs))


@dataclass(frozen=True, slots=True, eq=False)
class CompiledRecursion:
    """`sample` holds standardised residuals for an EGARCH with t shocks, whose expectation is infinite."""

    layout: ParameterLayout
    theta: Array
    state: Array
    sample: Array | None

    def observe(self, series: Array) -> tuple[Array, Array, Self]:
        residuals, variances, state = recursion.observe(self.layout, self.theta, self.state, series)
        return residuals, variances, type(self)(self.layout, self.theta, state, self.sample)

    def expect(self, horizon: int) -> tuple[Array, Array]:
        layout = self.layout
        falls = np.full((len(self.theta), horizon), 0.5)
        if horizon > 1 and layout.shapes == 2:
            falls[:] = shocks.falling_share(self.theta[:, layout.nu :])[:, None]
        means, variances = recursion.expect(layout, self.theta, self.state, falls)
        if horizon > 1 and layout.kind == EGARCH:
            variances[:, 1:] *= np.exp(self._log_growth(horizon - 1).cumsum(axis=1))
        return means, variances

    def _log_growth(self, n_lags: int) -> Array:
        """The log variance is linear in past news, so each lag adds a factor to the expected variance."""
        layout, responses = self.layout, []
        for news in (layout.alphas, layout.gammas):
            impulse = np.zeros((len(self.theta), n_lags + layout.p))
            impulse[:, : layout.p] = self.theta[:, news]
            responses.append(_filtered(self.theta[:, layout.betas], layout.q, impulse[:, :n_lags]))
        if self.sample is None:
            return shocks.log_growth(responses[0], responses[1], None)
        samples = [row[~np.isnan(row)] for row in self.sample]
        return np.array([shocks.log_growth(*each) for each in zip(*responses, samples, strict=True)])

    def echo(self, weights: Array) -> Array:
        layout = self.layout
        if layout.ar + layout.ma == 0:
            return weights
        return _filtered(self.theta[:, layout.constant : layout.omega], layout.ar, weights[:, ::-1])[:, ::-1]

    def draw(self, n_paths: int, horizon: int, generator: np.random.Generator) -> Array:
        return shocks.draw(self.theta[:, self.layout.nu :], (len(self.theta), n_paths, horizon), generator)

    def quantile(self, series: int, probabilities: Array) -> Array:
        return shocks.quantile(self.theta[series, self.layout.nu :], probabilities)

    def cdf(self, series: int, values: Array) -> Array:
        return shocks.cdf(self.theta[series, self.layout.nu :], values)

    def drive(self, shocks: Array) -> Array:
        return recursion.drive(self.layout, self.theta, self.state, shocks)

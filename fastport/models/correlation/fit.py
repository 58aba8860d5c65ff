"""The result of fitting a conditional correlation model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from fastport._kernels import dcc
from fastport.core.checks import Array, Positions, require_room
from fastport.core.errors import DataError
from fastport.core.markup import html_table
from fastport.core.tables import Table, stacked
from fastport.forecasts.distributions import Filtered, Given
from fastport.models.correlation.dynamics import Dynamics
from fastport.models.correlation.likelihood import NAMES, CorrelationLikelihood, Peak, definite_root
from fastport.models.model import Model, Text
from fastport.models.simulation import Sampler, Simulating
from fastport.models.volatility.fit import VolatilityFit, name_index
from fastport.models.volatility.layout import AT_CAP
from fastport.models.volatility.summaries import coefficients


@dataclass(frozen=True, eq=False, repr=False)
class CorrelationFit(Simulating):
    """`margins` is the fit of the first step. Statistics are of the rows that were fitted."""

    model: Model["CorrelationFit"]
    margins: VolatilityFit
    _problem: CorrelationLikelihood
    peaks: tuple[Peak, ...]
    search_age: int  # new rows since the last search from the usual starts
    fixed: bool = False
    _updated: Dynamics | None = None

    @property
    def params(self) -> Any:
        """``a`` and ``b``, with ``g`` and ``nu`` where the model has them."""
        a, b, g, inverse_nu = self._point
        return self._by_name(np.array([a, b, g, inverse_nu and 1.0 / inverse_nu])[self._problem.free])

    @property
    def std_errors(self) -> Any:
        """Robust, and taking the margins as known. NaN for a parameter on a bound, and off a proper peak."""
        return self._by_name(self._problem.std_errors(self._point, np.flatnonzero(~self._on_bound())))

    @cached_property
    def loglik(self) -> float:
        """The joint log-likelihood of the returns. After a composite fit it takes a pass of its own."""
        problem, margins = self._problem, self.margins
        count, n_rows = problem.shocks.shape
        definite_root(problem.target, self.assets, n_rows)
        value = replace(problem, groups=np.arange(count)[None]).evaluate(self._point)[0]
        volatility = margins.volatility_array()[:, self._skip : self._skip + n_rows]
        return value - float(np.log(volatility).sum())

    @property
    def aic(self) -> float:
        """It counts the margins' parameters, the correlations, and `params`."""
        return 2.0 * (self._count - self.loglik)

    @property
    def bic(self) -> float:
        return self._count * float(np.log(self._problem.shocks.shape[1])) - 2.0 * self.loglik

    @property
    def converged(self) -> bool:
        """Whether both steps ended on a peak."""
        return self.peaks[0].converged and bool(self.margins.estimate.converged.all())

    @property
    def boundary(self) -> tuple[str, ...]:
        """The names of the parameters that are at a limit, ``"persistence"`` among them."""
        capped = self._point @ self._problem.weights > AT_CAP
        return (*(NAMES[j] for j in self._problem.free[self._on_bound()]), *["persistence"] * bool(capped))

    @property
    def volatility(self) -> Any:
        return self.margins.volatility

    @property
    def std_residuals(self) -> Any:
        """The margins' residuals over their volatility. They are still correlated."""
        return self.margins.std_residuals

    def correlations(self, assets: Any = None) -> Any:
        """Each row's correlations as forecast one bar earlier, among all assets or a list of them.

        A DataFrame indexed by date and asset; or an array of shape (rows, assets, assets).
        """
        positions = self._chosen(assets)
        return self._stacked(self._correlations(positions), positions)

    def covariances(self, assets: Any = None) -> Any:
        """Each row's covariances, in the form of `correlations`."""
        positions, margins = self._chosen(assets), self.margins
        matrices = self._correlations(positions)
        volatility = margins.volatility_array()[positions, self._skip :].T
        for start in range(0, len(matrices), 64):
            part = volatility[start : start + 64]
            matrices[start : start + 64] *= part[:, None] * part[:, :, None]
        return self._stacked(matrices, positions)

    def summary(self) -> str:
        """The estimates of both steps, as text."""
        count, pairs = self.assets.count, len(self._problem.groups)
        if self._problem.groups.shape[1] < count or self._problem.shocks.shape[1] <= count:
            figures = f"composite likelihood of {pairs:,} pairs"
        else:
            figures = f"loglik {self.loglik:.2f}, aic {self.aic:.2f}, bic {self.bic:.2f}"
        blocks = [f"{self!r}\n{figures}, converged {self.converged}"]
        if len(self._problem.free):
            blocks.append(coefficients(self.params, self.std_errors, None))
        blocks.append("Margins\n" + self.margins.params.to_string(float_format="{:.5g}".format))
        return Text("\n\n".join([*blocks, *self.diagnostics()]))

    def plot(self, kind: str = "correlation", assets: Any = None, *, ax: Any = None) -> Any:
        """Draw on matplotlib axes, and return them. By default `assets` are the first few.

        `kind` is ``"correlation"``; ``"volatility"``; or, for one asset's standardised residuals, ``"qq"`` or
        ``"autocorrelation"``.
        """
        from fastport.reporting.fits import draw_fit

        return draw_fit(self, kind, assets, ax)

    def _repr_html_(self) -> str:
        return html_table(self, pd.DataFrame({"estimate": self.params, "std_error": self.std_errors}))

    def __repr__(self) -> str:
        return f"CorrelationFit({self.model!r}, {self.assets.count} assets, {len(self.margins.history)} rows)"

    @property
    def _point(self) -> Array:
        """Without news, b has no effect, and is given as 0."""
        point = self.peaks[0].point
        return point if self.fixed or point[0] or point[2] else point * [0.0, 0.0, 0.0, 1.0]

    @property
    def _skip(self) -> int:
        return int(self.margins.estimate.skips.max())

    @property
    def _count(self) -> float:
        count = self.assets.count
        return float(self.margins.estimate.counts().sum()) + count * (count - 1) / 2 + len(self._problem.free)

    def _by_name(self, values: Array) -> Any:
        return pd.Series(values, name_index(tuple(NAMES[j] for j in self._problem.free)).view(), copy=False)

    def _on_bound(self) -> Any:
        (lower, upper), values = self._problem.bounds(), self._point[self._problem.free]
        return (values <= lower) | (values >= upper)

    def _chosen(self, assets: Any) -> Positions:
        if assets is None:
            return np.arange(self.assets.count)
        if not isinstance(assets, list | tuple | pd.Index | np.ndarray) or not len(assets):
            raise DataError("assets must be a list of labels, as in ['XOM', 'CVX'], or None for all.")
        return self.assets.positions(assets, "assets")

    def _correlations(self, positions: Positions) -> Array:
        require_room(len(self.margins.history) * len(positions) ** 2, "The path", "Name fewer assets.")
        opening, cells = Dynamics.opening(self._problem, self._point), np.ix_(positions, positions)
        shocks = np.ascontiguousarray(self.margins.shock_array()[positions, self._skip :].T)
        return dcc.correlations(
            shocks, opening.intercept[cells], opening.q[cells], opening.a, opening.b, opening.g
        )

    def _stacked(self, matrices: Array, positions: Positions) -> Any:
        table = self.margins.history.table().rows(self._skip).columns(positions)
        return stacked(matrices, table.index, table.assets)

    @cached_property
    def dynamics(self) -> Dynamics:
        return self._updated or Dynamics.opening(self._problem, self._point).after(self._problem.shocks)

    @property
    def latest_rows(self) -> Table:
        return self.margins.latest_rows

    def update_table(self, rows: Table) -> Self:
        shocks, margins = self.margins.observe_table(rows)
        if not np.abs(shocks).max() < 1e100:
            row, column = divmod(int((np.abs(shocks.T) < 1e100).argmin()), len(shocks))
            raise DataError(f"returns is far too large {rows.cell(row, column)}. Correct or drop that row.")
        return replace(self, margins=margins, _updated=self.dynamics.after(shocks))

    def distribution(self, horizon: int) -> Given:
        means, _, loadings = self.margins.margin_forecast(horizon)
        mean, cov = means.sum(axis=1), self.dynamics.covariance(loadings)
        if horizon > 1:
            return Given(mean, cov)
        nu = np.full(len(mean), self.dynamics.nu) if self.dynamics.nu else None
        return Filtered(mean, cov, nu, lambda: self.recoloured_shocks() * loadings.T)

    def recoloured_shocks(self) -> Array:
        """Each date's shocks, with that date's correlations swapped for the next bar's."""
        opening = Dynamics.opening(self._problem, self._point)
        return opening.recoloured(np.ascontiguousarray(self.margins.shared_shocks()), self.dynamics.q)

    def sampler(self, horizon: int, seed: int) -> Sampler:
        margins, dynamics = self.margins.current_margins, self.dynamics
        return lambda paths, generator: margins.drive(dynamics.draw(len(paths), horizon, generator))

    @property
    def unbounded(self) -> bool:
        return self.margins.unbounded

    def diagnostics(self) -> list[str]:
        diagnostics = self.margins.diagnostics()
        if not (self.fixed or self.peaks[0].converged):
            diagnostics.append(
                "The search for the correlations did not converge. Try fp.CCC(), or more rows."
            )
        return diagnostics

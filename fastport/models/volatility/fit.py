"""The result of fitting a univariate model to one series, or to each column of a table."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from fastport.core.checks import Array, Positions, listed, require_room
from fastport.core.errors import DataError
from fastport.core.markup import html_table
from fastport.core.tables import Table
from fastport.forecasts.distributions import Filtered, Given
from fastport.models.history import History
from fastport.models.model import Model, Text, checked_horizon
from fastport.models.simulation import Sampler, Simulating, falls_below
from fastport.models.volatility.layout import AT_CAP
from fastport.models.volatility.margins import MarginForecast, Margins, VolatilityEstimate
from fastport.models.volatility.screening import subject
from fastport.models.volatility.summaries import coefficients

MOST_SHOWN = 10
STEADY_ROWS = 250  # with fewer, the estimates of a variance recursion are mostly noise
_UNFINISHED = "The search did not converge for {}. Try a simpler model, or more rows."
_SMALL = (
    f"The sample is too small for steady estimates: fewer than {STEADY_ROWS} rows for {{}}. "
    "Use more, or fp.EWMA()."
)
_PERSISTENT = (
    "Persistence is at its boundary, just below 1, for {}, so long forecasts do not settle. "
    "The level of volatility may have shifted within the sample."
)
_COLLAPSED = (
    "The tails are at their heaviest allowed for {}, so the volatility is poorly determined. "
    "Many equal returns cause this: use longer bars, or dist='normal'."
)


@lru_cache
def name_index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names, dtype=object)


def failures(errors: dict[int, str]) -> str:
    messages = [*errors.values()]
    rest = len(messages) - MOST_SHOWN
    return " ".join(messages[:MOST_SHOWN]) + (f" {rest} more could not be fitted." if rest > 0 else "")


@dataclass(frozen=True, eq=False, repr=False)
class VolatilityFit(Simulating):
    """A fit to a single series gives numbers and Series. A fit to a table adds a row for each asset.

    Parameters and their statistics are of the rows that were fitted. Paths also cover those of `update`.
    ``fit[label]`` and ``fit[[labels]]`` give the fit of some columns.
    """

    model: Model["VolatilityFit"]
    estimate: VolatilityEstimate
    history: History
    _fixed: bool
    _steady_rows: int
    _updated: Margins | None = None

    @property
    def params(self) -> Any:
        """A lag that BIC left out is 0."""
        return self._by_name(self.estimate.params())

    @property
    def std_errors(self) -> Any:
        """From the Hessian. NaN for a parameter that is on a bound or left out, and off a proper peak."""
        return self._by_name(self.estimate.std_errors(False))

    @property
    def robust_std_errors(self) -> Any:
        """Bollerslev and Wooldridge's sandwich, which holds when the shocks are not of the model's `dist`."""
        return self._by_name(self.estimate.std_errors(True))

    @property
    def loglik(self) -> Any:
        return self._by_asset(self._loglik)

    @property
    def aic(self) -> Any:
        return self._by_asset(2.0 * (self.estimate.counts() - self._loglik))

    @property
    def bic(self) -> Any:
        return self._by_asset(self.estimate.counts() * np.log(np.maximum(self._rows, 1)) - 2.0 * self._loglik)

    @property
    def converged(self) -> Any:
        """Whether the search ended on a peak of the likelihood. Given parameters never count as converged."""
        return self._by_asset(self.estimate.converged > 0.0)

    @property
    def persistence(self) -> Any:
        """The sum of alpha, half of gamma, and beta; for EGARCH, of beta. NaN for a model of arch."""
        return self._by_asset(self.estimate.persistence())

    @property
    def boundary(self) -> Any:
        """The names of the parameters that are at a limit, ``"persistence"`` among them, as a tuple."""
        names, found = (*self.estimate.names, "persistence"), np.empty(self.assets.count, dtype=object)
        for column, flags in enumerate(self.estimate.boundary()):
            found[column] = tuple(names[j] for j in np.flatnonzero(flags))
        return found[0] if self.latest_rows.flat else self.assets.wrap(found)

    @property
    def errors(self) -> dict[Hashable, str]:
        """Why each column that could not be fitted was not. Its results are NaN."""
        labels = self.assets.labels
        return {j if labels is None else labels[j]: text for j, text in self.estimate.data.errors.items()}

    @property
    def volatility(self) -> Any:
        """Of each row, as forecast one bar earlier. NaN before an asset's first row that counts."""
        return self._path(self.volatility_array())

    @property
    def residuals(self) -> Any:
        """Each return less its mean as forecast one bar earlier."""
        return self._path(self._run[0] * self._units())

    @property
    def std_residuals(self) -> Any:
        """The residuals over their volatility."""
        return self._path(self.shock_array())

    @property
    def profile(self) -> Any:
        """The factor by which each time of day scales returns, or None without ``time_of_day``."""
        clock = self.estimate.data.clock
        if clock is None:
            return None
        return replace(self.latest_rows, index=clock.index()).wrap(clock.profile.T.copy())

    def forecast_volatility(self, horizon: int = 1) -> Any:
        """The root of the expected variance of each of the next bars, in rows numbered from 1."""
        values = self.margin_forecast(checked_horizon(horizon)).volatilities.T
        return replace(self.latest_rows, index=pd.RangeIndex(1, len(values) + 1, name="horizon")).wrap(values)

    def summary(self) -> str:
        """The estimates and their statistics, as text."""
        figures = {"rows": self._rows, "loglik": self.loglik, "aic": self.aic, "bic": self.bic}
        figures |= {"persistence": self.persistence, "converged": self.converged}
        table = pd.DataFrame(
            {name: np.atleast_1d(values) for name, values in figures.items()}, index=self.assets.labels
        ).dropna(axis=1, how="all")
        if self.latest_rows.flat:
            blocks = [table.to_string(index=False, formatters=_FORMATS)]
            blocks.append(coefficients(self.params, self.std_errors, self.robust_std_errors))
        else:
            blocks = [table.to_string(formatters=_FORMATS)]
            blocks.append("Estimates\n" + self.params.to_string(float_format="{:.5g}".format))
            blocks.append("Standard errors\n" + self.std_errors.to_string(float_format="{:.3g}".format))
        return Text("\n\n".join([repr(self), *blocks, *self.diagnostics()]))

    def __getitem__(self, assets: Any) -> Self:
        many = isinstance(assets, list | pd.Index | np.ndarray)
        positions = self.assets.positions(assets if many else [assets], "The selection")
        estimate = self.estimate.take(positions)
        if len(estimate.data.errors) == len(positions):
            raise DataError(failures(estimate.data.errors) or "The selection is empty. Name an asset.")
        history = History((self.history.table().columns(positions, not many),))
        return replace(self, estimate=estimate, history=history, _updated=None)

    __iter__ = None

    def plot(self, kind: str = "volatility", assets: Any = None, *, ax: Any = None) -> Any:
        """Draw on matplotlib axes, and return them. By default `assets` are the first few.

        `kind` is ``"volatility"``; or, for one asset's standardised residuals, ``"qq"`` or
        ``"autocorrelation"``.
        """
        from fastport.reporting.fits import draw_fit

        return draw_fit(self, kind, assets, ax)

    def _repr_html_(self) -> str:
        return html_table(
            self,
            pd.DataFrame({"estimate": self.params, "std_error": self.std_errors})
            if self.latest_rows.flat
            else self.params,
        )

    def __repr__(self) -> str:
        table = self.latest_rows
        of = f"{table.assets.count} assets" if not table.flat else subject(table, 0)
        return f"VolatilityFit({self.model!r}, {of}, {len(self.history)} rows)"

    def _by_asset(self, values: Any) -> Any:
        return values[0].item() if self.latest_rows.flat else self.assets.wrap(values.copy())

    def _by_name(self, values: Array) -> Any:
        names = name_index(self.estimate.names).view()
        if self.latest_rows.flat:
            return pd.Series(values[0], index=names, copy=False)
        return pd.DataFrame(values, index=self.assets.labels, columns=names, copy=False)

    def _path(self, values: Array) -> Any:
        return self.history.table().wrap(values.T)

    def _units(self) -> Array:
        data = self.estimate.data
        return data.scale[:, None] * (1.0 if data.clock is None else data.clock.read(self.history.table())[0])

    def volatility_array(self) -> Array:
        """`volatility` without labels, a row per asset."""
        return np.asarray(np.sqrt(self._run[1]) * self._units())

    def shock_array(self) -> Array:
        """The standardised residuals, a row per asset."""
        roots = np.sqrt(self._run[1])
        return np.divide(self._run[0], roots, out=roots)

    @property
    def _rows(self) -> Positions:
        data = self.estimate.data
        return np.where(np.isnan(data.scale), 0, data.series.shape[1] - data.firsts - self.estimate.skips)

    @cached_property
    def _loglik(self) -> Array:
        estimate = self.estimate
        return estimate.loglik - estimate.data.log_unit(self.history.parts[0], estimate.skips)

    @cached_property
    def _run(self) -> tuple[Array, Array, Margins]:
        """Every row's residual and variance in the standard unit, and the margins after the last."""
        data = self.estimate.data
        residuals, variances, recursion = self.estimate.run()
        length = residuals.shape[1]
        clock = data.clock and data.clock.read(self.history.parts[0].rows(length - 1, length))[1]
        margins = Margins(recursion, data.centre[:, None], data.scale[:, None], clock)
        if len(self.history) == length:
            return residuals, variances, margins
        later_residuals, later_variances, margins = margins.observe(self.history.table().rows(length))
        return np.hstack([residuals, later_residuals]), np.hstack([variances, later_variances]), margins

    @property
    def current_margins(self) -> Margins:
        """The recursions after the last row seen. Refuses a fit in which any column failed."""
        if errors := self.estimate.data.errors:
            raise DataError(f"{failures(errors)} Or go on with the other columns, as fit[[...]].")
        return self._updated or self._run[2]

    @property
    def latest_rows(self) -> Table:
        return self.history.parts[-1]

    def observe_table(self, rows: Table) -> tuple[Array, Self]:
        """The standardised residuals of new rows, and the fit after them."""
        with np.errstate(over="ignore", invalid="ignore"):  # a forecast refuses what is not finite
            residuals, variances, margins = self.current_margins.observe(rows)
            shocks = residuals / np.sqrt(variances)
        return shocks, replace(self, history=self.history.extended(rows), _updated=margins)

    def update_table(self, rows: Table) -> Self:
        return self.observe_table(rows)[1]

    def margin_forecast(self, horizon: int) -> MarginForecast:
        """Each asset's mean and volatility for each of the next bars. Refuses one that explodes."""
        require_room(4 * horizon * self.assets.count, "The forecast", "Shorten the horizon.")
        forecast = self.current_margins.forecast(horizon)
        usable = np.abs(forecast.means) + np.abs(forecast.loadings) + forecast.volatilities < 1e140
        if not usable.all():
            raise DataError(
                f"{subject(self.latest_rows, int(usable.all(axis=1).argmin()))} has a forecast that "
                "explodes. Shorten the horizon, or check params and the latest rows."
            )
        return forecast

    def distribution(self, horizon: int) -> Given:
        means, _, loadings = self.margin_forecast(horizon)
        mean, cov = means.sum(axis=1), np.diag(np.square(loadings).sum(axis=1))
        if horizon > 1:
            return Given(mean, cov)
        student = getattr(self.model, "dist", None) == "t"
        nu = self.estimate.params()[:, self.estimate.names.index("nu")] if student else None
        return Filtered(mean, cov, nu, lambda: self.shared_shocks() * loadings.T, len(mean) > 1)

    def shared_shocks(self) -> Array:
        """The standardised residuals from the first date that every asset has, a row per date."""
        first = int((self.estimate.data.firsts + self.estimate.skips).max())
        return self.shock_array().T[first:]

    def distribution_mean(self, horizon: int) -> Array:
        return np.asarray(self.margin_forecast(horizon).means.sum(axis=1))

    def sampler(self, horizon: int, seed: int) -> Sampler:
        margins = self.current_margins
        return lambda paths, generator: margins.drive(margins.recursion.draw(len(paths), horizon, generator))

    @property
    def unbounded(self) -> bool:
        return any(map(falls_below, self.history.parts))

    def diagnostics(self) -> list[str]:
        estimate, errors = self.estimate, self.estimate.data.errors
        diagnostics = [f"{failures(errors)} The other columns were fitted."] if errors else []
        if self._fixed:
            return diagnostics
        checks = {
            _UNFINISHED: estimate.converged == 0.0,
            _SMALL: estimate.data.firsts > estimate.data.series.shape[1] - self._steady_rows,
            _PERSISTENT: estimate.persistence() > AT_CAP,
            _COLLAPSED: estimate.collapsed(),
        }
        for text, affected in checks.items():
            if np.count_nonzero(affected):
                names = [
                    subject(self.latest_rows, j) for j in affected.nonzero()[0].tolist() if j not in errors
                ]
                diagnostics += [text.format(listed(names))] if names else []
        return diagnostics


_FORMATS: Any = dict.fromkeys(("loglik", "aic", "bic"), "{:.2f}".format) | {"persistence": "{:.4f}".format}

"""The short-rate models `Vasicek`, `CIR` and `CKLS`, and the result of fitting one."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from fastport.core.calendars import annual_periods
from fastport.core.checks import LARGEST, Array, choice, real, require_room, whole
from fastport.core.errors import DataError
from fastport.core.markup import html_table
from fastport.core.seeds import fixed_seed
from fastport.core.tables import Table, time_series
from fastport.models.model import checked_horizon, warn
from fastport.models.rates.diffusion import Diffusion
from fastport.models.rates.estimate import MOST_GAMMA, RateEstimate, Steps
from fastport.models.volatility.models import named_values

Method: TypeAlias = Literal["gmm", "likelihood"]
Scheme: TypeAlias = Literal["exact", "euler"]
NAMES = ("alpha", "beta", "sigma", "gamma")
LEAST_STEPS = 12


def _name(table: Table) -> str:
    labels = table.assets.labels
    return "rates" if labels is None or labels[0] is None else table.assets.name(0)


@dataclass(frozen=True, eq=False, repr=False)
class RateFit:
    """Parameters are for time in years, and rates in the unit in which they came.

    Attributes
    ----------
    statistic : float
        Hansen's test of fit. NaN for CKLS, which has as many parameters as moments, and for the likelihood.
    periods_per_year : float
        Of the rows that were given, and of the bars of `simulate_paths`.
    """

    model: "RateModel"
    statistic: float
    converged: bool
    periods_per_year: float
    _diffusion: Diffusion
    _errors: Array
    _rates: Table  # those that were fitted: every `step`-th
    _fixed: bool = False

    @property
    def params(self) -> Any:
        return pd.Series(self._diffusion[:4], index=NAMES)

    @property
    def std_errors(self) -> Any:
        """Robust. NaN for a parameter that was not estimated."""
        return pd.Series(self._errors, index=NAMES, copy=True)

    @property
    def level(self) -> float:
        """``-alpha / beta``, to which the rate reverts. NaN if it does not."""
        return -self._diffusion.alpha / self._diffusion.beta if self._diffusion.beta < 0.0 else math.nan

    @property
    def p_value(self) -> float:
        """Of `statistic`, which is chi-square with one degree of freedom. A small one rejects the model."""
        return math.erfc(math.sqrt(0.5 * self.statistic))

    @property
    def std_residuals(self) -> Any:
        """Each change less its mean, over its standard deviation."""
        return self._rates.rows(1).wrap(self._standardised()[0][:, None])

    @property
    def loglik(self) -> float:
        """Gaussian, of each rate given the one before."""
        shocks, sizes = self._standardised()
        with np.errstate(all="ignore"):
            return float(-0.5 * (math.log(2.0 * math.pi) + shocks**2).sum() - np.log(sizes).sum())

    def _residuals(self) -> tuple[Array, Array]:
        """Each change less its mean, and its standard deviation."""
        rates = self._rates.values[:, 0]
        means, sizes = self._diffusion.ahead(rates[:-1], self.model.step / self.periods_per_year)
        return rates[1:] - means, sizes

    def _standardised(self) -> tuple[Array, Array]:
        residuals, sizes = self._residuals()
        with np.errstate(all="ignore"):
            return residuals / sizes, sizes

    def simulate_paths(self, n_paths: int, horizon: int = 1, *, seed: int | None = 0) -> Array:
        """The rate after each of the next bars, of shape (paths, bars). Shocks are normal."""
        count, horizon = whole(n_paths, "n_paths", least=1, of="paths"), checked_horizon(horizon)
        require_room(count * horizon, "The paths", "Ask for fewer, or a shorter horizon.")
        paths = np.random.default_rng(fixed_seed(seed)).standard_normal((count, horizon))
        rates = np.full(count, self._rates.values[-1, 0])
        with np.errstate(over="ignore", invalid="ignore"):
            for bar in paths.T:
                bar[:] = rates = self._diffusion.step(rates, bar, 1.0 / self.periods_per_year)
        if not np.abs(paths).max() <= LARGEST:
            raise DataError(
                f"The paths of {_name(self._rates)} explode. Shorten the horizon, or check params."
            )
        return paths

    def diagnostics(self) -> list[str]:
        name, diagnostics = _name(self._rates), []
        if not (self.converged or self._fixed):
            diagnostics.append(
                f"The search did not converge for {name}, or gamma ended at 0 or {MOST_GAMMA:g}. Try "
                "fp.Vasicek(), or the other method."
            )
        if not math.isnan(self.statistic):
            residuals, sizes = self._residuals()
            ratio = math.hypot(*sizes) / (math.hypot(*residuals) or math.inf)  # whose squares may underflow
            if not 0.8 < ratio < 1.25:
                diagnostics.append(
                    f"The fit gives {name} {ratio:.0%} of the volatility that it had, as GMM can where a "
                    f"model fits badly (p_value={self.p_value:.2g}). Use fp.CKLS(), or method='likelihood'."
                )
        if self._diffusion.beta >= 0.0 and (self.model.level is not None or not self._fixed):
            diagnostics.append(
                f"The fit of {name} does not revert to any level: beta is {self._diffusion.beta:.3g}. "
                "Use a longer history, or give the parameters with fix()."
            )
        return diagnostics

    def _repr_html_(self) -> str:
        return html_table(self, pd.DataFrame({"estimate": self.params, "std_error": self.std_errors}))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.5g}" for name, value in self.params.items())
        test = "" if math.isnan(self.statistic) else f", p_value={self.p_value:.4f}"
        return f"RateFit({type(self.model).__name__}, {values}{test})"


def diffusion_of(fit: RateFit) -> Diffusion:
    return fit._diffusion  # noqa: SLF001


@dataclass(frozen=True, kw_only=True)
class RateModel:
    level: float | Literal["current", "mean"] | None = None
    floor: float | None = None
    step: int = 1
    scheme: Scheme = "exact"
    method: Method = "gmm"
    lags: int = 0
    _gamma: ClassVar[float | None]

    def __post_init__(self) -> None:
        if isinstance(self.level, str):
            choice(self.level, "level, unless it is a number,", ("current", "mean"))
        for name in ("level", "floor"):
            if not isinstance(value := getattr(self, name), str | None) or (name == "floor" and value):
                object.__setattr__(self, name, real(value, name))
        object.__setattr__(self, "step", whole(self.step, "step", least=1, of="rows"))
        object.__setattr__(self, "lags", whole(self.lags, "lags", least=0, of="steps"))
        choice(self.scheme, "scheme", get_args(Scheme))
        choice(self.method, "method", get_args(Method))

    def fit(self, rates: Any, *, periods_per_year: float | None = None) -> RateFit:
        """Estimate the model from one series of levels. By default the dates give `periods_per_year`."""
        fit = self.fit_table(*self._given(rates, periods_per_year))
        warn(fit.diagnostics())
        return fit

    def fix(self, rates: Any, params: Any, *, periods_per_year: float | None = None) -> RateFit:
        """A fit with `params`: a mapping of alpha, beta and sigma, and for CKLS gamma.

        `rates` may be the current rate alone, as a number, if `periods_per_year` is given.
        """
        names = NAMES if self._gamma is None or "gamma" in getattr(params, "keys", tuple)() else NAMES[:3]
        values = np.append(named_values(params, names), [self._gamma or 0.0])[:4]
        if values[2] < 0.0 or not 0.0 <= values[3] <= MOST_GAMMA or self._gamma not in (None, values[3]):
            gamma = f"from 0 to {MOST_GAMMA:g}" if self._gamma is None else f"of {self._gamma:g}, if any"
            raise DataError(f"params must have a sigma of 0 or more, and a gamma {gamma}.")
        table, periods = self._given([rates] if np.isscalar(rates) else rates, periods_per_year)
        fit = self._result(
            self._sampled(table), periods, RateEstimate(values, np.full(4, np.nan), math.nan, False), True
        )
        warn(fit.diagnostics())
        return fit

    def _given(self, rates: Any, periods: float | None) -> tuple[Table, float]:
        table = time_series(rates, "rates").copy()
        if table.assets.count > 1:
            raise DataError(f"rates must be one series, and has {table.assets.count} columns. Select one.")
        if periods is None and len(table.values) < 2:
            raise DataError(
                "One rate does not show how long a bar is. Give periods_per_year, as 12 for months."
            )
        return table, annual_periods(periods, table, "rates")

    def _sampled(self, table: Table) -> Table:
        rows = slice((len(table.values) - 1) % self.step, None, min(self.step, len(table.values)))
        return Table(
            table.values[rows], None if table.index is None else table.index[rows], table.assets, True
        )

    def fit_table(self, table: Table, periods: float) -> RateFit:
        table, exact = self._sampled(table), self.scheme == "exact"
        rates, name = table.values[:, 0], _name(table)
        if len(rates) <= (least := LEAST_STEPS + self.lags):
            raise DataError(
                f"{name} gives {len(rates) - 1} steps, and the fit needs {least:,}. Add rows, or lower step "
                "or lags."
            )
        if self.method == "likelihood" and self._gamma != 0.0 and (rates[:-1] <= 0.0).any():
            raise DataError(
                f"{name} is {rates[(row := int((rates <= 0.0).argmax()))]:g} at {table.where(row)}, and this "
                "likelihood needs positive rates. Use method='gmm', or fp.Vasicek()."
            )
        steps = Steps(rates, self.step / periods, self._gamma, exact, name)
        with np.errstate(all="ignore"):  # a search steps back from what overflows
            estimate = steps.gmm(self.lags) if self.method == "gmm" else steps.likelihood(self.lags)
        return self._result(table, periods, estimate, False)

    def _result(self, table: Table, periods: float, estimate: RateEstimate, fixed: bool) -> RateFit:
        alpha, beta, sigma, gamma = estimate.values.tolist()
        errors, rates = estimate.errors, table.values[:, 0]
        if self.level is not None:
            level = {"current": rates[-1], "mean": rates.mean()}.get(str(self.level), self.level)
            alpha, errors = -beta * float(level), np.append(np.nan, errors[1:])
        floor = -math.inf if self.floor is None else self.floor
        diffusion = Diffusion(alpha, beta, sigma, gamma, self.scheme == "exact", floor)
        return RateFit(self, estimate.statistic, estimate.converged, periods, diffusion, errors, table, fixed)


class CKLS(RateModel):
    """``dr = (alpha + beta r) dt + sigma |r|**gamma dW``, of Chan, Karolyi, Longstaff and Sanders (1992).

    Parameters
    ----------
    level : number, "current" or "mean", optional
        The level to revert to, in place of the estimated one. It sets alpha, and leaves the rest.
    floor : float, optional
        Simulated rates are held at or above it, as 0 for a spread.
    step : int
        Fit every `step`-th row, ending with the last.
    scheme : "exact" or "euler"
        The diffusion's own mean and variance over a step, so that the parameters do not depend on its length;
        or those of one Euler step, as in the papers.
    method : "gmm" or "likelihood"
    lags : int
        Newey and West's, for the weights of GMM and the standard errors.
    """

    _gamma = None


class Vasicek(RateModel):
    """`CKLS` with gamma = 0. It takes the same arguments."""

    _gamma = 0.0


class CIR(RateModel):
    """`CKLS` with gamma = 1/2, of Cox, Ingersoll and Ross. It takes the same arguments."""

    _gamma = 0.5

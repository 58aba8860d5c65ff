"""Scenarios from a normal or t copula over fitted margins (Isaksson, 2016; Ahsant and Hakim, 2018)."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from fastport.core.checks import Array, choice, listed, shown
from fastport.core.errors import DataError
from fastport.core.tables import Table, as_table
from fastport.forecasts.restating import square_roots
from fastport.models.historical import Historical
from fastport.models.simulation import Sampler, falls_below
from fastport.models.student import StudentT
from fastport.models.volatility import shocks as unit_shocks
from fastport.models.volatility.models import GARCH, Univariate
from fastport.risk.extremes import LEAST_POINTS, TAIL_FRACTION, checked_tail_fraction
from fastport.scenarios.dependence import Dependence
from fastport.scenarios.generator import Generator, WrappingFit
from fastport.scenarios.noise import Dist, Noise, Sampling, checked_nu, coloured
from fastport.scenarios.shocks import MOST_XI, Empirical, Parametric, ParetoTail

Shocks: TypeAlias = Literal["hybrid", "empirical", "parametric"]
LEAST_ROWS = 10


@dataclass(frozen=True, eq=False, repr=False)
class CopulaFit(WrappingFit):
    _dependence: Dependence
    _shocks: tuple[Empirical | Parametric, ...]
    _index: pd.Index | None

    @property
    def margins(self) -> Any:
        """The fit of the margins, or None."""
        return None if self.model.margins is None else self.inner

    @property
    def correlation(self) -> Any:
        """The copula's matrix: ``sin(pi * tau / 2)`` of Kendall's tau-b, made definite; or that given."""
        return self.assets.wrap_square(self._matrix.copy())

    @property
    def nu(self) -> float | None:
        return self._dependence.nu

    @property
    def loglik(self) -> float:
        """Of the fitted copula alone, at `uniforms`."""
        return self._dependence.loglik

    @property
    def uniforms(self) -> Any:
        """The ranks of the fitted shocks, strictly between 0 and 1."""
        table = Table(self._dependence.uniforms.T.copy(), self._index, self.assets, self.flat)
        return table.wrap(table.values)

    @property
    def tails(self) -> pd.DataFrame:
        """Each asset's two Pareto tails, in the unit of its shocks. NaN where there is none."""
        blank = (np.nan,) * len(ParetoTail._fields)
        rows = [(*(one.lower or blank), *(one.upper or blank)) for one in self._shocks]
        return pd.DataFrame(
            rows, self.assets.labels, pd.MultiIndex.from_product([["lower", "upper"], ParetoTail._fields])
        )

    def cdf(self, shocks: Any) -> Any:
        """Each asset's distribution function. It takes a table with a column per asset, or one number."""
        return self._by_column(shocks, "shocks", "cdf", -np.inf, np.inf)

    def quantile(self, probabilities: Any) -> Any:
        """The inverse of `cdf`."""
        return self._by_column(probabilities, "probabilities", "quantile", 0.0, 1.0)

    def _by_column(self, given: Any, argument: str, method: str, least: float, most: float) -> Any:
        assets, single = self.assets, np.isscalar(given)
        table = as_table([[given] * assets.count] if single else given, argument)
        order = None if table.assets.count == assets.count == 1 else assets.reordering(table.assets, argument)
        if not (usable := (table.values >= least) & (table.values <= most)).all():
            row, column = divmod(int(usable.argmin()), assets.count)
            raise DataError(
                f"{argument} holds {table.values[row, column]:g} {table.cell(row, column)}. "
                f"Each must be from {least:g} to {most:g}."
            )
        result = np.empty(table.values.shape)
        for one, column in zip(self._shocks, range(assets.count) if order is None else order, strict=True):
            result[:, column] = getattr(one, method)(table.values[:, column])
        return (
            (float(result[0, 0]) if self.flat else assets.wrap(result[0])) if single else table.wrap(result)
        )

    @property
    def _matrix(self) -> Array:
        given: Array | None = self.model.replacements(self.assets)[2]
        return self._dependence.correlation if given is None else given

    @property
    def mixes_draws(self) -> bool:
        return False

    @property
    def samples_in_order(self) -> bool:
        return bool(self.model.sampling == "sobol")

    def own_moments(self) -> tuple[Array, Array]:
        mean, size = np.array([one.moments for one in self._shocks]).T
        if self.margins is not None:
            means, _, loadings = self.inner.margin_forecast(1)
            mean, size = means[:, 0] + loadings[:, 0] * mean, loadings[:, 0] * size
        return mean, self._matrix * size * size[:, None]

    def own_sampler(self, horizon: int, seed: int) -> Sampler:
        noise = Noise(self.model.sampling, horizon, self.assets.count, self.nu, seed)
        colour, margins = (
            square_roots(self._matrix)[0],
            None if self.margins is None else self.inner.current_margins,
        )

        def sample(paths: range, generator: np.random.Generator) -> Array:
            shocks = self._dependence.scores(coloured(noise.draw(paths, generator), colour))
            for one, scores in zip(self._shocks, shocks, strict=True):
                scores[:] = one.of_scores(scores.ravel()).reshape(scores.shape)
            return shocks if margins is None else np.asarray(margins.drive(shocks))

        return sample

    def diagnostics(self) -> list[str]:
        diagnostics = super().diagnostics()
        if self.model.shocks != "hybrid":
            return diagnostics
        checks: dict[str, Callable[[Any], bool]] = {
            "Equal values leave too few points for a Pareto tail of {}, so it is empirical. Use "
            "shocks='empirical', or longer bars.": lambda tail: tail is None,
            f"A tail of {{}} is so heavy that xi is held at {MOST_XI}, to keep a variance. Raise "
            "tail_fraction, or check the returns for errors.": lambda tail: tail and tail.xi == MOST_XI,
        }
        for text, applies in checks.items():
            found = [j for j, one in enumerate(self._shocks) if applies(one.lower) or applies(one.upper)]
            diagnostics += [text.format(listed([*map(self.assets.name, found)]))] if found else []
        return diagnostics


def _student(table: Table, column: int) -> Parametric:
    one = table.columns(np.array([column]))
    try:
        fit = StudentT().fit_table(one, None, 1)
    except DataError:
        raise DataError(
            f"No t can be fitted to {table.assets.name(column)}, which is constant on most rows. "
            "Use shocks='empirical'."
        ) from None
    shape, moments = np.array([1.0 / fit.nu]), fit.distribution(1)
    return Parametric(
        partial(unit_shocks.quantile, shape),
        partial(unit_shocks.cdf, shape),
        (float(moments.mean()[0]), float(np.sqrt(moments.cov()[0, 0]))),
    )


@dataclass(frozen=True, repr=False)
class Copula(Generator[CopulaFit]):
    """Each asset follows its own model, and a copula joins their shocks.

    Parameters
    ----------
    margins : GARCH, GJR, EGARCH, ARMA, Arch or None
        With None the returns themselves are the shocks, and bars are independent.
    dist : "t" or "normal"
        Of the copula. Unless it is given, `nu` is fitted by likelihood, from 2.05 to 500.
    shocks : "hybrid", "empirical" or "parametric"
        Pareto tails, each over `tail_fraction` of the shocks, around an empirical centre; the empirical
        distribution alone; or the `dist` of `margins`, which is a t for each asset without them.
    sampling : "random", "antithetic" or "sobol"
    """

    margins: Any = field(default_factory=GARCH)
    _: KW_ONLY
    dist: Dist = "t"
    nu: float | None = None
    shocks: Shocks = "hybrid"
    tail_fraction: float = TAIL_FRACTION
    sampling: Sampling = "random"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.margins, Univariate | None):
            raise DataError(
                f"margins must be a model such as fp.GARCH(), or None; got {shown(self.margins)}."
            )
        object.__setattr__(self, "nu", checked_nu(self.dist, self.nu, self.sampling))
        choice(self.shocks, "shocks", get_args(Shocks))
        object.__setattr__(self, "tail_fraction", checked_tail_fraction(self.tail_fraction))
        if self.tail_fraction >= 0.5:
            raise DataError(
                f"tail_fraction is for each tail, so must be below 0.5; got {self.tail_fraction:g}."
            )

    def checked_returns(self, returns: Any) -> Table:
        table: Table = (
            super().checked_returns(returns)
            if self.margins is None
            else self.margins.checked_returns(returns)
        )
        return table

    def fit_generator(self, table: Table, start: CopulaFit | None, workers: int | None) -> CopulaFit:
        inner: Any = Historical().fit_table(
            table.rows(len(table.values) - 1), None, workers
        )  # keeps the date
        shocks, recursion = table.values.T, None
        if self.margins is not None:
            inner = self.margins.fit_table(table, start and start.inner, workers)
            recursion, shocks = inner.current_margins.recursion, inner.shared_shocks().T
        part = self.tail_fraction if self.shocks == "hybrid" else None
        if shocks.shape[1] < (least := LEAST_ROWS if part is None else int(np.ceil(LEAST_POINTS / part))):
            raise DataError(
                f"The copula needs {least:,} rows that all assets share, and there are {shocks.shape[1]:,}. "
                + (
                    "Add rows."
                    if part is None
                    else "Add rows, raise tail_fraction, or use shocks='empirical'."
                )
            )
        each: list[Empirical | Parametric]
        if self.shocks != "parametric":
            each = [Empirical.of(series, part) for series in shocks]
        elif recursion is None:
            each = [_student(table, j) for j in range(len(shocks))]
        else:
            each = [
                Parametric(partial(recursion.quantile, j), partial(recursion.cdf, j))
                for j in range(len(shocks))
            ]
        dependence = Dependence.of(shocks, self.dist == "t", self.nu)
        index = table.rows(len(table.values) - shocks.shape[1]).index
        return CopulaFit(self, inner, falls_below(table), dependence, tuple(each), index)

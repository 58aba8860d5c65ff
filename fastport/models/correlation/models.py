"""`DCC` and `CCC`: the arguments of the conditional correlation models, and their two-step fit."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from fastport.core.checks import choice, flag, shown
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.core.workers import checked_workers
from fastport.forecasts.distributions import require_dense_size
from fastport.models.correlation.fit import CorrelationFit
from fastport.models.correlation.likelihood import CorrelationLikelihood, Peak
from fastport.models.model import Model, warn
from fastport.models.volatility.fit import VolatilityFit, failures
from fastport.models.volatility.models import GARCH, Univariate, named_values

Dist: TypeAlias = Literal["normal", "t"]
LikelihoodName: TypeAlias = Literal["auto", "full", "composite"]
MOST_FULL = 100  # assets, up to which "auto" is the full likelihood
STALE_ROWS = 20  # after this many new rows, a refit looks for new peaks as well


@dataclass(frozen=True)
class _TwoStep(Model[CorrelationFit]):
    margins: Univariate = field(default_factory=GARCH)
    _: KW_ONLY
    dist: Dist = "normal"

    def __post_init__(self) -> None:
        if not isinstance(self.margins, Univariate):
            raise DataError(
                "margins must be a model such as fp.GARCH() or fp.GJR(), or fp.Arch(...) for one of arch; "
                f"got {shown(self.margins)}."
            )
        choice(self.dist, "dist", get_args(Dist))

    def _names(self) -> tuple[str, ...]:
        return ("nu",) if self.dist == "t" else ()

    def _composite(self, n_assets: int) -> bool:
        return n_assets > MOST_FULL

    def checked_returns(self, returns: Any) -> Table:
        return self.margins.checked_returns(returns)

    def _first_step(
        self, table: Table, start: VolatilityFit | None, workers: int | None
    ) -> tuple[VolatilityFit, CorrelationLikelihood]:
        require_dense_size(table.assets.count)
        if table.assets.count < 2:
            raise DataError("returns has one asset, and correlations need two. For one, use fp.GARCH().")
        margins = self.margins.fit_table(table, start, workers)
        data = margins.estimate.data
        if data.errors:
            raise DataError(failures(data.errors))
        if first := int(data.firsts.max()):
            raise DataError(
                f"{table.assets.name(int(data.firsts.argmax()))} starts only at {table.where(first)}, and "
                "correlations need rows that all assets share. Use dropna(), or drop that asset."
            )
        shocks = np.ascontiguousarray(margins.shared_shocks().T)
        return margins, CorrelationLikelihood.of(
            shocks, table.assets, self._names(), self._composite(table.assets.count)
        )

    def fit_table(self, table: Table, start: CorrelationFit | None, workers: int | None) -> CorrelationFit:
        margins, problem = self._first_step(table, start.margins if start else None, workers)
        known, age = (
            ((), STALE_ROWS) if start is None else (start.peaks, start.search_age + _moved(start, table))
        )
        afresh = age >= STALE_ROWS
        return CorrelationFit(self, margins, problem, problem.peaks(known, afresh), 0 if afresh else age)


def _moved(start: CorrelationFit, table: Table) -> int:
    """By how many rows the sample has moved on from that of `start`, or STALE_ROWS if it is another."""
    length = start.margins.estimate.data.series.shape[1]
    last = start.margins.history.parts[0].values[length - 1]
    ages = np.flatnonzero((table.values[: -STALE_ROWS - 1 : -1] == last).all(axis=1))
    return max(int(ages[-1]), abs(len(table.values) - length), 1) if len(ages) else STALE_ROWS


@dataclass(frozen=True, kw_only=True)
class DCC(_TwoStep):
    """Engle's dynamic conditional correlations, fitted in two steps: each margin, then ``a`` and ``b``.

    Parameters
    ----------
    margins : GARCH, GJR, EGARCH, ARMA or Arch
        The model of each column. ``GARCH()`` by default.
    dist : "normal" or "t"
        Of the shocks, jointly. The t adds ``nu``. The margins' own `dist` serves the first step alone.
    asymmetric : bool
        Adds ``g``, by which joint falls raise correlations more.
    likelihood : "auto", "full" or "composite"
        The composite likelihood sums over pairs of assets, so its work is linear in their number.
        ``"auto"`` takes it above 100 assets.
    """

    asymmetric: bool = False
    likelihood: LikelihoodName = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "asymmetric", flag(self.asymmetric, "asymmetric"))
        choice(self.likelihood, "likelihood", get_args(LikelihoodName))

    def _names(self) -> tuple[str, ...]:
        return ("a", "b", "g")[: 2 + self.asymmetric] + super()._names()

    def _composite(self, n_assets: int) -> bool:
        return super()._composite(n_assets) if self.likelihood == "auto" else self.likelihood == "composite"

    def fix(self, returns: Any, params: Any, *, workers: int | None = None) -> CorrelationFit:
        """Fit the margins alone, and take the parameters of the correlations from a mapping by name."""
        values, point = named_values(params, self._names()), np.zeros(4)
        if self.dist == "t" and not values[-1] > 2.0:
            raise DataError(f"params must have nu above 2; got {values[-1]:g}.")
        margins, problem = self._first_step(self.checked_returns(returns), None, checked_workers(workers))
        point[problem.free] = values
        if point.min() < 0.0 or point @ problem.weights >= 1.0:
            total = f"a + b + {problem.weights[2]:.3g} g" if self.asymmetric else "a + b"
            raise DataError(f"params must not be negative, and {total} must be below 1. Lower them.")
        point[3] = point[3] and 1.0 / point[3]
        fit = CorrelationFit(self, margins, problem, (Peak(point, np.nan, False),), STALE_ROWS, fixed=True)
        warn(fit.diagnostics())
        return fit


class CCC(_TwoStep):
    """Bollerslev's constant conditional correlations. `margins` and `dist` are as for `DCC`."""

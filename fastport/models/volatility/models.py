"""The univariate models: `GARCH`, `GJR`, `EGARCH`, `ARMA` and `Arch`."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from fastport.core.checks import Array, choice, flag, listed, real, shown, whole
from fastport.core.dates import require_rising
from fastport.core.errors import DataError
from fastport.core.tables import Table, as_table, without_empty_start
from fastport.models.history import History
from fastport.models.model import Model, warn
from fastport.models.volatility import layout as layouts
from fastport.models.volatility.arch_adapter import ArchEstimate
from fastport.models.volatility.estimate import CompiledEstimate
from fastport.models.volatility.fit import STEADY_ROWS, VolatilityFit, failures
from fastport.models.volatility.layout import ParameterLayout
from fastport.models.volatility.margins import VolatilityEstimate
from fastport.models.volatility.screening import Screened, screened, subject
from fastport.models.volatility.search import SearchPlan

Dist: TypeAlias = Literal["normal", "t", "skewt"]
Initial: TypeAlias = Literal["sample", "backcast"]
MOST_PARAMETERS = 64
MOST_CHOSEN_ORDER = 8
LEAST_ROWS, ROWS_PER_PARAMETER = 20, 3
_EXACT = "has no finite likelihood, as when it follows an exact pattern. Drop it, or use fewer lags."


class Univariate(Model[VolatilityFit]):
    """A model of each column on its own."""

    _steady_rows: ClassVar[int] = STEADY_ROWS

    def checked_returns(self, returns: Any) -> Table:
        table = as_table(returns, "returns")
        require_rising(table.index, "returns")
        return without_empty_start(table, "returns").copy("F")

    def _result(self, table: Table, estimate: VolatilityEstimate, fixed: bool = False) -> VolatilityFit:
        if len(estimate.data.errors) == table.assets.count:
            raise DataError(failures(estimate.data.errors))
        return VolatilityFit(self, estimate, History((table,)), fixed, self._steady_rows)


class _CompiledModel(Univariate):
    _plan: SearchPlan
    time_of_day: bool = False

    def _screened(self, table: Table) -> Screened:
        layout = self._plan.layout
        least = layout.ar + max(LEAST_ROWS, ROWS_PER_PARAMETER * layout.size)
        return screened(table, least, bool(layout.constant), self.time_of_day)

    def fit_table(self, table: Table, start: VolatilityFit | None, workers: int | None) -> VolatilityFit:
        earlier: Any = start and start.estimate
        estimate = CompiledEstimate.best(self._plan, self._screened(table), earlier, workers)
        if len(lost := (estimate.loglik == -np.inf).nonzero()[0]):
            estimate = estimate.without({j: f"{subject(table, j)} {_EXACT}" for j in lost.tolist()})
        return self._result(table, estimate)

    def fix(self, returns: Any, params: Any) -> VolatilityFit:
        """The likelihood, volatility and forecasts at given parameters, without a search.

        `params` is a mapping or Series by name, for every column; or a DataFrame with a row per asset.
        """
        table, layout = self.checked_returns(returns), self._plan.layout
        values = _given_parameters(params, layout, table)
        with np.errstate(all="ignore"):
            estimate = CompiledEstimate.given(self._plan, self._screened(table), values)
        for column in np.flatnonzero(~np.isfinite(estimate.loglik)).tolist():
            if column not in estimate.data.errors:
                raise DataError(
                    f"{subject(table, column)} has no finite likelihood at params: its variance vanishes or "
                    "explodes. Check that they are for returns in this unit."
                )
        fit = self._result(table, estimate, fixed=True)
        warn(fit.diagnostics())
        return fit


def _given_parameters(params: Any, layout: ParameterLayout, table: Table) -> Array:
    names = layouts.names(layout)
    if isinstance(params, pd.DataFrame):
        rows = [params.iloc[j] for j in table.assets.order(params.index, "params")]
        values = np.array([named_values(row, names) for row in rows])
    else:
        values = np.tile(named_values(params, names), (table.assets.count, 1))
    conditions = {"nu above 2": values[:, layout.nu : layout.nu + 1] > 2.0}
    conditions["skew between -1 and 1"] = np.abs(values[:, layout.nu + 1 :]) < 1.0
    if layout.kind != layouts.EGARCH:
        conditions["omega and alpha of 0 or more"] = values[:, layout.omega : layout.alphas.stop] >= 0.0
        conditions["beta of 0 or more"] = values[:, layout.betas] >= 0.0
    if layout.kind == layouts.GJR:
        conditions["alpha + gamma of 0 or more"] = (
            values[:, layout.alphas] + values[:, layout.gammas] >= -1e-12
        )
    for condition, holds in conditions.items():
        if not holds.all():
            raise DataError(
                f"params must have {condition}, for {subject(table, int(holds.all(1).argmin()))}."
            )
    return values


def named_values(params: Any, names: tuple[str, ...]) -> Array:
    if not isinstance(params, Mapping | pd.Series) or sorted(map(str, params.keys())) != sorted(names):
        given = (
            listed([*map(shown, params.keys())] or ["none"], 9) if hasattr(params, "keys") else shown(params)
        )
        raise DataError(f"params must map the names {', '.join(names)} to numbers, each once; got {given}.")
    return np.array([real(params[name], f"params[{name!r}]") for name in names])


def _require_size(layout: ParameterLayout) -> None:
    if layout.size > MOST_PARAMETERS:
        raise DataError(
            f"These orders give {shown(layout.size)} parameters, and the limit is {MOST_PARAMETERS}. "
            "Lower them."
        )


@dataclass(frozen=True)
class ARMA(_CompiledModel):
    """An autoregressive moving-average mean, fitted by least squares, around a constant variance.

    As ``GARCH(mean=ARMA())`` it is fitted together with the variance.

    Parameters
    ----------
    p, q : int, optional
        Lags of the return and of the residual. BIC chooses, for each asset, any that is left out.
    max_order : int
        The highest order that BIC may choose.
    """

    p: int | None = None
    q: int | None = None
    _: KW_ONLY
    max_order: int = 2
    _steady_rows: ClassVar[int] = 0

    def __post_init__(self) -> None:
        for name in ("p", "q", "max_order"):
            if name == "max_order" or getattr(self, name) is not None:
                object.__setattr__(self, name, whole(getattr(self, name), name, least=0, of="lags"))
        if self.max_order > MOST_CHOSEN_ORDER:
            raise DataError(f"max_order is at most {MOST_CHOSEN_ORDER}. For more lags, give p and q.")
        _require_size(self._plan.layout)

    @cached_property
    def _plan(self) -> SearchPlan:  # type: ignore[override]
        ar, ma = (self.max_order if order is None else order for order in (self.p, self.q))
        return SearchPlan(
            ParameterLayout(layouts.GARCH, 1, ar, ma, 0, 0, 0), self.p is None, self.q is None, False
        )


_NO_LAGS = ARMA(0, 0)


@dataclass(frozen=True)
class _GarchFamily(_CompiledModel):
    p: int = 1
    q: int = 1
    _: KW_ONLY
    mean: Literal["constant", "zero", "arma"] | ARMA = "constant"
    dist: Dist = "normal"
    initial: Initial = "sample"
    time_of_day: bool = False
    _kind: ClassVar[int]

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", whole(self.p, "p", least=1, of="lags"))
        object.__setattr__(self, "q", whole(self.q, "q", least=0, of="lags"))
        object.__setattr__(self, "time_of_day", flag(self.time_of_day, "time_of_day"))
        if not isinstance(self.mean, ARMA):
            choice(self.mean, "mean, unless it is an fp.ARMA(),", ("constant", "zero", "arma"))
        choice(self.dist, "dist", get_args(Dist))
        choice(self.initial, "initial", get_args(Initial))
        _require_size(self._plan.layout)

    @cached_property
    def _plan(self) -> SearchPlan:  # type: ignore[override]
        mean = self.mean if isinstance(self.mean, ARMA) else ARMA() if self.mean == "arma" else _NO_LAGS
        lags, shapes = mean._plan.layout, get_args(Dist).index(self.dist)  # noqa: SLF001
        layout = ParameterLayout(
            self._kind, int(self.mean != "zero"), lags.ar, lags.ma, self.p, self.q, shapes
        )
        return SearchPlan(layout, mean.p is None, mean.q is None, self.initial == "backcast")


class GARCH(_GarchFamily):
    """The variance is ``omega + alpha * e**2 + beta * variance``, of the bar before.

    Parameters
    ----------
    p, q : int
        Lags of the shock and of the variance. Higher orders add ``alpha2``, ``beta2`` and so on.
    mean : "constant", "zero", "arma" or ARMA
        ``"arma"`` is ``ARMA()``, whose orders BIC chooses.
    dist : "normal", "t" or "skewt"
        Of the standardised shocks. The last is Hansen's skewed t.
    initial : "sample" or "backcast"
        The variance before the first row: the mean squared residual, or arch's weighted mean of the first 75.
    time_of_day : bool
        Divide each time of day's usual volatility out before the fit, and restore it in the results.
    """

    _kind = layouts.GARCH


class GJR(_GarchFamily):
    """`GARCH`, in which a fall adds ``gamma * e**2`` more. It takes the same arguments."""

    _kind = layouts.GJR


class EGARCH(_GarchFamily):
    """The log variance is ``omega + alpha * (|z| - sqrt(2 / pi)) + gamma * z + beta * log variance``.

    It takes the arguments of `GARCH`.
    """

    _kind = layouts.EGARCH


@dataclass(frozen=True, init=False, repr=False)
class Arch(Univariate):
    """Any model of the arch package, as in ``Arch(vol="APARCH", o=1, dist="ged")``.

    arch is given each series divided by its root mean square, so its `params` are for that unit.
    Every other result is in the unit of the returns.

    Parameters
    ----------
    build : function, optional
        From an array of returns to a model of arch that is not yet fitted. By default ``arch.arch_model``.
    **options
        Passed to it.
    """

    build: Callable[..., Any] | None
    options: tuple[tuple[str, Any], ...]

    def __init__(self, build: Callable[..., Any] | None = None, **options: Any) -> None:
        if build is not None and not callable(build):
            raise DataError(
                f"build must be a function from returns to a model of arch; got {shown(build)}. "
                "Or give the keywords of arch_model, as in fp.Arch(vol='APARCH')."
            )
        object.__setattr__(self, "build", build)
        object.__setattr__(self, "options", tuple(options.items()))

    def _model(self, series: Array) -> Any:
        from arch import arch_model

        return (self.build or arch_model)(series, **dict(self.options))

    def fit_table(self, table: Table, start: VolatilityFit | None, workers: int | None) -> VolatilityFit:
        earlier: Any = start and start.estimate
        data = screened(table, LEAST_ROWS, False, False)
        return self._result(table, ArchEstimate.best(self._model, table, data, earlier))

    def __repr__(self) -> str:
        parts = [] if self.build is None else [getattr(self.build, "__name__", "...")]
        return f"Arch({', '.join(parts + [f'{name}={value!r}' for name, value in self.options])})"

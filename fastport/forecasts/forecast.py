"""Forecasts of the next period's returns: what models give, and what measures and optimisers take."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.assets import Assets, unique
from fastport.core.checks import Array, flag, read_only, shown, whole
from fastport.core.dates import positions_in
from fastport.core.errors import DataError
from fastport.core.seeds import fixed_seed
from fastport.core.specs import Frozen
from fastport.core.tables import (
    Table,
    as_table,
    require_finite,
    time_series,
    warn_of_prices,
    without_empty_start,
)
from fastport.forecasts.clusters import reduced
from fastport.forecasts.distributions import (
    Distribution,
    Factored,
    Filtered,
    Given,
    Plain,
    Rivals,
    Weighted,
    factors_of,
    reordered,
)
from fastport.forecasts.factor_covariance import FactorCovariance, factor_covariance_of, parts_of
from fastport.forecasts.matrices import checked_covariance, square_matrix

MOST_RIVALS = 100


class Moments(Frozen):
    """A forecast given as a mean and a covariance, per period.

    Parameters
    ----------
    mean : Series, mapping or array, shape (n_assets,)
    cov : FactorCovariance; or DataFrame or array, shape (n_assets, n_assets)
        Symmetric and positive semidefinite. Labels are matched, and follow the order of its columns.
        It is always a covariance: multiply a Student t's scatter matrix by ``nu / (nu - 2)``.
    history : table of returns or Scenarios, optional
        Gives the third and fourth moments, for the Cornish-Fisher methods.
    standardize : bool
        By default those moments are taken as they stand, as in Sendstad and Holten (2012), so skewness and
        kurtosis grow as `cov` shrinks. True keeps the skewness and kurtosis of `history` instead.
    """

    __slots__ = ("_assets", "_history", "_moments", "_standardize")
    _assets: Assets
    _history: "Scenarios | None"
    _moments: Given
    _standardize: bool

    def __init__(self, mean: Any, cov: Any, *, history: Any = None, standardize: bool = False) -> None:
        values, assets = parts_of(cov) if isinstance(cov, FactorCovariance) else square_matrix(cov, "cov")
        n_assets = assets.count
        if assets.labels is None and isinstance(mean, pd.Series | dict):
            labels = pd.Index(mean.keys())
            unique(labels, "mean")
            if len(labels) != n_assets:
                raise DataError(f"mean has {len(labels)} assets and cov has {n_assets}. Give both the same.")
            assets = Assets(n_assets, labels)
        object.__setattr__(self, "_assets", assets)
        mean = read_only(assets.vector(mean, "mean"))
        if isinstance(values, np.ndarray):
            moments = Given(mean, read_only(checked_covariance(values, assets, "cov")))
        else:
            moments = Factored(mean, values)
        object.__setattr__(self, "_moments", moments)
        if history is not None:
            if not isinstance(history, Scenarios):
                table = time_series(history, "history")
                warn_of_prices(table, "history")
                history = Scenarios(table.wrap(table.values))
            assets.reordering(table_of(history).assets, "history")
        object.__setattr__(self, "_history", history)
        object.__setattr__(self, "_standardize", flag(standardize, "standardize"))

    @property
    def mean(self) -> Any:
        """Expected returns, read-only: a Series, or an array if nothing had labels."""
        return self._assets.wrap(self._moments.mean())

    @property
    def cov(self) -> Any:
        """The covariance, read-only: a DataFrame, or an array if nothing had labels.

        That of a factor model is built on first use.
        """
        return self._assets.wrap_square(self._moments.cov())

    @property
    def factors(self) -> FactorCovariance | None:
        """The covariance as its factors, if it has them.

        Examples
        --------
        >>> import fastport as fp
        >>> returns = fp.to_returns(fp.load_sample("indices"))
        >>> fp.FactorModel(2).fit(returns).forecast().factors
        FactorCovariance(3 assets, 2 factors)
        """
        factors = self._moments.factors
        return None if factors is None else factor_covariance_of(factors, self._assets)

    def _unpacked(self) -> tuple[Distribution, Assets, bool]:
        given = copy(self._moments)
        if self._history is not None:
            history, assets, _ = unpack(self._history, "history")
            given.history = reordered(history, assets, self._assets, "history")
            given.standardize = self._standardize
        return given, self._assets, False

    def __reduce__(self) -> tuple[Any, ...]:
        rebuilt = partial(Moments, history=self._history, standardize=self._standardize)
        return rebuilt, (self.mean, self.factors or self.cov)

    def __repr__(self) -> str:
        return f"Moments({self._assets.count} assets{'' if self._history is None else ', with history'})"


def moments_of(forecast: Distribution, assets: Assets) -> Moments:
    """A model's own forecast, which is semidefinite by construction and needs no check."""
    result = object.__new__(Moments)
    object.__setattr__(result, "_assets", assets)
    mean, factors = read_only(forecast.mean().copy()), factors_of(forecast)
    moments = Given(mean, read_only(forecast.cov().copy())) if factors is None else Factored(mean, factors)
    object.__setattr__(result, "_moments", moments)
    object.__setattr__(result, "_history", None)
    object.__setattr__(result, "_standardize", False)
    return result


class Scenarios(Frozen):
    """A forecast given as possible returns, each with its probability.

    Parameters
    ----------
    returns : table, shape (n_scenarios, n_assets)
        Copied. Rows may come in any order. Leading rows that are wholly NaN are dropped, if they
        have no probability; any other gap is an error.
    probabilities : Series or array, shape (n_scenarios,), optional
        Not negative, and summing to 1. A scenario of probability 0 counts for nothing. Without them
        the rows are a sample, whose covariance divides by n - 1; with them it is the population's.
    """

    __slots__ = ("_probabilities", "_table")
    _table: Table
    _probabilities: Array | None

    def __init__(self, returns: Any, probabilities: Any = None) -> None:
        given = as_table(returns, "returns")
        table = without_empty_start(given, "returns")
        if probabilities is not None:
            probabilities = _checked_probabilities(probabilities, given, table)
        require_finite(table, "returns")
        object.__setattr__(self, "_table", table.copy())
        object.__setattr__(self, "_probabilities", probabilities)

    @property
    def returns(self) -> Any:
        """A row per scenario, read-only."""
        return self._table.wrap(self._table.values)

    @property
    def probabilities(self) -> Any:
        """One per scenario, read-only."""
        given, count = self._probabilities, len(self._table.values)
        return self._table.wrap_column(read_only(np.full(count, 1.0 / count)) if given is None else given)

    def reduce(self, k: int, *, seed: int | None = 0) -> "Scenarios":
        """At most `k` scenarios with the same mean: the centres of k-means clusters, the likeliest first.

        The spread within each cluster is lost, so variances and tail risk shrink.
        """
        k, table = whole(k, "k", least=1, of="scenarios"), self._table
        count, given = len(table.values), self._probabilities
        kept = Weighted(table.values, np.full(count, 1.0 / count) if given is None else given)
        rows, masses = reduced(kept.rows, kept.probabilities, k, np.random.default_rng(fixed_seed(seed)))
        return scenarios_of(rows, masses, table.assets, table.flat)

    def _unpacked(self) -> tuple[Distribution, Assets, bool]:
        table, given = self._table, self._probabilities
        found = Plain(table.values) if given is None else Weighted(table.values, given)
        return found, table.assets, table.flat

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenarios, (self.returns, self._probabilities)

    def __repr__(self) -> str:
        kind = "equally likely" if self._probabilities is None else "weighted"
        return f"Scenarios({len(self._table.values)} {kind}, {self._table.assets.count} assets)"


def scenarios_of(rows: Array, probabilities: Array | None, assets: Assets, flat: bool = False) -> Scenarios:
    """A model's own scenarios, which need no check. The arrays are kept, and made read-only."""
    result = object.__new__(Scenarios)
    fill_scenarios(result, rows, probabilities, assets, flat)
    return result


def fill_scenarios(
    result: Scenarios, rows: Array, probabilities: Array | None, assets: Assets, flat: bool
) -> None:
    """Set the fields of a new instance, which may be of a subclass, without checking them."""
    index = None if assets.labels is None else pd.RangeIndex(len(rows))
    object.__setattr__(result, "_table", Table(read_only(np.ascontiguousarray(rows)), index, assets, flat))
    object.__setattr__(result, "_probabilities", None if probabilities is None else read_only(probabilities))


def table_of(scenarios: Scenarios) -> Table:
    """Every row, even one of probability 0, which `unpack` drops."""
    return scenarios._table  # noqa: SLF001


def _checked_probabilities(probabilities: Any, given: Table, kept: Table) -> Array:
    """One for each row of `kept`, which is `given` less its empty start. They may be given for either."""
    column = as_table(probabilities, "probabilities")
    values = column.values[:, 0]
    table = kept if len(values) == len(kept.values) else given
    if not column.flat or len(values) != len(table.values):
        raise DataError(
            f"probabilities must be one value for each of {len(kept.values)} scenarios; "
            f"got shape {np.shape(probabilities)}."
        )
    if column.index is not None and table.index is not None and not column.index.equals(table.index):
        unique(column.index, "probabilities")
        unique(table.index, "returns' index")
        order = positions_in(column.index, "probabilities", table.index, "returns")
        if order.min() < 0:
            raise DataError(
                f"probabilities has no value for {table.where(int(order.argmin()))}. "
                "Give it the index of returns, or pass an array to match by position."
            )
        values = values[order]
    usable = (values >= 0.0) & (values < np.inf)
    if not usable.all():
        row = int(usable.argmin())
        raise DataError(f"probabilities holds {values[row]:g} at {table.where(row)}. Each must be 0 to 1.")
    dropped = len(values) - len(kept.values)
    if values[:dropped].any():
        raise DataError(
            f"returns is empty at {table.where(int(values[:dropped].argmax()))}, which has a probability. "
            "Drop that row from both."
        )
    total = values.sum()
    if abs(total - 1.0) > 1e-6:  # passes single precision
        raise DataError(f"probabilities sum to {total:.9g}, not 1. Divide them by their sum.")
    return read_only(np.divide(values[dropped:], total))


class WorstCase(Frozen):
    """Rival forecasts of the same assets. Risk is the greatest among them, and expected return the least.

    Parameters
    ----------
    forecasts : list of Moments, Scenarios, ScenarioTree, tables of returns or fits
        At most 100. Tables are copied. Assets are matched by label, and follow the order of the first.
    """

    __slots__ = ("forecasts",)
    forecasts: tuple[Any, ...]

    def __init__(self, forecasts: Sequence[Any]) -> None:
        if not isinstance(forecasts, list | tuple) or not 1 <= len(forecasts) <= MOST_RIVALS:
            raise DataError(
                f"WorstCase takes a list of 1 to {MOST_RIVALS} forecasts, as [calm, crisis]; "
                f"got {shown(forecasts)}."
            )
        kept: list[Any] = []
        for number, one in enumerate(forecasts):
            found, assets, _ = unpack(one, f"forecasts[{number}]")
            if isinstance(one, WorstCase):
                kept += one.forecasts
            else:
                kept.append(one if isinstance(one, Frozen | Fitted) else packed(found, assets))
        object.__setattr__(self, "forecasts", tuple(kept))
        self._unpacked()

    def _unpacked(self) -> tuple[Distribution, Assets, bool]:
        found = [unpack(one, "forecasts") for one in self.forecasts]
        assets = next((assets for _, assets, _ in found if assets.labels is not None), found[0][1])
        members = [reordered(one, its, assets, f"forecasts[{k}]") for k, (one, its, _) in enumerate(found)]
        return Rivals(members), assets, all(flat for _, _, flat in found)

    def __reduce__(self) -> tuple[Any, ...]:
        return WorstCase, (self.forecasts,)

    def __repr__(self) -> str:
        return f"WorstCase({len(self.forecasts)} forecasts)"


def packed(forecast: Distribution, assets: Assets) -> Moments | Scenarios | WorstCase:
    """The reverse of `unpack`. A fit's scenarios become the history of its moments."""
    if isinstance(forecast, Rivals):
        return WorstCase([packed(rival, assets) for rival in forecast.members])
    if not isinstance(forecast, Given):
        rows, probabilities = forecast.scenarios()
        return Scenarios(Table(rows, None, assets, False).wrap(rows), probabilities)
    result = moments_of(forecast, assets)
    history = Plain(forecast.scenarios()[0]) if isinstance(forecast, Filtered) else forecast.history
    if history is not None:
        object.__setattr__(result, "_history", packed(history, assets))
        object.__setattr__(result, "_standardize", forecast.standardize)
    return result


class Fitted(ABC):
    """What stands for a forecast: a tree, or a model's fit, for that of the next bar."""

    __slots__ = ()

    @abstractmethod
    def unpacked(self) -> tuple[Distribution, Assets, bool]:
        """What `unpack` gives for it."""


class Forecaster(ABC):
    """A model, as the folders below the models see it."""

    __slots__ = ()

    @abstractmethod
    def along(self, returns: Table, window: int, refit: Any) -> Iterator[Distribution]:
        """The forecast of the next bar from each full window. Each is valid until the next."""


def _estimated(estimator: Any, argument: str) -> Moments:
    """From a fitted covariance estimator of scikit-learn's."""
    if not (hasattr(estimator, "covariance_") and hasattr(estimator, "location_")):
        raise DataError(
            f"{argument} is an estimator without covariance_ and location_. Fit it first, or pass "
            "fp.Moments(mean, estimator.covariance_)."
        )
    labels = getattr(estimator, "feature_names_in_", None)
    mean, cov = estimator.location_, estimator.covariance_
    return (
        Moments(mean, cov)
        if labels is None
        else Moments(pd.Series(mean, labels), pd.DataFrame(cov, labels, labels))
    )


def unpack(forecast: Any, argument: str) -> tuple[Distribution, Assets, bool]:
    """Any forecast as its numbers, its assets, and whether it came as a single series."""
    if isinstance(forecast, Moments | Scenarios | WorstCase):
        return forecast._unpacked()  # noqa: SLF001
    if isinstance(forecast, Fitted):
        return forecast.unpacked()
    if isinstance(forecast, FactorCovariance):
        raise DataError(f"{argument} is a covariance, not a forecast. Pass fp.Moments(mean, cov).")
    if isinstance(forecast, Forecaster):
        raise DataError(f"{argument} is a model, not a forecast. Pass its fit: model.fit(returns).")
    if hasattr(type(forecast), "get_params"):
        return unpack(_estimated(forecast, argument), argument)
    table = time_series(forecast, argument)
    warn_of_prices(table, argument)
    return Plain(table.values), table.assets, table.flat

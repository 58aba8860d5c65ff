"""What every risk measure offers. This class handles labels and checks; a subclass, the numbers."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from fastport._kernels import tail
from fastport.core.checks import Array, whole
from fastport.core.errors import DataError
from fastport.core.forecasts import Distribution, unpack
from fastport.core.tables import as_table, checked_series
from fastport.core.terms import Term


class RiskMeasure(ABC):
    """Risk per period, in the unit of the returns. Losses are positive."""

    __slots__ = ()
    _least_window: ClassVar[int] = 1

    def value(self, returns: Any, weights: Any = None) -> Any:
        """The risk of a portfolio, or without `weights` that of each column.

        Parameters
        ----------
        returns : table, series, Scenarios or Moments
            Leading rows that are wholly NaN are dropped; any other gap is an error.
        weights : Series, mapping or array, optional
            One for every asset, matched by label if it has labels.
        """
        forecast, assets, flat = unpack(returns, "returns")
        if weights is not None:
            return self._value(forecast, assets.vector(weights, "weights"))
        values = self._each(forecast)
        return float(values[0]) if flat else assets.wrap(values)

    def contributions(self, returns: Any, weights: Any) -> Any:
        """Each asset's part of `value`. The parts sum to it, and a hedge's part is negative."""
        forecast, assets, _ = unpack(returns, "returns")
        return assets.wrap(self._contributions(forecast, assets.vector(weights, "weights")))

    def rolling(self, returns: Any, weights: Any = None, *, window: int) -> Any:
        """The risk of the last `window` rows at each row, that row included.

        The result has a row for each row of `returns`, and is NaN until a window is full. With `weights`
        it is one series, for a portfolio that is rebalanced at every bar.
        """
        given = as_table(returns, "returns")
        table = checked_series(given, "returns")
        window = whole(window, "window", least=self._least_window)
        values = table.values
        if window > len(values):
            raise DataError(f"window={window} is longer than the {len(values)} returns. Shorten it.")
        if weights is not None:
            vector = table.assets.vector(weights, "weights")
            values = tail.portfolio_returns(np.ascontiguousarray(values), vector)[:, None]
        out = np.empty((values.shape[1], len(given.values)))
        first = len(given.values) - len(values) + window - 1
        out[:, :first] = np.nan
        for column, line in zip(values.T, out, strict=True):
            self._rolling(np.ascontiguousarray(column), window, line[first:])
        return given.wrap(out.T) if weights is None else given.wrap_column(out[0])

    @abstractmethod
    def _value(self, forecast: Distribution, weights: Array) -> float: ...

    @abstractmethod
    def _each(self, forecast: Distribution) -> Array: ...

    @abstractmethod
    def _contributions(self, forecast: Distribution, weights: Array) -> Array: ...

    @abstractmethod
    def _rolling(self, returns: Array, window: int, out: Array) -> None: ...


class ConvexMeasure(RiskMeasure):
    """A measure that can be minimised. Its variables are the weights, then any of its own."""

    __slots__ = ()

    @abstractmethod
    def _term(self, forecast: Distribution) -> Term:
        """An objective that is least where this measure is, whatever the unit of the weights."""

    @abstractmethod
    def _start(self, forecast: Distribution, weights: Array) -> Array:
        """The variables of `_term` at which to start, given a guess of the weights."""

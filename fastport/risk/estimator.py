"""The numbers behind a measure: compiled figures of each series, and from them its value and its slopes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fastport._kernels import statistic
from fastport.core.checks import Array
from fastport.core.errors import DataError, FitWarning, warn_user
from fastport.forecasts.distributions import Distribution, Given, cov_times, laid_out, variances_of


class Diagnostic(NamedTuple):
    """`text` has a place for the name of a series. If `fatal`, such a series has no finite value."""

    series: NDArray[np.bool_]
    text: str
    fatal: bool = False


class Diagnostics:
    """Gathers diagnostics, so that each kind is said once."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, bool], tuple[str, int]] = {}

    def add(self, diagnostics: Iterable[Diagnostic], name: Callable[[int], str]) -> "Diagnostics":
        for series, text, fatal in diagnostics:
            if count := int(np.count_nonzero(series)):
                first, before = self._found.get((text, fatal)) or (name(int(series.argmax())), 0)
                self._found[text, fatal] = first, before + count
        return self

    def report(self, *, strict: bool = True) -> None:
        """Unless `strict`, a fatal doubt is only a warning, so that it does not hide the other results."""
        for (_, fatal), message in zip(self._found, self.messages(), strict=True):
            if fatal and strict:
                raise DataError(message)
            warn_user(message, FitWarning)

    def messages(self) -> list[str]:
        return [
            text.format(first if count == 1 else f"{first} (and {count - 1:,} more)")
            for (text, _), (first, count) in self._found.items()
        ]


class Estimator(ABC):
    """Figures have a row per series."""

    __slots__ = ()
    least_window: ClassVar[int] = 1

    @abstractmethod
    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        """Refuses scenarios that it cannot measure."""

    def adjusted(self, figures: Array, n_rows: int, probabilities: Array | None) -> Array:
        return figures

    def values_of(self, figures: Array) -> Array:
        return figures[:, 0]

    def diagnose(self, figures: Array) -> list[Diagnostic]:
        return []

    def slopes(self, series: Array, probabilities: Array | None, figures: Array) -> Array:
        """The derivative of the value by each return. `figures` is that series' row."""
        return self.kernel(len(series), probabilities).slopes(series, probabilities)

    def of_series(self, lines: Array, probabilities: Array | None) -> Array:
        figures = self.kernel(lines.shape[1], probabilities).of_series(lines, probabilities)
        return self.adjusted(figures, lines.shape[1], probabilities)

    def figures(self, forecast: Distribution, portfolios: Array | None) -> Array:
        """Of each row of weights, or without them of each asset."""
        rows, probabilities = laid_out(forecast)
        figures = computed(self.kernel(len(rows), probabilities), rows, probabilities, portfolios)
        return self.adjusted(figures, len(rows), probabilities)

    def marginal(self, forecast: Distribution, weights: Array) -> Array:
        """The derivative of the value by each weight, in two passes over the scenarios."""
        rows, probabilities = laid_out(forecast)
        series = statistic.product(rows, weights)
        figures = self.vetted(self.of_series(series[None], probabilities))
        return statistic.product(rows.T, self.slopes(series, probabilities, figures))

    def vetted(self, figures: Array) -> Array:
        """The one portfolio's row."""
        Diagnostics().add(self.diagnose(figures), lambda _: "the portfolio").report()
        return np.asarray(figures[0])

    def roll(self, returns: Array, window: int, out: Array) -> list[Diagnostic]:
        figures = self.of_series(sliding_window_view(returns, window), None)
        out[:] = self.values_of(figures)
        return self.diagnose(figures)


def computed(
    kernel: statistic.Statistic, rows: Array, probabilities: Array | None, portfolios: Array | None
) -> Array:
    if portfolios is None:
        return kernel.of_series(rows.T, probabilities)
    return kernel.of_portfolios(rows, portfolios, probabilities)


def shares(n_rows: int, probabilities: Array | None) -> Array:
    return np.full(n_rows, 1.0 / n_rows) if probabilities is None else probabilities


def variances(forecast: Given, portfolios: Array | None) -> Array:
    """Of each row of weights, or without them of each asset."""
    if portfolios is None:
        return variances_of(forecast).copy()
    if forecast.independent:
        warn_user(
            "The model fits each asset on its own, so this measure takes them as uncorrelated. "
            "For a portfolio, fit fp.DCC(model) or fp.CCC(model).",
            FitWarning,
        )
    return np.asarray(np.maximum((cov_times(forecast, portfolios) * portfolios).sum(axis=1), 0.0))

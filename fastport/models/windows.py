"""Models that look at a window of equally weighted rows, which keeps its length as new rows arrive."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from fastport.core.checks import Array, flag, whole
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.forecasts.distributions import Deferred, Distribution, Sample, require_dense_size
from fastport.models.history import joined
from fastport.models.model import Fit, Model, Schedule, Tracker


def checked_window(window: Any) -> int | None:
    return None if window is None else whole(window, "window", least=2)


def window_length(model: Any, n_rows: int) -> int:
    """The rows that a model with a `window` takes, of those that it is given."""
    if n_rows < (model.window or 2):
        raise DataError(
            f"{model!r} needs {model.window or 2} returns, and is given {n_rows}. Pass more, or shorten its "
            "window."
        )
    return model.window or n_rows


def sample_of(table: Table) -> Sample:
    return Sample(np.ascontiguousarray(table.values), len(table.values))


@dataclass(frozen=True, eq=False, repr=False)
class SlidingFit(Fit):
    """A fit whose `latest_rows` are its whole window."""

    model: Any
    _window: Table

    @property
    def latest_rows(self) -> Table:
        return self._window

    def update_table(self, rows: Table) -> Self:
        return replace(self, _window=joined(self._window, rows).rows(len(rows.values)))

    def __repr__(self) -> str:
        rows, count = self._window.values.shape
        return f"{type(self).__name__}({self.model!r}, {count} assets, {rows} rows)"


@dataclass(frozen=True, eq=False, repr=False)
class WindowFit(SlidingFit):
    _parameters: Any

    @property
    def params(self) -> Any:
        """What a refit estimates, and `update` keeps: the ``shrinkage``, if there is one."""
        return pd.Series({} if self._parameters is None else {"shrinkage": self._parameters}, dtype=float)

    def distribution(self, horizon: int) -> Distribution:
        model: _Windowed = self.model
        return model._moments(sample_of(self._window), self._parameters, horizon)  # noqa: SLF001


@dataclass(frozen=True)
class _Windowed(Model[WindowFit]):
    _: KW_ONLY
    window: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", checked_window(self.window))

    def _parameters(self, sample: Sample) -> Any:
        return None

    def _centre(self, sample: Sample) -> Array:
        return sample.mean()

    @abstractmethod
    def _covariance(self, sample: Sample, parameters: Any) -> Array: ...

    def _moments(self, sample: Sample, parameters: Any, horizon: int) -> Distribution:
        return Deferred(
            horizon * self._centre(sample), lambda: horizon * self._covariance(sample, parameters)
        )

    def fit_table(self, table: Table, start: WindowFit | None, workers: int | None) -> WindowFit:
        require_dense_size(table.assets.count)
        window = table.rows(len(table.values) - window_length(self, len(table.values)))
        return WindowFit(self, window, self._parameters(sample_of(window)))

    def tracker(self, schedule: Schedule) -> Tracker:
        return _Sliding(self, schedule)


class _Sliding:
    """Keeps the window's sums by one row in and one row out."""

    def __init__(self, model: _Windowed, schedule: Schedule) -> None:
        self._model, self._schedule = model, schedule
        length = window_length(model, schedule.window)
        self._sample = schedule.returns.sample(length, schedule.expanding and not model.window)
        self._fitted: int | None = None
        self._parameters = None

    def forecast(self, stop: int) -> Distribution:
        self._sample.move(stop)
        if self._schedule.due(self._fitted, stop):
            self._parameters, self._fitted = self._model._parameters(self._sample), stop  # noqa: SLF001
        return self._model._moments(self._sample, self._parameters, self._schedule.horizon)  # noqa: SLF001

    def diagnostics(self) -> list[str]:
        return []


def _population(sample: Sample) -> Array:
    return sample.cov() * ((sample.size - 1) / sample.size)


@dataclass(frozen=True)
class MovingAverage(_Windowed):
    """The mean and the sample covariance of the last `window` returns, or of all that it is given.

    With ``demean=False`` the mean is taken as zero, and the covariance is the mean of the outer products.
    """

    window: int | None = None
    _: KW_ONLY
    demean: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "demean", flag(self.demean, "demean"))

    def _centre(self, sample: Sample) -> Array:
        return sample.mean() * self.demean + 0.0

    def _covariance(self, sample: Sample, parameters: None) -> Array:
        return sample.cov() if self.demean else _population(sample) + np.outer(sample.mean(), sample.mean())


class _Shrunk(_Windowed):
    """Towards the mean variance times the identity. As in the papers, the sample divides by T."""

    @abstractmethod
    def _intensity(self, sample: Sample, level: float, squares: float, spread: float) -> float:
        """With the mean variance `level` as the unit, the sample's entries have this sum of `squares`.

        `spread` is that sum for its difference from the identity.
        """

    def _parameters(self, sample: Sample) -> float:
        cov = _population(sample)
        level = float(cov.diagonal().mean())
        cov /= level or 1.0
        squares = float(np.vdot(cov, cov))
        spread = squares - len(cov)
        if not spread > 1e-14:  # it is at the target already
            return 0.0
        return min(max(self._intensity(sample, level, squares, spread), 0.0), 1.0)

    def _covariance(self, sample: Sample, parameters: float) -> Array:
        cov = _population(sample)
        added = parameters * cov.diagonal().mean()
        cov *= 1.0 - parameters
        cov.flat[:: len(cov) + 1] += added
        return cov


class LedoitWolf(_Shrunk):
    """Ledoit and Wolf's (2004) shrinkage of the last `window` returns' covariance towards equal variances."""

    def _intensity(self, sample: Sample, level: float, squares: float, spread: float) -> float:
        deviations = sample.rows() - sample.mean()
        norms = np.einsum("ij,ij->i", deviations, deviations) / level
        return float(norms @ norms / sample.size - squares) / (sample.size * spread)


class OAS(_Shrunk):
    """The oracle approximating shrinkage of Chen and others (2010), without their terms in 2 / n."""

    def _intensity(self, sample: Sample, level: float, squares: float, spread: float) -> float:
        return (squares + len(sample.mean()) ** 2) / ((sample.size + 1) * spread)

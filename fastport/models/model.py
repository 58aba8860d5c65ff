"""The base classes of models and fits, and the refitting of a model as a backtest's window moves."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, Self, TypeVar

from fastport.core.assets import Assets
from fastport.core.checks import Array, shown, whole
from fastport.core.errors import DataError, FitWarning, warn_user
from fastport.core.tables import Table, time_series, warn_of_prices
from fastport.core.workers import checked_workers
from fastport.forecasts.buffer import ReturnBuffer
from fastport.forecasts.distributions import Distribution, require_dense_size
from fastport.forecasts.forecast import Fitted, Forecaster, moments_of
from fastport.models.history import following

MOST_HORIZON = 10_000_000


def checked_horizon(horizon: Any) -> int:
    bars = whole(horizon, "horizon", least=1)
    if bars > MOST_HORIZON:
        raise DataError(f"horizon={shown(bars)} is past the limit of {MOST_HORIZON:,} bars. Shorten it.")
    return bars


def checked_refit(refit: Any) -> int | None:
    return None if refit is None else whole(refit, "refit", least=1)


class Text(str):
    """A summary, which a prompt or a notebook shows as it is."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


class Fit(Fitted):
    """A model's parameters, and where it stands after the last row that it has seen."""

    def forecast(self, horizon: int = 1) -> Any:
        """`Moments` of the sum of the next `horizon` returns."""
        self.require_size()
        return moments_of(self.distribution(checked_horizon(horizon)), self.assets)

    def update(self, returns: Any) -> Self:
        """A fit that has also seen these rows, which follow its last. Its parameters stay as they are."""
        return self.update_table(following(returns, self.latest_rows))

    @property
    def assets(self) -> Assets:
        return self.latest_rows.assets

    @property
    def flat(self) -> bool:
        """Whether the returns came as a single series, so that results should too."""
        return self.latest_rows.flat

    @property
    @abstractmethod
    def latest_rows(self) -> Table:
        """Rows that end with the last one seen."""

    @abstractmethod
    def update_table(self, rows: Table) -> Self:
        """`update`, for rows that are checked already."""

    @abstractmethod
    def distribution(self, horizon: int) -> Distribution:
        """`forecast` without labels, as measures and optimisers take it."""

    def diagnosed_distribution(self, horizon: int) -> tuple[Distribution, list[str]]:
        """`distribution` and the text of its warnings, which are returned and not issued."""
        return self.distribution(horizon), []

    def unpacked(self) -> tuple[Distribution, Assets, bool]:
        self.require_size()
        return self.distribution(1), self.assets, self.flat

    def require_size(self) -> None:
        """Refuse a forecast that would be too large. One that has factors may have more assets."""
        require_dense_size(self.assets.count)

    def distribution_mean(self, horizon: int) -> Array:
        """The mean of `distribution`, which a subclass may compute without the covariance."""
        return self.distribution(horizon).mean()

    def diagnostics(self) -> list[str]:
        """The text of each warning about this fit, such as a search that did not converge."""
        return []


@dataclass(frozen=True, eq=False, repr=False)
class StaticFit(Fit):
    """A fit whose every figure is a parameter, so that `update` changes nothing but the date."""

    _rows: Table

    @property
    def latest_rows(self) -> Table:
        return self._rows

    def update_table(self, rows: Table) -> Self:
        return replace(self, _rows=rows)


Result = TypeVar("Result", bound=Fit)


class Tracker(Protocol):
    """Forecasts from a window that moves forward along a table."""

    def forecast(self, stop: int) -> Distribution:
        """From the window that ends just before row `stop`. It is valid until the next call."""

    def diagnostics(self) -> list[str]: ...


@dataclass(slots=True)
class Schedule:
    """A fit is due after `refit` rows, or if it is older than `stale`, which its owner moves on."""

    returns: ReturnBuffer
    window: int
    horizon: int
    refit: int | None
    expanding: bool = False
    stale: int = 0

    def start(self, stop: int) -> int:
        return 0 if self.expanding else stop - self.window

    def due(self, fitted: int | None, stop: int) -> bool:
        return (
            fitted is None or fitted < self.stale or (self.refit is not None and stop - fitted >= self.refit)
        )


class Model(Forecaster, Generic[Result]):
    """The base of every model of returns, such as `GARCH` or `Bootstrap`. Its `fit` gives a `Fit`."""

    __slots__ = ()

    def fit(self, returns: Any, *, start: Result | None = None, workers: int | None = None) -> Result:
        """Estimate the model.

        Parameters
        ----------
        returns : table or series
            Oldest first. Leading rows that are wholly NaN are dropped.
        start : a fit of this model to the same assets, optional
            The search begins from its parameters too.
        workers : int, optional
            Threads; by default one for each usable CPU. The result is the same for any number.
        """
        table = self.checked_returns(returns)
        warn_of_prices(table, "returns")
        if start is not None:
            if not isinstance(start, Fit) or getattr(start, "model", None) != self:
                raise DataError(f"start must be an earlier fit of {self!r}, or None; got {shown(start)}.")
            if start.assets.reordering(table.assets, "returns, beside start,") is not None:
                raise DataError("returns has the assets of start in another order. Give both the same order.")
        fit = self.fit_table(table, start, checked_workers(workers))
        warn(fit.diagnostics())
        return fit

    def checked_returns(self, returns: Any) -> Table:
        """A checked copy of the returns that a user passes to `fit`."""
        return time_series(returns, "returns").copy()

    @abstractmethod
    def fit_table(self, table: Table, start: Result | None, workers: int | None) -> Result:
        """`fit`, without its checks or warnings. `table` will not change, and may be kept."""

    def tracker(self, schedule: Schedule) -> Tracker:
        """Forecasts along a moving window. Override it if the model can slide faster than it updates."""
        return Refitting(self, schedule)

    def along(self, returns: Table, window: int, refit: Any) -> Iterator[Distribution]:
        tracker = self.tracker(Schedule(ReturnBuffer.of(returns.copy()), window, 1, checked_refit(refit)))
        yield from map(tracker.forecast, range(window, len(returns.values) + 1))
        warn(tracker.diagnostics())


class Refitting(Generic[Result]):
    """Takes new rows at each step, and refits from the last parameters when that is due."""

    def __init__(self, model: Model[Result], schedule: Schedule) -> None:
        self._model, self._schedule = model, schedule
        self._fit: Result | None = None
        self._fitted: int | None = None
        self._stop = 0
        self._fits, self._forecasts = _Tally("fits"), _Tally("forecasts")

    def forecast(self, stop: int) -> Distribution:
        returns = self._schedule.returns
        if self._fit is None or self._schedule.due(self._fitted, stop):
            self._fit = self._model.fit_table(returns.rows(self._schedule.start(stop), stop), self._fit, 1)
            self._fit.require_size()
            self._fitted = stop
            self._fits.add(self._fit.diagnostics(), returns, stop - 1)
        else:
            self._fit = self._fit.update_table(returns.rows(self._stop, stop))
        self._stop = stop
        forecast, diagnostics = self._fit.diagnosed_distribution(self._schedule.horizon)
        self._forecasts.add(diagnostics, returns, stop - 1)
        return forecast

    def diagnostics(self) -> list[str]:
        return [
            f"{tally.warned:,} of {tally.count:,} {tally.of} of {type(self._model).__name__} gave a "
            f"warning. The first was at {tally.first}"
            for tally in (self._fits, self._forecasts)
            if tally.warned
        ]


@dataclass(slots=True)
class _Tally:
    of: str
    count: int = 0
    warned: int = 0
    first: str = ""

    def add(self, diagnostics: list[str], returns: ReturnBuffer, row: int) -> None:
        self.count += 1
        if diagnostics:
            self.warned += 1
            self.first = self.first or f"{returns.where(row)}: {' '.join(diagnostics)}"


def warn(diagnostics: Iterable[str]) -> None:
    for text in diagnostics:
        warn_user(text, FitWarning)

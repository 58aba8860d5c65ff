"""`FactorModel`: principal components, or regressions over time or across assets, kept as factors."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastport.core.assets import Subset, shape_of
from fastport.core.checks import Array, read_only, shown, whole
from fastport.core.dates import positions_in
from fastport.core.errors import DataError
from fastport.core.interrupts import interruptible
from fastport.core.loadings import MOST_FACTORS, as_loadings
from fastport.core.specs import Kept, brief
from fastport.core.tables import Table, as_table, require_finite, warn_of_prices
from fastport.forecasts.distributions import Distribution, Factored, Sample, require_factored_size
from fastport.forecasts.factors import Factors
from fastport.models.model import Model, Schedule, Tracker
from fastport.models.windows import SlidingFit, checked_window, sample_of, window_length

DECAY = 1e-3  # sums that have fallen this far below their peak have lost three digits, and are taken afresh


class Loaded(NamedTuple):
    """What a refit estimates. Returns times `mimicking` are the factors', unless those are given."""

    exposures: Array
    mimicking: Array | None
    names: pd.Index | None


class _Sums:
    """Of the assets' and the factors' returns over a window, about their means when it was last summed.

    A row holds the assets' returns and then the factors'.
    """

    def __init__(self, rows: Array, n_factors: int) -> None:
        self._centre = rows[0] + (rows - rows[0]).mean(axis=0)  # so that a constant column has no variance
        rows, self._n = rows - self._centre, rows.shape[1] - n_factors
        self._sums, self._squares = rows.sum(axis=0), np.einsum("ij,ij->j", rows, rows)
        self._products = interruptible(rows.size * n_factors, lambda: rows.T @ rows[:, self._n :])
        self._floors, self._count, self._added = DECAY * self._squares, len(rows), 0

    def slide(self, rows: Array, entering: int) -> bool:
        """The first rows enter, and the others leave. Returns whether the sums are still good."""
        rows = rows - self._centre
        signs = np.ones(len(rows))
        signs[entering:] = -1.0
        self._sums += signs @ rows
        self._squares += signs @ (rows * rows)
        self._products += rows.T @ (rows[:, self._n :] * signs[:, None])
        self._count, self._added = self._count + 2 * entering - len(rows), self._added + entering
        np.maximum(self._floors, DECAY * self._squares, out=self._floors)
        decayed = self._squares - self._sums * self._sums / self._count < self._floors
        return self._added < self._count and not np.count_nonzero(decayed)

    def covariances(self) -> tuple[Array, Array, Array]:
        """Each asset's variance, the factors' covariance, and that of the assets with the factors."""
        n, means, per_row = self._n, self._sums / self._count, 1.0 / (self._count - 1)
        cross = (self._products - self._sums[:, None] * means[n:]) * per_row
        return (self._squares - self._sums * means)[:n] * per_row, 0.5 * (cross[n:] + cross[n:].T), cross[:n]

    def factors(self, loaded: Loaded) -> Factors:
        """An asset's specific variance is that of its return less its exposures times the factors'."""
        (variances, cov, cross), exposures = self.covariances(), loaded.exposures
        specific = variances + np.einsum("ij,ij->i", exposures @ cov - 2.0 * cross, exposures)
        return Factors(exposures, cov, specific * (specific > 1e-14 * variances) + 0.0, loaded.names)


def _sums_of(returns: Array, factors: Array) -> _Sums:
    return _Sums(np.concatenate([returns, factors], axis=1), factors.shape[1])


def pseudo_inverse(gram: Array) -> Array:
    """Where factors repeat, they share what they explain. It does not depend on their units."""
    sizes = np.sqrt(np.where(gram.diagonal() > 1e-200, gram.diagonal(), np.inf))
    return np.asarray(
        np.linalg.pinv(gram / sizes / sizes[:, None], 1e-11, hermitian=True) / sizes / sizes[:, None]
    )


def mimicking_portfolios(exposures: Array) -> Array:
    """Weights for each factor, whose returns are the slopes of a regression across the assets."""
    return exposures @ pseudo_inverse(exposures.T @ exposures)


def _components(sample: Sample, count: int) -> Array:
    """The leading eigenvectors of the covariance, by the smaller of the two products of the rows."""
    from scipy.linalg import eigh

    rows = sample.rows()
    wide = rows.shape[1] > len(rows)
    deviations = rows - sample.mean() if wide else rows
    gram = interruptible(rows.size * len(rows), lambda: deviations @ deviations.T) if wide else sample.cov()
    leading = len(gram) - count, len(gram) - 1
    vectors = interruptible(2 * len(gram) ** 3, lambda: eigh(gram, subset_by_index=leading))[1][:, ::-1]
    vectors = np.linalg.qr(deviations.T @ vectors)[0] if wide else vectors
    return np.asarray(vectors * np.where(vectors.sum(axis=0) < 0.0, -1.0, 1.0))


@dataclass(frozen=True, eq=False, repr=False)
class FactorFit(SlidingFit):
    """`update` keeps the exposures, and moves the window from which the variances come."""

    _loaded: Loaded

    @property
    def params(self) -> pd.DataFrame:
        """The exposures."""
        return pd.DataFrame(self._loaded.exposures, self.assets.labels, self._loaded.names)

    @property
    def factor_returns(self) -> pd.DataFrame:
        """On each row of the window."""
        values = self.model.returns_of(self._window, self._loaded.mimicking)
        return pd.DataFrame(values, self._window.index, self._loaded.names)

    def require_size(self) -> None:
        require_factored_size(self.assets.count)

    def distribution_mean(self, horizon: int) -> Array:
        return horizon * sample_of(self._window).mean()

    def distribution(self, horizon: int) -> Distribution:
        sums = _sums_of(self._window.values, self.model.returns_of(self._window, self._loaded.mimicking))
        return Factored(self.distribution_mean(horizon), sums.factors(self._loaded).scaled(horizon))


@dataclass(frozen=True, repr=False)
class FactorModel(Model[FactorFit]):
    """The covariance of some factors, plus each asset's remaining variance, over the last `window` returns.

    The forecast is a `FactorCovariance`, with the window's mean. There may be fewer rows than assets.

    Parameters
    ----------
    factors : int, or a table of the factors' returns by date
        A number takes that many principal components. With a table, each asset's exposures are its regression
        on those returns over time, with an intercept. It needs a row for each bar.
    exposures : DataFrame or array, shape (n_assets, n_factors); or a Series of labels, for their dummies
        The factors' returns are then each bar's regression on these across the assets, by least squares.
        There is no intercept: sectors' dummies span the market, and styles alone need a column of ones.
    window : int, optional

    Examples
    --------
    >>> import fastport as fp
    >>> returns = fp.to_returns(fp.load_sample("stocks"))[-500:]
    >>> fit = fp.FactorModel(returns.mean(axis=1).rename("market")).fit(returns)
    >>> round(float(fit.params["market"].mean()), 6)
    1.0
    >>> fit.forecast().factors
    FactorCovariance(20 assets, 1 factors)
    """

    factors: Any = 3
    _: KW_ONLY
    exposures: Any = None
    window: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", checked_window(self.window))
        factors = self.factors
        if self.exposures is not None:
            if not (isinstance(factors, int) and factors == 3):
                raise DataError(
                    "FactorModel takes factors or exposures, and estimates the other. Give one of them."
                )
            object.__setattr__(self, "exposures", as_loadings(self.exposures, "exposures"))
        elif shape_of(factors) == () and not isinstance(factors, Kept):
            object.__setattr__(self, "factors", whole(factors, "factors", least=1, of="components"))
        elif not isinstance(factors, Kept):
            table = as_table(factors, "factors").copy()
            if table.assets.count > MOST_FACTORS:
                raise DataError(
                    f"factors has {table.assets.count:,} columns, and the limit is {MOST_FACTORS:,}."
                )
            if table.index is not None and not table.index.is_unique:
                raise DataError(
                    f"factors repeats {table.where(int(table.index.duplicated().argmax()))}. Drop one."
                )
            warn_of_prices(table, "factors")
            object.__setattr__(self, "factors", Kept(table))

    def __repr__(self) -> str:
        return brief(self, {})

    def returns_of(self, rows: Table, mimicking: Array | None) -> Array:
        """The factors', on these rows."""
        if mimicking is not None:
            return rows.values @ mimicking
        given: Table = self.factors.table
        if rows.index is None or given.index is None:
            if rows.index is not None or given.index is not None or len(given.values) != len(rows.values):
                raise DataError(
                    "The factors' returns are matched to the assets' by date. Give both a date index; or for "
                    "one fit without a window, pass two arrays of the same length."
                )
            found = given
        else:
            if (positions := positions_in(given.index, "factors", rows.index, "returns")).min() < 0:
                raise DataError(
                    f"factors has no row at {rows.where(int(positions.argmin()))}. Give one for each bar."
                )
            found = Table(given.values[positions], rows.index, given.assets, given.flat)
        require_finite(found, "factors")
        return found.values

    def _loaded(self, window: Table, sample: Sample, sums: _Sums | None = None) -> Loaded:
        """`sums` are the window's, if they are at hand."""
        assets, n_rows = window.assets, sample.size
        if self.exposures is not None:
            exposures, names = self.exposures.on(assets, "exposures"), self.exposures.factors.labels
            if self.exposures.are_dummies and not (present := exposures.any(axis=0)).all():
                exposures, names = exposures[:, present], names[present]
            return Loaded(exposures, mimicking_portfolios(exposures), names)
        if isinstance(self.factors, Kept):
            factors = self.factors.table.assets
            if n_rows < factors.count + 2:
                raise DataError(
                    f"A regression on {factors.count} factors needs {factors.count + 2} returns, and is "
                    f"given {n_rows}. Pass more, or fewer factors."
                )
            _, cov, cross = (sums or _sums_of(window.values, self.returns_of(window, None))).covariances()
            return Loaded(read_only(cross @ pseudo_inverse(cov)), None, factors.labels)
        count = min(self.factors, assets.count)  # while few are listed, they are their own components
        every = (assets.whole if isinstance(assets, Subset) else assets).count
        if self.factors > (most := min(every, n_rows - 1, MOST_FACTORS)):
            raise DataError(
                f"factors={shown(self.factors)} is more than {every} assets and {n_rows} rows can have. Use "
                f"at most {most}."
            )
        vectors = read_only(_components(sample, count))
        return Loaded(vectors, vectors, pd.RangeIndex(1, count + 1, name="factor"))

    def fit_table(self, table: Table, start: FactorFit | None, workers: int | None) -> FactorFit:
        require_factored_size(table.assets.count)
        window = table.rows(len(table.values) - window_length(self, len(table.values)))
        return FactorFit(self, window, self._loaded(window, sample_of(window)))

    def tracker(self, schedule: Schedule) -> Tracker:
        require_factored_size(schedule.returns.assets.count)
        return _SlidingFactors(self, schedule)


class _SlidingFactors:
    """While the factors' returns stay as they are, a bar takes one row into the sums and one row out."""

    def __init__(self, model: FactorModel, schedule: Schedule) -> None:
        self._model, self._schedule = model, schedule
        length = window_length(model, schedule.window)
        self._sample = schedule.returns.sample(length, schedule.expanding and not model.window)
        self._fitted: int | None = None
        self._loaded: Loaded | None = None
        self._sums: _Sums | None = None
        self._first = self._stop = 0

    def _rows(self, *spans: tuple[int, int]) -> tuple[Array, Array]:
        """The assets' returns and the factors', from each start to its stop."""
        returns, loaded = self._schedule.returns, self._loaded
        values = np.concatenate([returns.values(*span) for span in spans])
        if loaded is not None and loaded.mimicking is not None:
            return values, values @ loaded.mimicking
        tables = [returns.rows(*span) for span in spans if span[0] < span[1]]
        if tables[0].index is None:
            raise DataError(
                "The factors' returns are matched to the assets' by date. Give both a date index."
            )
        return values, np.concatenate([self._model.returns_of(one, None) for one in tables])

    def forecast(self, stop: int) -> Distribution:
        model, sample, schedule, sums = self._model, self._sample, self._schedule, self._sums
        first = stop - (stop if schedule.expanding and not model.window else sample.size)
        due, given = schedule.due(self._fitted, stop), isinstance(model.factors, Kept)
        turns = due and not given and (model.exposures is None or self._loaded is None)
        if turns or 2 * (stop - self._stop) > sample.size:
            sums = None
        if sums is not None and stop > self._stop:
            rows = np.concatenate(self._rows((self._stop, stop), (self._first, first)), axis=1)
            sums = sums if sums.slide(rows, stop - self._stop) else None
        sample.move(stop)
        window = Table(sample.rows(), None, schedule.returns.assets, False)
        if turns:
            self._loaded = model._loaded(window, sample)  # noqa: SLF001
        sums = sums or _sums_of(*self._rows((first, stop)))
        if due and given:
            self._loaded = model._loaded(window, sample, sums)  # noqa: SLF001
        assert self._loaded is not None
        self._sums, self._first, self._stop, self._fitted = sums, first, stop, stop if due else self._fitted
        return Factored(schedule.horizon * sample.mean(), sums.factors(self._loaded).scaled(schedule.horizon))

    def diagnostics(self) -> list[str]:
        return []

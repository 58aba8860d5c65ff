"""Tests of whether one model forecasts better than another."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from fastport.core.assets import per_asset
from fastport.core.checks import Array, choice, real, shown, whole
from fastport.core.dates import dates_of, require_zones_alike
from fastport.core.errors import DataError
from fastport.core.tables import Table, time_series, warn_of_prices
from fastport.forecasts.buffer import ReturnBuffer
from fastport.forecasts.distributions import require_dense_size
from fastport.models.model import Schedule, checked_horizon, checked_refit, warn
from fastport.models.outside import as_model, require_model

Weights: TypeAlias = Literal["bartlett", "uniform"]
TESTS = ("mean", "covariance", "engle_colacito")
WIDEST = 1e60


def _test(first: Array, second: Array, horizon: int, lags: int, weights: Weights) -> list[float]:
    """The mean losses, the statistic and its two-sided p-value."""
    from scipy.special import stdtr
    from statsmodels.stats import sandwich_covariance as hac

    count, losses = len(first), [float(first.mean()), float(second.mean())]
    if count < 2 * max(horizon, lags + 1):
        raise DataError(
            f"{count} forecasts are too few for horizon={horizon} and lags={lags}. "
            "Use more rows, or lower them."
        )
    gaps = (first - second) / (max(losses) or 1.0)
    if np.abs(gaps).max() < 1e-10:  # the same forecasts, but for rounding
        return [*losses, 0.0, 1.0]
    kernel = hac.weights_bartlett if weights == "bartlett" else hac.weights_uniform
    variance = hac.S_hac_simple(gaps - gaps.mean(), lags, kernel).item() / count**2
    if variance < 0.0:
        raise DataError("The long-run variance comes out negative with weights='uniform'. Use 'bartlett'.")
    factor = math.sqrt((count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count)
    statistic = factor * gaps.mean() / math.sqrt(variance) if variance else math.inf * gaps.mean()
    return [*losses, statistic, 2.0 * float(stdtr(count - 1, -abs(statistic)))]


_COLUMNS = ["loss", "rival_loss", "statistic", "p_value"]


def diebold_mariano(
    errors: Any,
    rival_errors: Any,
    *,
    horizon: int = 1,
    power: float = 2.0,
    lags: int | None = None,
    weights: Weights = "bartlett",
) -> Any:
    """Test whether two sets of forecast errors have the same mean loss, ``|error| ** power``.

    The statistic has the small-sample factor of Harvey, Leybourne and Newbold (1997), and is negative where
    `errors` are the smaller. The p-value is two-sided. Tables give a row for each column.

    Parameters
    ----------
    errors, rival_errors : series or tables, of the same rows
    horizon : int
        Of the forecasts.
    lags : int, optional
        Of the long-run variance; ``horizon - 1`` by default.
    weights : "bartlett" or "uniform"
        Of those lags. The first is Newey and West's.
    """
    first, second = time_series(errors, "errors"), time_series(rival_errors, "rival_errors")
    horizon, power = checked_horizon(horizon), real(power, "power")
    lags = horizon - 1 if lags is None else whole(lags, "lags", least=0)
    choice(weights, "weights", get_args(Weights))
    if not power > 0.0:
        raise DataError(f"power must be positive, as 2 for squared errors; got {power:g}.")
    if (own := dates_of(first.index)) is not None and (rival := dates_of(second.index)) is not None:
        require_zones_alike(rival.tz, "rival_errors", own.tz, "errors")
    labelled = first.index is not None and second.index is not None
    if len(first.values) != len(second.values) or (labelled and not first.index.equals(second.index)):  # type: ignore[union-attr]
        raise DataError("errors and rival_errors must have the same rows. Keep only those that they share.")
    order = None if first.flat and second.flat else first.assets.reordering(second.assets, "rival_errors")
    with np.errstate(over="ignore"):
        losses = (
            np.abs([first.values.T, second.values.T if order is None else second.values.T[order]]) ** power
        )
    if not losses.max() < 1e290:
        raise DataError(f"The errors overflow when raised to power={power:g}. Rescale them, or lower it.")
    rows = [_test(mine, theirs, horizon, lags, weights) for mine, theirs in zip(*losses, strict=True)]
    return pd.Series(rows[0], _COLUMNS) if first.flat else pd.DataFrame(rows, first.assets.labels, _COLUMNS)


def compare_forecasts(
    returns: Any,
    models: Mapping[Any, Any],
    *,
    window: int,
    horizon: int = 1,
    refit: int | None = 1,
    expected: Any = None,
    lags: int | None = None,
) -> pd.DataFrame:
    """Roll each model through `returns`, out of sample, and test every pair.

    The table has a row for each test, model and rival, with the columns of `diebold_mariano`. The losses are
    the squared error of the ``"mean"``; that of the ``"covariance"`` against the outer product of the
    returns; and for ``"engle_colacito"`` the squared return of the least-variance portfolio that has a set
    expected return. Returns are taken about their sample mean in the last two.

    Parameters
    ----------
    models : mapping from names to at least two models
    window, horizon, refit
        As in a backtest.
    expected : a number or one for each asset, optional
        The expected returns of Engle and Colacito's portfolio; by default the sample means. A number gives
        the fully invested portfolio of least variance.
    lags : int, optional
        Of the Newey-West variance. By default ``4 * (n / 100) ** (2 / 9)``, or ``horizon - 1`` if more.
    """
    table = time_series(returns, "returns").copy()
    warn_of_prices(table, "returns")
    require_dense_size(table.assets.count)
    if not isinstance(models, Mapping) or len(models) < 2:
        raise DataError(f"models must map names to at least two models; got {shown(models)}.")
    for name, model in models.items():
        require_model(model, f"models[{shown(name)}]")
    schedule = Schedule(
        ReturnBuffer.of(table),
        whole(window, "window", least=2),
        checked_horizon(horizon),
        checked_refit(refit),
    )
    count = len(table.values) - schedule.window - schedule.horizon + 1
    if count < 2 * schedule.horizon:
        raise DataError(
            f"window={window} leaves too few of the {len(table.values)} returns to test. Shorten it."
        )
    usual = min(max(schedule.horizon - 1, int(4.0 * (count / 100.0) ** (2.0 / 9.0))), count // 2 - 1)
    lags = usual if lags is None else whole(lags, "lags", least=0)
    direction = _direction(expected, table)
    if (size := np.abs(table.values).max()) and not 1.0 / WIDEST <= size <= WIDEST:
        raise DataError(
            f"returns reach {size:.3g}, and the losses are their fourth powers, which a float cannot hold. "
            "Give decimal returns."
        )

    losses = {}
    for name, model in models.items():
        losses[name], diagnostics = _losses(name, model, table, schedule, direction)
        warn(diagnostics)
    keys = [(test, *pair) for test in TESTS for pair in combinations(models, 2)]
    rows = [
        _test(losses[one][TESTS.index(test)], losses[other][TESTS.index(test)], horizon, lags, "bartlett")
        for test, one, other in keys
    ]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(keys, names=["test", "model", "rival"]), _COLUMNS)


def _direction(expected: Any, table: Table) -> Array:
    """The expected returns over the portfolio's own, which is their mean size."""
    means = table.values.mean(axis=0)
    if expected is not None:
        means = table.assets.complete(per_asset(expected, "expected"), "expected")
    if not means.any():
        raise DataError("The expected returns are all 0, so no portfolio has another. Pass expected=1.")
    return np.asarray(means / np.abs(means).mean())


def _losses(
    name: Any, model: Any, table: Table, schedule: Schedule, direction: Array
) -> tuple[Array, list[str]]:
    """A row for each of the tests, and the model's warnings."""
    from scipy.linalg.lapack import dposv

    horizon = schedule.horizon
    stops = range(schedule.window, len(table.values) - horizon + 1)
    losses, centre = np.empty((len(TESTS), len(stops))), horizon * table.values.mean(axis=0)
    stop = stops[0]
    try:
        tracker = as_model(model).tracker(schedule)
        for step, stop in enumerate(stops):
            forecast, outcome = tracker.forecast(stop), table.values[stop : stop + horizon].sum(axis=0)
            cov, surprise = forecast.cov(), outcome - centre
            root, weights, failed = dposv(cov, direction)
            if failed or not (root.diagonal() ** 2 > 1e-12 * cov.diagonal()).all():
                raise DataError(
                    "its covariance is singular, so it has no portfolio of least variance. Use a longer "
                    "window or a slower decay, or drop an asset that is constant or a mix of others."
                )
            losses[:, step] = (
                np.square(outcome - forecast.mean()).mean(),
                np.square(cov - surprise * surprise[:, None]).mean(),
                (weights @ surprise / (weights @ direction)) ** 2,
            )
    except DataError as error:
        error.args = (f"models[{shown(name)}] at {table.where(stop - 1)}: {error}",)
        raise
    return losses, tracker.diagnostics()

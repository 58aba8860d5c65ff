"""A Pareto tail as a result of its own, and the scan that helps to choose its threshold."""

from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from fastport._kernels import pareto, tail
from fastport.core.checks import LARGEST, Array, checked_confidence, choice, numbers, read_only, real
from fastport.core.errors import DataError
from fastport.forecasts.distributions import laid_out
from fastport.forecasts.forecast import unpack
from fastport.risk import extremes
from fastport.risk.estimator import Diagnostics, shares
from fastport.risk.extremes import BETA, COUNT, LEAST_POINTS, MASS, TAIL_FRACTION, THRESHOLD, XI, Extreme
from fastport.risk.portfolios import Subjects

Method = Literal["evt", "hill"]
SCANNED = 20


@dataclass(frozen=True, slots=True, eq=False)
class TailFit:
    """The chance that a loss beyond `threshold` exceeds it by y is ``(1 + xi y / beta) ** (-1 / xi)``.

    Attributes
    ----------
    exceedances, probability
        The number of losses strictly beyond the threshold, and their probability.
    loglik : float
        Of the excesses. Rows with probabilities count as that many in all.
    """

    method: str
    threshold: float
    exceedances: int
    probability: float
    xi: float
    beta: float
    loglik: float
    _errors: Array = field(repr=False)
    _name: str = field(repr=False)

    @property
    def std_errors(self) -> Any:
        """Of ``xi`` and ``beta``, from the observed information. NaN from xi = -1/2 down, where it fails."""
        return pd.Series(self._errors, index=["xi", "beta"], copy=True)

    def var(self, confidence: float = 0.99) -> float:
        return self._risk(confidence, False)

    def cvar(self, confidence: float = 0.99) -> float:
        return self._risk(confidence, True)

    def _risk(self, confidence: float, conditional: bool) -> float:
        confidence = checked_confidence(confidence)
        if 1.0 - confidence > self.probability + 1e-12:
            raise DataError(
                f"confidence={confidence:g} lies outside the fitted tail, which is the worst "
                f"{100 * self.probability:.4g}%. Raise it, or lower the threshold."
            )
        estimator = Extreme(confidence, conditional, self.probability, self.method == "hill")
        figures = np.array([[self.threshold, self.exceedances, self.probability, self.xi, self.beta]])
        Diagnostics().add(
            [doubt for doubt in estimator.diagnose(figures) if doubt.fatal], lambda _: self._name
        ).report()
        return float(estimator.values_of(figures)[0])


def _one_series(returns: Any, weights: Any) -> tuple[Array, Array | None, str]:
    forecast, assets, flat = unpack(returns, "returns")
    subjects = Subjects.of(assets, flat, weights)
    if subjects.count > 1:
        raise DataError("A tail is fitted to one series. Pass one column, or one portfolio's weights.")
    rows, probabilities = laid_out(forecast)
    return subjects.series(rows, 0), probabilities, subjects.name(0)


def _errors_and_loglik(series: Array, masses: Array, figures: Array, hill: bool) -> tuple[Array, float]:
    _, y, weights = extremes.exceedances(series, masses, figures)
    xi, beta, count = figures[XI], figures[BETA], 1.0 / (weights @ weights)
    # Both estimators make the mean of log(1 + xi y) equal to xi.
    loglik = float(-figures[COUNT] * (np.log(beta) + xi + 1.0))
    if hill:
        return np.array([xi, beta]) / np.sqrt(count), loglik
    if xi <= -0.5:
        return np.full(2, np.nan), loglik
    first, second = pareto.derivatives(y, weights, xi)
    information = count * np.array([[(1.0 + xi) * second + 2.0 * first, -first], [-first, 1.0]])
    change = np.array([[1.0, xi], [0.0, beta]])  # from the rate and beta, both in units of beta
    return np.sqrt(np.diag(change @ np.linalg.solve(information, change.T))), loglik


def fit_tail(
    returns: Any,
    weights: Any = None,
    *,
    threshold: float | None = None,
    tail_fraction: float | None = None,
    method: Method = "evt",
) -> TailFit:
    """Fit a generalised Pareto distribution to the largest losses of one series, or of a portfolio.

    Parameters
    ----------
    returns, weights
        As for a measure's `value`. Losses are negative returns, so pass ``-losses``.
    threshold : float, optional
        A loss, as a positive number. By default it is the historical VaR that leaves `tail_fraction`.
    tail_fraction : float, optional
        0.1 by default.
    method : "evt" or "hill"
        Maximum likelihood, or Hill's estimator, which takes the tail as a power law: beta is xi * threshold.
    """
    choice(method, "method", get_args(Method))
    if threshold is not None and tail_fraction is not None:
        raise DataError("There is both a threshold and a tail_fraction. Give one of them.")
    part = TAIL_FRACTION if tail_fraction is None else extremes.checked_tail_fraction(tail_fraction)
    kernel = pareto.Pareto(
        part, np.nan if threshold is None else real(threshold, "threshold"), method == "hill"
    )
    series, probabilities, name = _one_series(returns, weights)
    figures = kernel.of_series(series[None], probabilities)
    Diagnostics().add(extremes.fit_doubts(figures), lambda _: name).report()
    errors, loglik = _errors_and_loglik(
        series, shares(len(series), probabilities), figures[0], method == "hill"
    )
    start, count, mass, xi, beta = figures[0].tolist()
    return TailFit(method, start, int(count), mass, xi, beta, loglik, read_only(errors), name)


def scan_tail(returns: Any, weights: Any = None, *, thresholds: Any = None, confidence: float = 0.99) -> Any:
    """Both fits of `fit_tail` at each threshold. A good threshold is the lowest from which xi stays level.

    By default there are up to 20 thresholds, which leave from a quarter of the probability down to ten rows.
    A figure is NaN where there are too few points, where `confidence` lies outside the tail, and for Hill's
    estimator where the threshold is not a loss. CVaR is infinite from xi = 1.
    """
    confidence = checked_confidence(confidence)
    series, probabilities, name = _one_series(returns, weights)
    masses = shares(len(series), probabilities)
    if thresholds is None:
        if len(series) < 4 * LEAST_POINTS:
            raise DataError(
                f"The tail of {name} has too few points to scan. Pass {4 * LEAST_POINTS} rows or more."
            )
        parts = np.geomspace(0.25, LEAST_POINTS / len(series), SCANNED)
        thresholds = np.unique([tail.var_cvar(series, probabilities, 1.0 - part)[0] for part in parts])
    levels = np.atleast_1d(numbers(thresholds, "thresholds"))
    if levels.ndim != 1 or not len(levels) or not np.abs(levels).max() <= LARGEST:
        raise DataError("thresholds must be a list of finite losses, as in [0.01, 0.02, 0.03].")
    fitted, hill = (
        np.vstack(
            [pareto.Pareto(0.0, level, power).of_series(series[None], probabilities) for level in levels]
        )
        for power in (False, True)
    )
    few = fitted[:, COUNT] < LEAST_POINTS
    fitted[few, XI:] = hill[few, XI:] = np.nan
    errors, hill_errors = (
        [
            np.nan if np.isnan(row[XI]) else _errors_and_loglik(series, masses, row, table is hill)[0][0]
            for row in table
        ]
        for table in (fitted, hill)
    )
    excesses = [masses @ np.maximum(-series - level, 0.0) for level in levels]
    inside = np.where(1.0 - confidence <= fitted[:, MASS] + 1e-12, 1.0, np.nan)
    columns = {
        "exceedances": fitted[:, COUNT].astype(int),
        "mean_excess": excesses / np.where(fitted[:, MASS] > 0.0, fitted[:, MASS], np.nan),
        "xi": fitted[:, XI],
        "xi_error": errors,
        "beta": fitted[:, BETA],
        "var": inside * Extreme(confidence, False, 0.0, False).values_of(fitted),
        "cvar": inside * Extreme(confidence, True, 0.0, False).values_of(fitted),
        "hill": hill[:, XI],
        "hill_error": hill_errors,
    }
    return pd.DataFrame(columns, index=pd.Index(fitted[:, THRESHOLD], name="threshold"))

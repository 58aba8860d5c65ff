"""Whether forecasts of VaR and CVaR were borne out."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import LARGEST, Array, checked_confidence, real, require_room, whole
from fastport.core.dates import positions_in
from fastport.core.errors import DataError
from fastport.core.markup import html_table
from fastport.core.seeds import in_seeded_blocks
from fastport.core.tables import Table, as_table, checked_series, warn_of_prices
from fastport.risk.parametric import student_multiple

BATCH = 2**17  # exceedances simulated at a time, from one stream
QUANTILES = 4096  # in the table that simulated losses are drawn from


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class RiskBacktest:
    """The answer of `backtest_risk`.

    Attributes
    ----------
    exceeded : Series or array of bool
        For each return that had a forecast, whether its loss was above VaR.
    exceedances, expected
        Their number, and the number that the confidence implies.
    tests : DataFrame
        The ``statistic`` and ``p_value`` of each test. A small p-value speaks against the forecasts.
    """

    exceeded: Any
    exceedances: int
    expected: float
    tests: Any

    def _repr_html_(self) -> str:
        return html_table(self, self.tests)

    def __repr__(self) -> str:
        return (
            f"RiskBacktest({self.exceedances:,} exceedances in {len(self.exceeded):,} rows, "
            f"{self.expected:,.1f} expected)\n{self.tests.to_string(float_format='{:.4f}'.format)}"
        )


def backtest_risk(
    returns: Any,
    var: Any,
    cvar: Any = None,
    *,
    confidence: float,
    shift: int = 1,
    n_simulations: int = 10_000,
    seed: int | None = 0,
    workers: int | None = None,
) -> RiskBacktest:
    """Test forecasts of VaR by Kupiec and by Christoffersen, and those of CVaR by Acerbi and Székely.

    Parameters
    ----------
    returns : series
    var, cvar : series or number
        Positive losses, matched to `returns` by date if both have dates. They may start late, as those of
        `rolling` do, or end early; any other gap is an error.
    confidence : float
        That of the forecasts.
    shift : int
        How many rows after its own date a forecast is judged. 1 suits `rolling`, which dates a forecast by
        the last row that it saw. Pass 0 for forecasts that stand beside the return that they predict.
    n_simulations, seed, workers
        For the p-values of the tests of CVaR.
    """
    confidence, shift = checked_confidence(confidence), whole(shift, "shift", least=0)
    count = whole(n_simulations, "n_simulations", least=1, of="simulations")
    require_room(2 * count, "The simulations", "Lower n_simulations.")
    given = _one_column(returns, "returns")
    filled = checked_series(given, "returns")
    warn_of_prices(filled, "returns")
    forecasts = {"var": var} if cvar is None else {"var": var, "cvar": cvar}
    lines = np.array([_aligned(value, name, given, shift) for name, value in forecasts.items()])
    lines[:, : len(given.values) - len(filled.values)] = np.nan
    known = np.flatnonzero(~np.isnan(lines).any(axis=0))
    if len(known) < 2:
        raise DataError("Fewer than 2 returns have a forecast. Check that var has the dates of returns.")
    first, stop = int(known[0]), int(known[-1]) + 1
    table, lines = given.rows(first, stop), lines[:, first:stop]
    for name, line in zip(forecasts, lines, strict=True):
        if not (usable := np.abs(line) <= LARGEST).all():
            place = given.where(first + int(usable.argmin()))
            raise DataError(
                f"{name} has no finite forecast for the return at {place}. Fill it, or drop that row."
            )
    if np.median(lines[0]) < 0.0:
        raise DataError("var is mostly negative, but losses are positive here. Pass -var.")
    losses = -table.values[:, 0]
    exceeded = losses > lines[0]
    tests = _coverage(exceeded, 1.0 - confidence)
    if cvar is not None:
        if not (usable := (lines[1] >= lines[0]) & (lines[1] > 0.0)).all():
            place = given.where(first + int(usable.argmin()))
            raise DataError(
                f"cvar must be positive and at least var, and is not for {place}. Check their order."
            )
        total, hits = (losses / lines[1])[exceeded].sum(keepdims=True), exceeded.sum(keepdims=True)
        found = _shortfall_statistics(total, hits, len(losses) * (1.0 - confidence))[:, 0]
        null = _simulated(lines[0] / lines[1], confidence, count, seed, workers)
        for name, value, draws in zip(("acerbi_szekely_1", "acerbi_szekely_2"), found, null, strict=True):
            chance = (1 + (draws <= value).sum()) / (1 + (~np.isnan(draws)).sum())
            tests[name] = value, np.nan if np.isnan(value) else chance
    frame = pd.DataFrame(list(tests.values()), index=list(tests), columns=["statistic", "p_value"])
    return RiskBacktest(
        table.wrap_column(exceeded), int(exceeded.sum()), len(losses) * (1.0 - confidence), frame
    )


def _one_column(data: Any, argument: str) -> Table:
    table = as_table(data, argument)
    if table.assets.count > 1:
        raise DataError(
            f"{argument} has {table.assets.count} columns. Pass one series, such as a portfolio's."
        )
    return table


def _aligned(forecast: Any, argument: str, returns: Table, shift: int) -> Array:
    """The forecast for each return, or NaN."""
    count = len(returns.values)
    if np.isscalar(forecast):
        return np.full(count, real(forecast, argument))
    table = _one_column(forecast, argument)
    values = table.values[:, 0]
    if table.index is not None and returns.index is not None:
        if not table.index.equals(returns.index):
            if not (table.index.is_unique and returns.index.is_unique):
                raise DataError(f"{argument} or returns repeats a date. Keep one row for each.")
            places = positions_in(table.index, argument, returns.index, "returns")
            values = np.where(places >= 0, values[places], np.nan)
    elif len(values) != count:
        raise DataError(
            f"{argument} has {len(values)} rows and returns has {count}. Match them, or give dates."
        )
    return np.concatenate([np.full(min(shift, count), np.nan), values[: max(count - shift, 0)]])


def _deviance(counts: Array, expected: Array) -> float:
    seen = counts > 0
    return max(2.0 * float(counts[seen] @ np.log(counts[seen] / expected[seen])), 0.0)


def _coverage(exceeded: Any, tail: float) -> dict[str, tuple[float, float]]:
    """Likelihood ratios, which are chi-square with 1, 1 and 2 degrees of freedom."""
    counts = np.bincount(exceeded, minlength=2).astype(float)
    pairs = np.bincount(2 * exceeded[:-1] + exceeded[1:], minlength=4).reshape(2, 2).astype(float)
    rate = _deviance(counts, len(exceeded) * np.array([1.0 - tail, tail]))
    clustering = _deviance(pairs, np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / pairs.sum())
    return {
        "kupiec": (rate, math.erfc(math.sqrt(0.5 * rate))),
        "independence": (clustering, math.erfc(math.sqrt(0.5 * clustering))),
        "christoffersen": (rate + clustering, math.exp(-0.5 * (rate + clustering))),
    }


def _shortfall_statistics(totals: Array, hits: Any, expected: float) -> Array:
    """Z1 and Z2, from the sum of loss over CVaR on the exceedances. Negative if CVaR was too low."""
    return np.array([1.0 - totals / np.where(hits > 0, hits, np.nan), 1.0 - totals / expected])


def _excesses(ratio: float, confidence: float) -> Array:
    """Equally likely excesses over VaR, of mean 1, from the Student t whose VaR over CVaR is `ratio`."""
    from scipy.special import stdtrit

    nus = np.geomspace(2.05, 500.0, 200)
    ratios = student_multiple(confidence, False, nus) / student_multiple(confidence, True, nus)
    nu = nus[np.abs(ratios - ratio).argmin()]
    chances = (1.0 - confidence) * (np.arange(QUANTILES) + 0.5) / QUANTILES
    excesses = -stdtrit(nu, chances) - stdtrit(nu, confidence)
    return np.asarray(excesses / excesses.mean())


def _simulated(ratios: Array, confidence: float, count: int, seed: Any, workers: Any) -> Array:
    """Z1 and Z2 of histories in which the forecasts are right. `ratios` is each date's VaR over its CVaR."""
    excesses, expected = _excesses(float(np.median(ratios)), confidence), len(ratios) * (1.0 - confidence)
    statistics = np.empty((2, count))

    def fill(draws: slice, generator: np.random.Generator) -> None:
        hits = generator.binomial(len(ratios), 1.0 - confidence, draws.stop - draws.start)
        at = generator.choice(ratios, hits.sum())
        sizes = at + (1.0 - at) * generator.choice(excesses, len(at))
        totals: Any = np.bincount(np.arange(len(hits)).repeat(hits), sizes, len(hits))
        statistics[:, draws] = _shortfall_statistics(totals, hits, expected)

    in_seeded_blocks(fill, count, max(int(BATCH / (expected + 1.0)), 1), seed, workers)
    return statistics

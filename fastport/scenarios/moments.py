"""Four moments of each asset and their correlations: as targets, as measured, and over longer horizons."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from fastport.core.assets import Assets, per_asset
from fastport.core.checks import LARGEST, Array, numbers, positive
from fastport.core.errors import DataError
from fastport.forecasts.distributions import Weighted
from fastport.forecasts.forecast import Moments, unpack
from fastport.forecasts.restating import standardized

NAMES = ("mean", "volatility", "skew", "kurtosis")
MOST_ORDER = 20


@dataclass(frozen=True, slots=True, eq=False)
class MomentTargets:
    """Kurtosis is plain, 3 for a normal. A skew or kurtosis of NaN is left free."""

    assets: Assets
    mean: Array
    volatility: Array
    skew: Array
    kurtosis: Array
    correlation: Array

    @classmethod
    def given(cls, mean: Any, cov: Any, skew: Any, kurtosis: Any) -> Self:
        moments, assets, _ = unpack(Moments(mean, cov), "moments")
        higher = []
        for name, given in (("skew", skew), ("kurtosis", kurtosis)):
            values = np.nan if given is None else per_asset(given, name)
            higher.append(assets.complete(values, name))
        return cls.of(assets, moments.mean(), moments.cov(), *higher)

    @classmethod
    def of(cls, assets: Assets, mean: Array, cov: Array, skew: Array, kurtosis: Array) -> Self:
        volatility, correlation = standardized(cov)
        skew, kurtosis = (np.where(volatility > 0.0, one, np.nan) for one in (skew, kurtosis))
        return cls(assets, mean, volatility, skew, kurtosis, correlation)

    @classmethod
    def measured(cls, assets: Assets, rows: Array, probabilities: Array | None) -> Self:
        """Those of the population."""
        masses = np.full(len(rows), 1.0 / len(rows)) if probabilities is None else probabilities
        centred = rows - rows[0]  # so that a constant is exactly 0
        mean = masses @ centred
        centred -= mean
        cov = Weighted(centred, masses).cov()
        centred /= np.sqrt(np.where(cov.diagonal() > 0.0, cov.diagonal(), 1.0))
        squares = centred * centred
        return cls.of(assets, rows[0] + mean, cov, masses @ (squares * centred), masses @ (squares * squares))

    @property
    def cov(self) -> Array:
        return self.correlation * self.volatility * self.volatility[:, None]

    def missed_by(self, other: "MomentTargets") -> "Misses":
        unit = np.where(self.volatility > 0.0, self.volatility, 1.0)
        shift, stretch = (other.mean - self.mean) / unit, (other.volatility - self.volatility) / unit
        table = np.column_stack([shift, stretch, other.skew - self.skew, other.kurtosis - self.kurtosis])
        return Misses(self.assets, table, other.correlation - self.correlation)

    def require_possible(self) -> None:
        least = 1.0 + np.nan_to_num(self.skew) ** 2
        if (short := self.kurtosis < least * (1.0 - 1e-12)).any():
            j = int(short.argmax())
            raise DataError(
                f"No distribution has the kurtosis {self.kurtosis[j]:g}, which is asked for "
                f"{self.assets.name(j)}: it is at least 1 + skew**2, here {least[j]:.6g}. Kurtosis is plain, "
                "3 for a normal, so add 3 to an excess."
            )

    def summed(self, horizon: float) -> Self:
        """Of the sum of independent bars."""
        root = math.sqrt(horizon)
        skew, kurtosis = self.skew / root, 3.0 + (self.kurtosis - 3.0) / horizon
        return type(self)(
            self.assets, horizon * self.mean, root * self.volatility, skew, kurtosis, self.correlation
        )

    def compounded(self, horizon: int) -> Self:
        """Of the product of independent gross returns, less 1."""
        if horizon == 1:
            return self
        if self.mean.min() <= -1.0:
            name = self.assets.name(int(self.mean.argmin()))
            raise DataError(f"The mean of {name} is -100% or less, and cannot compound. Pass compound=False.")
        size = self.volatility / (1.0 + self.mean)
        shape = np.nan_to_num([np.ones_like(size), 0.0 * size, np.ones_like(size), self.skew, self.kurtosis])
        with np.errstate(all="ignore"):
            total = bar = shape * size ** np.arange(5)[:, None]
            for bit in bin(horizon)[3:]:
                total = _product(total, total)
                total = _product(total, bar) if bit == "1" else total
            mean = np.expm1(horizon * np.log1p(self.mean))
            joint = self.correlation * size * size[:, None]
            joint = np.where(
                joint > -1.0, np.expm1(horizon * np.log1p(joint)), (1.0 + joint) ** horizon - 1.0
            )
            cov = joint * (1.0 + mean) * (1.0 + mean)[:, None]
            if not max(np.abs(total).max(), np.abs(cov).max(), mean.max()) <= LARGEST:
                raise DataError(
                    f"The moments overflow over {horizon:,} bars. Shorten it, or pass compound=False."
                )
            return self.of(self.assets, mean, cov, total[3] / total[2] ** 1.5, total[4] / total[2] ** 2)


def _product(a: Array, b: Array) -> Array:
    """The moments of ``a + b (1 + a)`` from those of independent a and b of mean 0. No large terms cancel."""
    return np.array(
        [
            sum(
                math.comb(k, j) * math.comb(j, i) * b[j] * a[k - j + i]
                for j in range(k + 1)
                for i in range(j + 1)
            )
            for k in range(len(a))
        ]
    )


@dataclass(frozen=True, slots=True, eq=False)
class Misses:
    """What was found less its target. Those of the mean and the volatility are in target volatilities."""

    assets: Assets
    moments: Array  # a row per asset, NaN where there is no target
    correlations: Array

    @property
    def largest(self) -> float:
        return float(np.nanmax(np.abs(np.append(self.moments, self.correlations))))

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.moments, self.assets.labels, list(NAMES), copy=True)

    def worst(self) -> str:
        sizes, pairs = np.nan_to_num(np.abs(self.moments)), np.nan_to_num(np.abs(self.correlations))
        name = self.assets.name
        if pairs.max() > sizes.max():
            i, j = divmod(int(pairs.argmax()), len(pairs))
            return f"the correlation of {name(i)} and {name(j)} is off by {self.correlations[i, j]:.3g}"
        i, k = divmod(int(sizes.argmax()), len(NAMES))
        return f"the {NAMES[k]} of {name(i)} is off by {self.moments[i, k]:.3g}"


def project_moments(moments: Any, horizon: float) -> Any:
    """The moments of a sum of `horizon` independent copies, whose cumulants add (Tuovila, 2016).

    Parameters
    ----------
    moments : list or Series, or a table with a row for each asset
        The mean, the standard deviation, and then any standardised moments: skew, plain kurtosis, the fifth,
        and so on. The result has the same form.
    horizon : float
        Any positive number of periods.
    """
    horizon, given = positive(horizon, "horizon"), numbers(moments, "moments")
    if given.ndim not in (1, 2) or not 2 <= given.shape[-1] <= MOST_ORDER or not given.size:
        raise DataError(
            f"moments must be 2 to {MOST_ORDER} numbers, or a row of them for each asset; got {given.shape}."
        )
    values = np.atleast_2d(given).T
    labels = moments.index if isinstance(moments, pd.DataFrame) else None
    assets, order = Assets(values.shape[1], labels), len(values)
    if not (usable := (np.abs(values) <= LARGEST).all(axis=0) & (values[1] >= 0.0)).all():
        raise DataError(
            f"moments must be finite, and the second, a standard deviation, not negative. Correct those of "
            f"{assets.name(int(usable.argmin()))}."
        )

    def require_possible(found: Array) -> None:
        if order >= 4:
            MomentTargets(assets, found[0], found[1], found[2], found[3], found[:0]).require_possible()

    def lower_terms(cumulants: Array, central: Array, k: int) -> Any:
        return sum(math.comb(k - 1, j - 1) * cumulants[j] * central[k - j] for j in range(2, k))

    require_possible(values)
    central, cumulants = np.zeros((2, order + 1, assets.count))
    central[[0, 2]], central[3:] = 1.0, values[2:]
    with np.errstate(all="ignore"):
        for k in range(2, order + 1):
            cumulants[k] = central[k] - lower_terms(cumulants, central, k)
        cumulants[2:] *= horizon ** (1.0 - 0.5 * np.arange(2, order + 1))[:, None]
        for k in range(3, order + 1):
            central[k] = cumulants[k] + lower_terms(cumulants, central, k)
    result = np.vstack([horizon * values[0], math.sqrt(horizon) * values[1], central[3:]])
    if not np.isfinite(result).all():
        raise DataError(f"The moments overflow at horizon={horizon:g}. Ask for fewer, or a horizon nearer 1.")
    try:
        require_possible(result)
    except DataError:
        raise DataError(
            f"No part of {horizon:g} of a period has moments that add up to these: its kurtosis would be "
            "below 1 + skew**2. Use a longer horizon."
        ) from None
    if isinstance(moments, pd.DataFrame):
        return pd.DataFrame(result.T, moments.index, moments.columns)
    if isinstance(moments, pd.Series):
        return pd.Series(result[:, 0], moments.index, name=moments.name)
    return result.T.reshape(given.shape)

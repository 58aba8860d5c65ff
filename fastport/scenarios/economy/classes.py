"""The asset classes, and how each one's return follows from the market. Rates are decimal, and per year."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from fastport.core.checks import Array, positive, real, shown
from fastport.core.errors import DataError


class Stage(NamedTuple):
    """The market's columns at two times, `years` apart, and the simple returns of the classes that grow."""

    before: Mapping[Hashable, Array]
    after: Mapping[Hashable, Array]
    grown: Mapping[Hashable, Array]
    years: float


def is_label(value: object) -> bool:
    return (
        all(map(is_label, value)) if isinstance(value, tuple) else isinstance(value, str | int | np.integer)
    )


class AssetClass(ABC):
    """The base of the assets of an `Economy`, such as `Equity` or `Bond`."""

    @abstractmethod
    def market_columns(self) -> tuple[Hashable, ...]:
        """The labels of the columns of the market that this asset's return depends on."""

    @abstractmethod
    def stage_returns(self, stage: Stage) -> Array:
        """The simple return over a stage, from those columns at its start and its end."""

    def _require_labels(self, *names: str) -> None:
        for name in names:
            if (value := getattr(self, name)) is not None and not is_label(value):
                raise DataError(f"{name} must be a label, as in '10y'; got {shown(value)}.")

    def _require_share(self, name: str) -> None:
        object.__setattr__(self, name, real(getattr(self, name), name))
        if not 0.0 <= getattr(self, name) <= 1.0:
            raise DataError(f"{name} must be from 0 to 1; got {getattr(self, name):g}.")


class Growing(AssetClass):
    """Its log return is an invariant. Without columns of its own, that comes from the fitted returns."""

    premium: float | None
    clumping: float

    def _check_state(self) -> None:
        self._require_share("clumping")
        if self.premium is not None:
            object.__setattr__(self, "premium", real(self.premium, "premium"))


@dataclass(frozen=True)
class Equity(Growing):
    """Shares, with Høyland and Wallace's (2001) risk premium and volatility clumping.

    Parameters
    ----------
    index : label, optional
        The market's column with a total return index. By default the asset's own returns serve.
    premium : float or None
        The expected log return a year is the risk-free rate plus this many annual volatilities. With None
        it is the historical one.
    clumping : float
        The next volatility is this part the size of the last surprise, and the rest the historical one.
    """

    index: Hashable = None
    _: KW_ONLY
    premium: float | None = 0.3
    clumping: float = 0.3

    def __post_init__(self) -> None:
        self._require_labels("index")
        self._check_state()

    def market_columns(self) -> tuple[Hashable, ...]:
        return () if self.index is None else (self.index,)

    def stage_returns(self, stage: Stage) -> Array:
        return stage.after[self.index] / stage.before[self.index] - 1.0


@dataclass(frozen=True)
class RealEstate(Growing):
    """The change of `price`, plus the mean rental yield over the period, less `upkeep`.

    `price` and `rent` label columns of the market; `rent` may also be a constant, as a float. Without
    `price` the asset's own returns serve, as total returns. `premium` and `clumping` are as for `Equity`.
    """

    price: Hashable = None
    rent: Hashable = None
    _: KW_ONLY
    upkeep: float = 0.03
    premium: float | None = None
    clumping: float = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.rent, float):
            self._require_share("rent")
        self._require_labels(*["price"] if isinstance(self.rent, float) else ["price", "rent"])
        if (self.price is None) != (self.rent is None):
            raise DataError("RealEstate needs both price and rent; or neither, to take its own returns.")
        self._require_share("upkeep")
        self._check_state()

    def market_columns(self) -> tuple[Hashable, ...]:
        return tuple(name for name in (self.price, self.rent) if not isinstance(name, float | None))

    def stage_returns(self, stage: Stage) -> Array:
        before, after, rent = stage.before, stage.after, self.rent
        earned = rent if isinstance(rent, float) else 0.5 * (before[rent] + after[rent])
        return after[self.price] / before[self.price] - 1.0 + (earned - self.upkeep) * stage.years


@dataclass(frozen=True)
class MoneyMarket(AssetClass):
    """Earns the geometric mean of the `rate` at the start and at the end of each period."""

    rate: Hashable

    def __post_init__(self) -> None:
        self._require_labels("rate")

    def market_columns(self) -> tuple[Hashable, ...]:
        return (self.rate,)

    def stage_returns(self, stage: Stage) -> Array:
        logs = np.log1p(stage.before[self.rate]) + np.log1p(stage.after[self.rate])
        return np.asarray(np.expm1(0.5 * stage.years * logs))


def _bond(before: Array, after: Array, duration: float, years: float) -> Array:
    repriced: Array = np.expm1(duration * (np.log1p(before) - np.log1p(after)))
    return repriced + 0.5 * (before + after) * years


@dataclass(frozen=True)
class Bond(AssetClass):
    """Earns the mean of the yield `rate`, and the change in price at a constant `duration` in years."""

    rate: Hashable
    duration: float

    def __post_init__(self) -> None:
        self._require_labels("rate")
        object.__setattr__(self, "duration", positive(self.duration, "duration", or_zero=True))

    def market_columns(self) -> tuple[Hashable, ...]:
        return (self.rate,)

    def stage_returns(self, stage: Stage) -> Array:
        return _bond(stage.before[self.rate], stage.after[self.rate], self.duration, stage.years)


@dataclass(frozen=True)
class Credit(AssetClass):
    """A `Bond` on the yield `rate` plus `spread`, less losses from defaults.

    Parameters
    ----------
    equity : label
        The asset, an `Equity`, whose fall brings defaults. It may be None if `default_rate` is 0.
    default_rate : float
        The greatest in a year. Defaults rise to it in proportion as the equity's return falls to `crash`.
    """

    rate: Hashable
    spread: Hashable
    duration: float
    _: KW_ONLY
    equity: Hashable = None
    default_rate: float = 0.0158
    loss_given_default: float = 0.57
    crash: float = -0.3

    def __post_init__(self) -> None:
        self._require_labels("rate", "spread", "equity")
        object.__setattr__(self, "duration", positive(self.duration, "duration", or_zero=True))
        self._require_share("default_rate")
        self._require_share("loss_given_default")
        object.__setattr__(self, "crash", real(self.crash, "crash"))
        if not -1.0 <= self.crash < 0.0:
            raise DataError(f"crash must be a year's return from -1 to below 0, as -0.3; got {self.crash:g}.")
        if self.equity is None and self.default_rate:
            raise DataError(
                "Defaults follow an equity. Name that asset with equity=, or give default_rate=0."
            )

    def market_columns(self) -> tuple[Hashable, ...]:
        return self.rate, self.spread

    def stage_returns(self, stage: Stage) -> Array:
        before, after = (side[self.rate] + side[self.spread] for side in (stage.before, stage.after))
        bond = _bond(before, after, self.duration, stage.years)
        if self.equity is None:
            return bond
        depth = np.clip(stage.grown[self.equity] / (self.crash * math.sqrt(stage.years)), 0.0, 1.0)
        loss = min(self.default_rate * stage.years, 1.0) * self.loss_given_default * depth
        return np.asarray(bond - loss * (1.0 + bond))

"""CPPI, OBPI and volatility targeting, which split wealth between a risky mix and a safe one."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

from fastport._kernels import policies
from fastport.backtesting.interfaces import CompiledStrategy
from fastport.backtesting.strategy import Startable
from fastport.core.assets import Assets, per_asset
from fastport.core.checks import Array, flag, fraction, positive, real
from fastport.core.errors import DataError
from fastport.core.specs import brief
from fastport.models.model import checked_horizon


@dataclass(frozen=True, repr=False)
class MixPolicy(Startable, CompiledStrategy):
    risky: Any
    _: KW_ONLY
    safe: Any = 0.0

    def __post_init__(self) -> None:
        for name in ("risky", "safe"):
            self._check(name, per_asset)

    def _check(self, name: str, check: Any, **more: Any) -> None:
        object.__setattr__(self, name, check(getattr(self, name), name, **more))

    def _mixes(self, assets: Assets) -> tuple[Array, Array]:
        return assets.sparse(self.risky, "risky"), assets.sparse(self.safe, "safe")

    def __repr__(self) -> str:
        return brief(self, {})


def _rate(value: Any, argument: str) -> float:
    if abs(rate := real(value, argument)) >= 0.5:
        raise DataError(f"{argument} is a return per bar, as 0.0001; got {rate:g}.")
    return rate


@dataclass(frozen=True, repr=False)
class CPPI(MixPolicy):
    """Constant-proportion insurance: `multiplier` times the wealth above a floor is at risk (Tuovila, 2016).

    Parameters
    ----------
    risky, safe : weights
        An asset that a mapping leaves out has none. What they leave uninvested is cash.
    floor : float
        At first, as a fraction of wealth. It grows at `rate` per bar.
    max_leverage : float
        The greatest share of wealth in the risky mix.
    ratchet : bool
        The floor also rises to that fraction of the peak of wealth.
    """

    floor: float = 0.8
    multiplier: float = 3.0
    _: KW_ONLY
    rate: float = 0.0
    max_leverage: float = 1.0
    ratchet: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("floor", fraction, example="0.8 for 80% of wealth")
        for name, check in (
            ("multiplier", positive),
            ("rate", _rate),
            ("max_leverage", positive),
            ("ratchet", flag),
        ):
            self._check(name, check)

    def kernel(self, assets: Assets) -> policies.Policy:
        risky, safe = self._mixes(assets)
        return policies.Cushioned(
            risky, safe, self.floor, self.multiplier, self.rate, self.max_leverage, self.ratchet
        )


@dataclass(frozen=True, repr=False)
class OBPI(MixPolicy):
    """Option-based insurance: the risky mix with a put on it, replicated by trading (Tuovila, 2016).

    Parameters
    ----------
    risky, safe : weights
        As for `CPPI`.
    floor : float
        What the put secures after `horizon` bars, as a fraction of wealth. A new put then begins.
    volatility, rate : float
        Per bar, of the risky mix and of the safe one, for Black and Scholes's formula.
    """

    floor: float = 0.9
    _: KW_ONLY
    horizon: int
    volatility: float
    rate: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("floor", positive)
        self._check("horizon", lambda value, _: checked_horizon(value))
        self._check("volatility", fraction, example="0.01 for 1% a bar")
        self._check("rate", _rate)
        if (
            not abs(math.log1p(self.rate)) * self.horizon < 50.0
            or self.floor >= (1.0 + self.rate) ** self.horizon
        ):
            raise DataError(
                f"floor={self.floor:g} cannot be secured at rate={self.rate:g} a bar for {self.horizon:,} "
                "bars. Give a floor below what the safe mix alone reaches."
            )

    def kernel(self, assets: Assets) -> policies.Policy:
        from scipy.optimize import brentq
        from scipy.special import ndtr

        rate, spread = math.log1p(self.rate), self.volatility * math.sqrt(self.horizon)

        def surplus(log_strike: float) -> float:
            """What is left of a wealth of 1, after buying as many shares with puts as secure the floor."""
            lead = (rate * self.horizon - log_strike) / spread + 0.5 * spread
            bonds = math.exp(-rate * self.horizon) * ndtr(spread - lead)
            return float(1.0 - self.floor * (math.exp(-log_strike) * ndtr(lead) + bonds))

        strike = math.exp(brentq(surplus, math.log(self.floor) - 1.0, 400.0, xtol=1e-14, maxiter=500))
        return policies.Protected(*self._mixes(assets), strike, self.horizon, self.volatility, rate)


@dataclass(frozen=True, repr=False)
class VolatilityScaled(MixPolicy):
    """As much of a fixed mix as has a volatility of `target` per bar, by the exponential mean of its squares.

    That mean starts at the target, and takes in any `window` before the first decision.

    Parameters
    ----------
    risky, safe, max_leverage
        As for `CPPI`.
    decay : float
        As for `EWMA`.
    """

    target: float
    _: KW_ONLY
    decay: float = 0.94
    max_leverage: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("target", fraction, example="0.005 for 0.5% a bar")
        self._check("decay", fraction, example="0.94")
        self._check("max_leverage", positive)

    def kernel(self, assets: Assets) -> policies.Policy:
        return policies.Scaled(*self._mixes(assets), self.target, self.decay, self.max_leverage)

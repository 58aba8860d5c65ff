"""Weights as whole numbers of shares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.assets import Assets, per_asset, unique
from fastport.core.checks import numbers, positive
from fastport.core.errors import DataError
from fastport.core.markup import html_table

MOST_SHARES = 2.0**50


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Allocation:
    """The answer of `whole_shares`: the `shares`, the `weights` that they come to, and the `cash` left."""

    shares: Any
    weights: Any
    cash: float

    def _repr_html_(self) -> str:
        return html_table(self, pd.DataFrame({"shares": self.shares, "weight": self.weights}))

    def __repr__(self) -> str:
        table = pd.DataFrame({"shares": self.shares, "weight": self.weights}).round(6)
        return f"Allocation(cash={self.cash:.2f})\n{table[table['shares'] != 0].to_string(max_rows=20)}"


def whole_shares(weights: Any, prices: Any, capital: float, *, lot: Any = 1) -> Allocation:
    """Shares that come close to `weights`, and never cost more in all than those do.

    Each position is rounded down, so that a short one grows. What that frees buys one more lot of an asset
    if it brings the asset nearer to its target, the greatest gain for the money first.

    Parameters
    ----------
    weights, prices : Series, mapping or array
        Matched by label. Prices may name more assets.
    capital : float
        In the currency of the prices.
    lot : int, or one for each asset
        Shares trade in multiples of it.
    """
    if isinstance(weights, pd.Series | dict):
        assets = Assets(len(weights), pd.Index(weights.keys(), tupleize_cols=False))
        unique(pd.Index(weights.keys(), tupleize_cols=False), "weights")
        if isinstance(prices, pd.Series):
            prices = prices[[label in weights for label in prices.index]]
        elif isinstance(prices, dict):
            prices = {label: price for label, price in prices.items() if label in weights}
    else:
        assets = Assets(numbers(weights, "weights").size)
    if not assets.count:
        raise DataError("weights is empty. Give one for each asset.")
    targets = assets.vector(weights, "weights") * (capital := positive(capital, "capital"))
    prices, lots = assets.vector(prices, "prices"), assets.complete(per_asset(lot, "lot"), "lot")
    if prices.min() <= 0.0:
        j = int(prices.argmin())
        raise DataError(f"prices holds {prices[j]:g} for {assets.name(j)}. Give it a positive price.")
    if ((lots < 1.0) | (lots > MOST_SHARES) | (lots % 1.0 != 0.0)).any():
        raise DataError("lot must be a whole number of shares, at least 1, for each asset.")
    if (np.abs(targets) > MOST_SHARES * prices).any():
        raise DataError(f"capital={capital:g} would buy over {MOST_SHARES:.0e} shares. Check its unit.")

    steps = prices * lots
    counts = np.floor(targets / steps + 1e-9)
    missing = targets - counts * steps
    spare = missing.sum() + 1e-12 * capital
    # One more lot lowers the squared miss by step * (2 * missing - step).
    for j in np.argsort(steps - 2.0 * missing, kind="stable"):
        if steps[j] <= spare and steps[j] < 2.0 * missing[j]:
            counts[j], spare = counts[j] + 1.0, spare - steps[j]
    values, shares = counts * steps + 0.0, (counts * lots).astype(np.int64)
    return Allocation(assets.wrap(shares), assets.wrap(values / capital), capital - float(values.sum()))

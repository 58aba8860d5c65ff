"""Limits on a portfolio's exposures to sectors, betas and styles."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastport.core.assets import Assets, PerAsset, Subset, per_asset
from fastport.core.checks import Array, listed, shown
from fastport.core.errors import DataError
from fastport.core.loadings import Loadings, as_loadings
from fastport.modeling.limits import Constraint, Limit, linear
from fastport.optimization.constraints import ends_text, set_ends


@dataclass(frozen=True, slots=True, init=False, repr=False)
class Exposure(Constraint):
    """The least and the greatest exposure to each factor: the weights times its loadings.

    Parameters
    ----------
    loadings : DataFrame or array, shape (n_assets, n_factors); a Series of floats; or a Series of labels
        Floats are one factor, such as betas. Labels, which may be text, categories or integers, stand for a
        factor each, whose loading is 1 for its assets. Every asset needs a row, and other rows are ignored.
    lower, upper : one number for all factors, a mapping or Series for some, or a sequence for all
    benchmark : weights, optional
        The limits are then on the exposures less the benchmark's. An asset that a mapping leaves out has no
        weight in it. In a backtest, its exposures count the assets that cannot be chosen too.

    Examples
    --------
    >>> import fastport as fp
    >>> import pandas as pd
    >>> sectors = pd.Series({"XOM": "energy", "CVX": "energy", "KO": "food"})
    >>> forecast = fp.Moments({"XOM": 0.002, "CVX": 0.001, "KO": 0.0}, [[1, 0, 0], [0, 1, 0], [0, 0, 1]])
    >>> tilt = fp.Exposure(sectors, -0.1, 0.1, benchmark={"XOM": 0.25, "CVX": 0.25, "KO": 0.5})
    >>> fp.optimize(forecast, fp.MaxReturn(fp.Variance()), constraints=tilt).weights.round(6).to_dict()
    {'XOM': 0.6, 'CVX': 0.0, 'KO': 0.4}
    """

    loadings: Loadings
    lower: PerAsset | None
    upper: PerAsset | None
    benchmark: PerAsset | None

    def __init__(self, loadings: Any, lower: Any = None, upper: Any = None, *, benchmark: Any = None) -> None:
        object.__setattr__(self, "loadings", as_loadings(loadings, "Exposure's loadings"))
        set_ends(self, lower, upper, "Exposure's", per_asset)
        given = None if benchmark is None else per_asset(benchmark, "Exposure's benchmark")
        object.__setattr__(self, "benchmark", given)
        self._ends()

    def _ends(self) -> tuple[list[float], list[float]]:
        factors = self.loadings.factors
        return self._by_factor("lower", factors, -math.inf), self._by_factor("upper", factors, math.inf)

    def _by_factor(self, name: str, factors: Assets, absent: float) -> list[float]:
        given = getattr(self, name)
        if given is None or isinstance(given, float):
            return [absent if given is None else given] * factors.count
        if isinstance(given, tuple):
            if len(given) != factors.count:
                raise DataError(
                    f"Exposure's {name} has {len(given)} values for {factors.count} factors. Give one for "
                    "each."
                )
            return list(given)
        known = list(range(factors.count) if factors.labels is None else factors.labels)
        if unknown := [shown(label) for label in given if label not in known]:
            raise DataError(
                f"Exposure's {name} names {listed(unknown)}, not among the factors of its loadings. Use "
                f"{listed([shown(label) for label in known], 12)}."
            )
        return [given.get(label, absent) for label in known]

    def limits(self, assets: Assets) -> list[Limit]:
        whole, factors = assets.whole if isinstance(assets, Subset) else assets, self.loadings.factors
        rows: Array = self.loadings.on(whole, "Exposure's loadings").T
        offsets = np.zeros(factors.count)
        if self.benchmark is not None:
            offsets = rows @ whole.benchmark(self.benchmark, "Exposure's benchmark")
        names = range(factors.count) if factors.labels is None else factors.labels.tolist()
        named = {name for end in (self.lower, self.upper) if isinstance(end, dict) for name in end}
        limits = []
        for row, low, high, offset, name in zip(rows, *self._ends(), offsets.tolist(), names, strict=True):
            # A label that only other assets have is no factor here, unless an end names it.
            absent = self.loadings.are_dummies and name not in named and not row.any()
            if not absent and (low > -math.inf or high < math.inf):
                own = row[assets.kept] if isinstance(assets, Subset) else row
                text = "" if name is None else str(name)
                limits.append(linear(own, low + offset, high + offset, name=text, offset=offset))
        return limits

    def __repr__(self) -> str:
        factors = self.loadings.factors
        names = [] if factors.labels is None else [shown(one) for one in factors.labels if one is not None]
        which = listed(names, 3) if names else f"{factors.count} factor{'s' * (factors.count > 1)}"
        relative = "" if self.benchmark is None else f", benchmark={shown(self.benchmark)}"
        return f"Exposure(<{which}>, {ends_text(self.lower, self.upper)}{relative})"

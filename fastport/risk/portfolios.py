"""What is measured, whether assets or portfolios, and how assets fall into groups."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from fastport._kernels import statistic
from fastport.core.assets import Assets, shape_of
from fastport.core.checks import Array, shown
from fastport.core.errors import DataError
from fastport.core.tables import Table, as_table, require_finite


@dataclass(frozen=True, slots=True, eq=False)
class Subjects:
    """The rows of `portfolios`, or without them the assets. A `single` one's result is a number."""

    count: int
    portfolios: Array | None
    labels: pd.Index | None
    single: bool

    @classmethod
    def of(cls, assets: Assets, flat: bool, weights: Any) -> Self:
        if weights is None:
            return cls(assets.count, None, assets.labels, flat)
        nested = isinstance(weights, list | tuple) and len(weights) and _is_row(weights[0])
        if not (nested or len(shape_of(weights)) == 2):
            return cls(1, assets.vector(weights, "weights")[None], None, True)
        if nested and any(isinstance(row, pd.Series | Mapping) for row in weights):
            weights = [assets.vector(row, f"weights[{k}]") for k, row in enumerate(weights)]
        table = as_table(weights, "weights")
        order = assets.reordering(table.assets, "weights, which has a row per portfolio,")
        require_finite(table, "weights")
        values = np.ascontiguousarray(table.values if order is None else table.values[:, order])
        return cls(len(values), values, table.index, False)

    def name(self, position: int) -> str:
        label = None if self.labels is None else self.labels[position]
        if self.portfolios is not None:
            return (
                "the portfolio" if self.single else f"portfolio {shown(position if label is None else label)}"
            )
        if label is None:
            return "returns" if self.single else f"column {position}"
        return shown(label)

    def series(self, rows: Array, position: int) -> Array:
        if self.portfolios is None:
            return np.ascontiguousarray(rows[:, position])
        return statistic.product(rows, self.portfolios[position])

    def wrap(self, values: Array) -> Any:
        return float(values[0]) if self.single else Assets(self.count, self.labels).wrap(values)

    def wrap_rows(self, values: Array) -> Any:
        """A column per subject."""
        return Table(values, None, Assets(self.count, self.labels), self.single).wrap(values)


def _is_row(item: Any) -> bool:
    return isinstance(item, list | tuple | Mapping) or len(shape_of(item)) == 1


def grouping(groups: Any, assets: Assets) -> "Callable[[Array], pd.Series[float]]":
    """What sums a value per asset into a Series by group, in the order in which the groups first appear."""
    if isinstance(groups, Mapping) and all(isinstance(v, list | set | pd.Index) for v in groups.values()):
        owners = [(asset, name) for name, members in groups.items() for asset in members]
    elif isinstance(groups, Mapping | pd.Series):
        owners = list(groups.items())
    elif isinstance(groups, list | tuple | np.ndarray | pd.Index) and len(groups) == assets.count:
        owners = list(
            zip(range(assets.count) if assets.labels is None else assets.labels, groups, strict=True)
        )
    else:
        raise DataError(
            f"groups must give a group for each of {assets.count} assets, as in {{'XOM': 'energy', ...}} or "
            f"{{'energy': ['XOM', 'CVX'], ...}}; got {shown(groups)}."
        )
    for asset, name in owners:
        if not pd.api.types.is_hashable(asset) or not pd.api.types.is_hashable(name) or pd.isna(name) is True:
            raise DataError(
                f"groups puts {shown(asset)} in {shown(name)}. Give each asset one group, by name."
            )
    order = assets.order([asset for asset, _ in owners], "groups")
    codes, names = pd.Index([name for _, name in owners], tupleize_cols=False).factorize()
    return lambda values: pd.Series(np.bincount(codes[order], values, len(names)), index=names)

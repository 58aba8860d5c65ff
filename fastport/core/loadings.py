"""Tables with a row for each asset and a column for each factor, and labels that stand for their dummies."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from fastport._kernels import ranges
from fastport.core.assets import Assets, Subset, unique
from fastport.core.checks import Array, Positions, listed, read_only, require_room, shown
from fastport.core.errors import DataError
from fastport.core.specs import Kept
from fastport.core.tables import Table, as_table

MOST_FACTORS = 1000
MOST_LOADING = 1e25  # so that a variance stays finite


class Loadings(Kept):
    """The table's index names the assets, and its columns the factors. `are_dummies` if it came as labels."""

    are_dummies = False

    @property
    def factors(self) -> Assets:
        return self.table.assets

    def on(self, assets: Assets, argument: str) -> Array:
        """A row for each of these assets. Rows with other labels are ignored."""
        order = rows_for(self.table.index, len(self.table.values), assets, argument)
        return self.table.values if order is None else self.table.values[order]


def rows_for(index: pd.Index | None, count: int, assets: Assets, argument: str) -> Positions | None:
    """Where each asset stands among `count` rows, which may name more. None if they are in order already."""
    whole = assets.whole if isinstance(assets, Subset) else assets
    if index is None:
        if count != whole.count:
            raise DataError(f"{argument} has {count} rows for {whole.count} assets. Give one for each.")
        return assets.kept if isinstance(assets, Subset) else None
    labels = pd.RangeIndex(assets.count) if assets.labels is None else assets.labels
    if index.equals(labels):
        return None
    order = index.to_flat_index().get_indexer(labels.to_flat_index())
    if order.min() < 0:
        missing = listed([assets.name(int(j)) for j in np.flatnonzero(order < 0)])
        cure = "Give it one for each asset, under the asset's label."
        if whole.labels is None:
            cure = "The data has no labels: give it some, or pass this as an array."
        raise DataError(f"{argument} has no row for {missing}. {cure}")
    return order


def as_loadings(given: Any, argument: str, order: Literal["C", "F"] = "F") -> Loadings:
    """A private copy of a table, of one factor's floats, or of the dummies of labels such as integers."""
    if isinstance(given, Loadings):
        return given
    if isinstance(given, Mapping):
        nested = given and all(isinstance(one, Mapping | pd.Series) for one in given.values())
        given = pd.DataFrame(dict(given)) if nested else pd.Series(list(given.values()), _index(given))
    elif isinstance(given, list | tuple) and not any(np.iterable(one) and not _is_text(one) for one in given):
        given = pd.Series(given).to_numpy()
    if getattr(given, "ndim", 0) == 1 and len(given) and given.dtype.kind != "f":
        return _dummies(given, argument)
    if getattr(given, "ndim", 0) not in (1, 2) and not isinstance(given, list | tuple):
        raise DataError(
            f"{argument} must have a row for each asset and a column for each factor, or be a label for each "
            f"asset; got {shown(given)}."
        )
    table = as_table(given, argument)
    _require_size(table.index, len(table.values), table.assets.count, argument)
    if not ranges.within(values := table.values, -MOST_LOADING, MOST_LOADING):
        row, column = divmod(int((~(np.abs(values) <= MOST_LOADING)).argmax()), values.shape[1])
        factor = "" if table.flat else f" under {table.assets.name(column)}"
        raise DataError(
            f"{argument} holds {values[row, column]} for {_row(table.index, row)}{factor}. Give it a finite "
            "value, even if it is 0."
        )
    if table.flat and values.max() > 9.0 and not (values % 1.0).any():
        raise DataError(
            f"{argument} holds whole numbers as floats, so they could be codes or loadings. For codes, such "
            "as sectors, convert them with astype(int); for loadings, pass a table of one column."
        )
    return Loadings(table.copy(order))


def _is_text(value: Any) -> bool:
    return isinstance(value, str | bytes)


def _index(given: Mapping[Any, Any]) -> pd.Index:
    labels: pd.Index = pd.Index(list(given), tupleize_cols=False)
    return labels


def _row(index: pd.Index | None, row: int) -> str:
    return f"row {row}" if index is None else shown(index[row])


def _require_size(index: pd.Index | None, n_assets: int, n_factors: int, argument: str) -> None:
    if index is not None:
        unique(index, argument)
    if n_factors > MOST_FACTORS:
        raise DataError(
            f"{argument} has {n_factors:,} factors, and the limit is {MOST_FACTORS:,}. Merge some, or "
            "transpose the table if its columns are the assets."
        )
    require_room(n_assets * n_factors, argument, "Select fewer assets or factors.")


def _dummies(labels: Any, argument: str) -> Loadings:
    index = labels.index if isinstance(labels, pd.Series) else None
    if labels.dtype.kind in "iu" and not getattr(labels.dtype, "isnative", True):
        labels = np.asarray(labels).astype(labels.dtype.newbyteorder())
    try:
        codes, names = pd.factorize(labels, sort=True)
    except TypeError:
        raise DataError(f"{argument} must hold one label for each asset, such as its sector.") from None
    if codes.min() < 0:
        raise DataError(f"{argument} has no label for {_row(index, int(codes.argmin()))}. Give it one.")
    if labels.dtype.kind in "bc" or (labels.dtype == object and any(isinstance(one, float) for one in names)):
        raise DataError(
            f"{argument} must be labels or floats; got {labels.dtype}. For loadings, convert it with "
            "astype(float)."
        )
    _require_size(index, len(codes), len(names), argument)
    values = np.zeros((len(codes), len(names)), order="F")
    values[np.arange(len(codes)), codes] = 1.0
    factors = Assets(len(names), pd.Index(np.asarray(names), tupleize_cols=False))
    found = Loadings(Table(read_only(values), index, factors, False))
    object.__setattr__(found, "are_dummies", True)
    return found

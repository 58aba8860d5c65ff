"""The assets of a problem, and the matching of per-asset values to them by label."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fastport._kernels import ranges
from fastport.core.checks import LARGEST, Array, Positions, listed, numbers, positive, read_only, real, shown
from fastport.core.errors import DataError

PerAsset: TypeAlias = float | dict[Hashable, float] | tuple[float, ...]


class ByPosition(tuple[float, ...]):
    """Keeps its values as an array too, since converting thousands of them takes as long as a solve."""

    array: Array
    extremes: tuple[float, float]

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)


def _invalidating(edit: Any) -> Any:
    def method(self: "ByLabel", /, *arguments: Any, **options: Any) -> Any:
        vars(self).clear()
        return edit(self, *arguments, **options)

    return method


class ByLabel(dict[Hashable, float]):
    """Likewise, with its keys as an index. After an edit, these are taken from its items again."""

    __setitem__, __delitem__, __ior__ = map(_invalidating, (dict.__setitem__, dict.__delitem__, dict.__ior__))
    update, setdefault, clear = map(_invalidating, (dict.update, dict.setdefault, dict.clear))
    pop, popitem = map(_invalidating, (dict.pop, dict.popitem))

    @cached_property
    def array(self) -> Array:
        return read_only(np.array([*self.values()], float))

    @cached_property
    def extremes(self) -> tuple[float, ...]:
        return (min(self.values()), max(self.values())) if self else ()

    @cached_property
    def labels(self) -> pd.Index:
        labels: pd.Index = pd.Index([*self], tupleize_cols=False)
        return labels

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def unique(labels: pd.Index, argument: str) -> None:
    if not labels.is_unique:
        repeated = [shown(label) for label in labels[labels.duplicated()].unique()]
        raise DataError(f"{argument} repeats the label {listed(repeated)}. Rename or drop the repeats.")


def shape_of(given: Any) -> tuple[int, ...]:
    """That of an array or a table, of any library. Empty for all else, even an `Ellipsoid`."""
    shape = getattr(given, "shape", ())
    return shape if isinstance(shape, tuple) else ()


def _floats(given: Any) -> Array | None:
    """A copy of an array or a Series of finite floats. None for all else, which is checked item by item."""
    if type(given) not in (np.ndarray, pd.Series) or given.dtype != np.float64 or given.ndim != 1:
        return None
    values: Array = np.array(given if type(given) is np.ndarray else given.to_numpy())
    return values if len(values) and ranges.within(values[None], -LARGEST, LARGEST) else None


def per_asset(given: Any, argument: str, *, infinite: bool = False) -> PerAsset:
    """A private copy of one number for all assets, numbers by label, or numbers by position."""
    if type(given) is float:
        return real(given, argument, infinite=infinite)
    if isinstance(given, pd.Series):
        unique(given.index, argument)
    if (values := _floats(given)) is not None:
        found: Any
        if isinstance(given, pd.Series):
            found = ByLabel(zip(given.index.tolist(), values.tolist(), strict=True))
            found.labels = given.index
        else:
            found = ByPosition(values.tolist())
        found.array, found.extremes = read_only(values), ranges.extremes(values[None])
        return found  # type: ignore[no-any-return]
    if isinstance(given, pd.Series | Mapping):
        return {
            key: real(item, f"{argument}[{shown(key)}]", infinite=infinite) for key, item in given.items()
        }
    if isinstance(given, list | tuple) or shape_of(given):
        return tuple(real(item, f"{argument}[{k}]", infinite=infinite) for k, item in enumerate(given))
    return real(given, argument, infinite=infinite)


def values_of(given: PerAsset) -> Iterable[float]:
    if isinstance(given, dict):
        return given.values()
    return given if isinstance(given, tuple) else (given,)


def extremes_of(given: PerAsset) -> tuple[float, ...]:
    """The least and the greatest of its values, if it has any."""
    if isinstance(given, ByPosition | ByLabel):
        return given.extremes
    if isinstance(given, float):
        return given, given
    return (min(values), max(values)) if (values := [*values_of(given)]) else ()


def sizes_of(given: Any, argument: str) -> PerAsset:
    """`per_asset`, with none below 0."""
    sizes = per_asset(given, argument)
    for size in extremes_of(sizes):
        positive(size, argument, or_zero=True)
    return sizes


@dataclass(frozen=True, slots=True, eq=False)
class Assets:
    """Where the data has no labels, positions 0, 1, ... serve as labels and results are arrays."""

    count: int
    labels: pd.Index | None = None

    def name(self, position: int) -> str:
        return f"column {position}" if self.labels is None else shown(self.labels[position])

    def positions(self, labels: Iterable[Hashable], argument: str) -> Positions:
        wanted = labels if isinstance(labels, pd.Index) else pd.Index(list(labels), tupleize_cols=False)
        known = pd.RangeIndex(self.count) if self.labels is None else self.labels
        if wanted.equals(known):
            return np.arange(self.count)
        unique(wanted, argument)
        if wanted.dtype == known.dtype == "str" and (found := known.get_indexer(wanted)).min(initial=0) >= 0:
            return found
        position_of = {label: position for position, label in enumerate(known)}
        unknown = [shown(label) for label in wanted if label not in position_of]
        if unknown:
            cure = (
                f"The data has no labels: use positions 0 to {self.count - 1}, or pass it as a DataFrame."
                if self.labels is None
                else f"Use the data's labels: {listed([shown(label) for label in known], 8)}."
            )
            raise DataError(f"{argument} names {listed(unknown)}, not among the assets. {cure}")
        return np.array([position_of[label] for label in wanted], dtype=np.intp)

    def order(self, labels: Iterable[Hashable], argument: str) -> Positions:
        """Where each asset stands among `labels`, which must name them all."""
        positions = self.positions(labels, argument)
        if len(positions) < self.count:
            missing = [self.name(j) for j in np.setdiff1d(np.arange(self.count), positions)]
            raise DataError(
                f"{argument} has no value for {listed(missing)}. Give every asset one, even if it is 0."
            )
        return np.argsort(positions)

    def reordering(self, given: "Assets", argument: str) -> Positions | None:
        """The `order` of another table's columns, or None if they stand in this order already."""
        if given.labels is None:
            if given.count != self.count:
                raise DataError(f"{argument} has {given.count} columns for {self.count} assets. Match them.")
            return None
        order = self.order(given.labels, argument)
        return None if (order == np.arange(self.count)).all() else order

    def vector(self, given: Any, argument: str) -> Array:
        """A new array of one finite value per asset: matched by label if it has labels, else by position."""
        if isinstance(given, ByLabel):
            values = given.array[self.order(given.labels, argument)]
        elif isinstance(given, ByPosition):
            values = given.array.copy()
        elif isinstance(given, pd.Series):
            values = numbers(given.to_numpy(), argument)[self.order(given.index, argument)]
        elif isinstance(given, Mapping):
            values = numbers(list(given.values()), argument)[self.order(given, argument)]
        elif isinstance(given, pd.DataFrame):
            raise DataError(f"{argument} must be one value per asset, not a table. Pass one row of it.")
        else:
            values = numbers(given, argument).copy()
        if values.shape != (self.count,):
            raise DataError(
                f"{argument} must be one value for each of {self.count} assets; got shape {values.shape}."
            )
        if not ranges.within(values[None], -LARGEST, LARGEST):
            j = int((np.abs(values) <= LARGEST).argmin())
            raise DataError(f"{argument} holds {values[j]} for {self.name(j)}. Give it a finite value.")
        return values

    def spread(self, given: PerAsset, argument: str) -> Array:
        """A `per_asset` value as an array, with NaN for each asset that a mapping leaves out."""
        values = np.full(self.count, np.nan)
        if isinstance(given, ByLabel):
            values[self.positions(given.labels, argument)] = given.array
        elif isinstance(given, dict):
            values[self.positions(given, argument)] = list(given.values())
        elif isinstance(given, tuple) and len(given) != self.count:
            raise DataError(f"{argument} has {len(given)} values for {self.count} assets. Give one for each.")
        else:
            values[:] = getattr(given, "array", given)
        return values

    def sparse(self, given: PerAsset, argument: str) -> Array:
        """A `per_asset` value as an array, with 0 for each asset that a mapping leaves out."""
        values = self.spread(given, argument)
        values[np.isnan(values)] = 0.0
        return values

    def held(self, holdings: Any) -> Array:
        if (
            type(holdings) is np.ndarray
            and (values := _floats(holdings)) is not None
            and len(values) == self.count
        ):
            return values
        return self.sparse(per_asset(holdings, "holdings"), "holdings")

    def benchmark(self, given: PerAsset, argument: str) -> Array:
        """As `sparse`, for a portfolio. The assets that are here share the weight of any that are not."""
        return self.sparse(given, argument)

    def complete(self, given: PerAsset, argument: str) -> Array:
        """A `per_asset` value as an array. A mapping must name every asset."""
        return np.full(self.count, given) if isinstance(given, float) else self.vector(given, argument)

    def covers(self, given: PerAsset, argument: str) -> bool:
        """Whether every asset that has a value other than 0 is here."""
        return True

    def wrap_square(self, values: Array) -> Any:
        labels = self.labels
        return values if labels is None else pd.DataFrame(values, index=labels, columns=labels, copy=False)

    def wrap(self, values: Array) -> Any:
        return values if self.labels is None else pd.Series(values, index=self.labels, copy=False)


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Subset(Assets):
    """The assets `kept` of a `whole`. What is given for the others is ignored. Positions become labels."""

    whole: Assets
    kept: Positions

    @classmethod
    def of(cls, whole: Assets, kept: Positions) -> "Subset":
        return cls(
            len(kept), pd.Index(kept) if whole.labels is None else whole.labels[kept], whole=whole, kept=kept
        )

    def name(self, position: int) -> str:
        return self.whole.name(int(self.kept[position]))

    def _subset_positions(self, labels: Iterable[Hashable], argument: str) -> Positions:
        positions = np.full(self.whole.count, -1)
        positions[self.kept] = np.arange(self.count)
        return positions[self.whole.positions(labels, argument)]

    def positions(self, labels: Iterable[Hashable], argument: str) -> Positions:
        positions = self._subset_positions(labels, argument)
        return np.asarray(positions[positions >= 0])

    def order(self, labels: Iterable[Hashable], argument: str) -> Positions:
        named = labels if isinstance(labels, pd.Index) else pd.Index(list(labels), tupleize_cols=False)
        present = np.flatnonzero(self._subset_positions(named, argument) >= 0)
        return present[Assets.order(self, named[present], argument)]

    def reordering(self, given: Assets, argument: str) -> Positions | None:
        if given.count == self.count:
            return Assets.reordering(self, given, argument)
        if given.labels is not None:
            return self.order(given.labels, argument)
        self.whole.reordering(given, argument)
        return self.kept

    def vector(self, given: Any, argument: str) -> Array:
        if not isinstance(given, pd.Series | pd.DataFrame | Mapping):
            given = numbers(given.array if isinstance(given, ByPosition) else given, argument)
            given = given[self.kept] if given.shape == (self.whole.count,) else given
        return Assets.vector(self, given, argument)

    def spread(self, given: PerAsset, argument: str) -> Array:
        if isinstance(given, tuple) and len(given) == self.count:
            return np.array(given)
        return self.whole.spread(given, argument)[self.kept]

    def benchmark(self, given: PerAsset, argument: str) -> Array:
        weights, everywhere = self.sparse(given, argument), self.whole.sparse(given, argument)
        for side in (np.greater, np.less):  # apart, so that a neutral benchmark stays so
            if (here := side(weights, 0.0)).any():
                weights[here] *= everywhere[side(everywhere, 0.0)].sum() / weights[here].sum()
        return weights

    def covers(self, given: PerAsset, argument: str) -> bool:
        return not np.delete(self.whole.sparse(given, argument), self.kept).any()

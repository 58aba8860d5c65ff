"""A buffer of returns that grows during a run. Rows keep their numbers when old ones are dropped."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.tables import Table
from fastport.forecasts.distributions import Sample

RowLabels = Callable[[int, int], pd.Index | None]


class ReturnBuffer:
    """`labels` gives the index of the rows from a start to a stop. A row is never written twice."""

    def __init__(self, values: Array, assets: Assets, flat: bool, labels: RowLabels) -> None:
        self.assets, self.flat, self.labels, self.stop = assets, flat, labels, len(values)
        self._values, self._origin = values, 0
        self._samples: list[Sample] = []

    @classmethod
    def of(cls, table: Table) -> "ReturnBuffer":
        index = table.index
        return cls(table.values, table.assets, table.flat, lambda a, b: None if index is None else index[a:b])

    def values(self, start: int, stop: int) -> Array:
        assert self._origin <= start <= stop <= self.stop
        return self._values[start - self._origin : stop - self._origin]

    def rows(self, start: int, stop: int) -> Table:
        return Table(self.values(start, stop), self.labels(start, stop), self.assets, self.flat)

    def where(self, row: int) -> str:
        one = self.rows(row, row + 1)
        return f"row {row}" if one.index is None else one.where(0)

    def sample(self, size: int, growing: bool = False) -> Sample:
        """A window on the first rows, which can move on to any that arrive."""
        self._samples.append(Sample(self._values, size, growing))
        return self._samples[-1]

    def forget_samples(self) -> None:
        self._samples = []

    def extend(self, values: Array, needed: int) -> None:
        """The rows before `needed` may be dropped, unless a window is on them."""
        if self.stop + len(values) - self._origin > len(self._values):
            needed = max(min(needed, self.stop, *(sample.first for sample in self._samples)), self._origin)
            kept = self.values(needed, self.stop)
            self._values = np.empty((2 * len(kept) + len(values) + 16, self.assets.count))
            self._values[: len(kept)], self._origin = kept, needed
            for sample in self._samples:
                sample.rebase(self._values, needed)
        self._values[self.stop - self._origin : self.stop + len(values) - self._origin] = values
        self.stop += len(values)

"""Finding the columns of a table that can be fitted, and standardising them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastport._kernels import ranges, units
from fastport.core.checks import LARGEST, Array, Positions
from fastport.core.tables import Table
from fastport.models.volatility.clock import Clock

# Variation below this share of the level is rounding, as in the returns of a price that grows steadily.
ROUNDING = 1e-10


@dataclass(frozen=True, slots=True, eq=False)
class Screened:
    """`series` has a row per asset: its returns over the clock's factor, less `centre`, over `scale`.

    Each runs from its entry in `firsts`. An asset that `errors` names, by position, has a scale of NaN.
    """

    series: Array
    firsts: Positions
    centre: Array
    scale: Array
    clock: Clock | None
    errors: dict[int, str]

    def groups(self) -> list[tuple[int, Positions]]:
        """The assets that can be fitted, by their first row."""
        if not self.errors and not np.count_nonzero(self.firsts):
            return [(0, np.arange(len(self.firsts)))]
        usable = ~np.isnan(self.scale)
        firsts = np.unique(self.firsts[usable]).tolist()
        return [(first, np.flatnonzero(usable & (self.firsts == first))) for first in firsts]

    def part(self, first: int, rows: Positions) -> Array:
        """Of rising `rows`, and contiguous. It is a copy unless it is the whole."""
        return self.series[rows, first:] if first or len(rows) < len(self.series) else self.series

    def log_unit(self, table: Table, skips: int | Positions) -> Array:
        """What the standard unit adds to the log-likelihood of the rows from ``firsts + skips`` on."""
        begins, length = self.firsts + skips, self.series.shape[1]
        total: Array = (length - begins) * np.log(self.scale)
        if self.clock is not None:
            counted = np.arange(length) >= begins[:, None]
            total += np.log(np.where(counted, self.clock.read(table.rows(0, length))[0], 1.0)).sum(axis=1)
        return total

    def without(self, errors: dict[int, str]) -> Self:
        """With more assets that cannot be fitted."""
        scale = self.scale.copy()
        scale[list(errors)] = np.nan
        return replace(self, scale=scale, errors=dict(sorted((self.errors | errors).items())))

    def take(self, positions: Positions) -> Self:
        errors = {new: self.errors[old] for new, old in enumerate(positions.tolist()) if old in self.errors}
        arrays = (
            self.series[positions],
            self.firsts[positions],
            self.centre[positions],
            self.scale[positions],
        )
        return type(self)(*arrays, self.clock and self.clock.take(positions), errors)


def subject(table: Table, column: int) -> str:
    """How a message begins that is about one column."""
    labels = table.assets.labels
    return "returns" if table.flat and (labels is None or labels[0] is None) else table.assets.name(column)


def screened(table: Table, least_rows: int, demean: bool, time_of_day: bool) -> Screened:
    series, length = np.array(table.values.T, order="C"), len(table.values)
    firsts, errors = np.zeros(len(series), dtype=np.intp), dict[int, str]()
    if not ranges.within(series, -LARGEST, LARGEST):
        for column, values in enumerate(series):
            firsts[column] = first = int(np.isnan(values).argmin())
            if problem := _problem(table, column, first):
                errors[column], values[:] = problem, np.nan
    starts = firsts.tolist()
    for column in range(len(series)) if length - max(starts) < least_rows else ():
        if (count := length - firsts[column]) < least_rows:
            errors.setdefault(column, f"has {count} rows, and this model needs {least_rows}. Pass more.")

    clock = None
    if time_of_day and len(errors) < len(series):
        clock = Clock.of(table, series)
        for column, slot in np.argwhere(clock.profile < ROUNDING).tolist():
            problem = f"never moves at {clock.index()[slot]}. Drop the rows at that time, or use longer bars."
            errors.setdefault(column, problem)
            clock.profile[column, slot] = np.nan
        series /= clock.read(table)[0]

    centre, spread, level = units.standardize(series, starts, demean, ROUNDING, 1.0 / LARGEST)
    for column in level:
        errors.setdefault(column, "does not vary, so it has no volatility to model. Drop it.")
    if errors:
        spread[list(errors)] = series[list(errors)] = np.nan
        errors = {column: f"{subject(table, column)} {errors[column]}" for column in sorted(errors)}
    return Screened(series, firsts, centre, spread, clock, errors)


def _problem(table: Table, column: int, first: int) -> str | None:
    values = table.values[first:, column]
    usable = np.abs(values) <= LARGEST
    if usable.all():
        return None
    row = int(usable.argmin())
    if np.isnan(values).all():
        return "holds nothing but NaN. Drop it."
    if np.isnan(values[row]):
        return (
            f"has a gap at {table.where(first + row)} ({np.isnan(values).sum()} in all), and a gap is not a "
            "zero. Drop those rows with dropna(), or fill them by a rule of your own."
        )
    return f"holds {values[row]:g} at {table.where(first + row)}. Correct or drop that row."

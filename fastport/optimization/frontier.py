"""The least risk at each expected return."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from numbers import Number
from typing import Any, Literal

import numpy as np
import pandas as pd

from fastport.core.checks import Array, real, shown, whole
from fastport.core.errors import DataError
from fastport.core.markup import html_table
from fastport.modeling.limits import Constraint
from fastport.optimization.constraints import VolatilityTarget
from fastport.optimization.objectives import MinRisk
from fastport.optimization.optimum import optimum_of, prepared
from fastport.optimization.result import Optimum
from fastport.optimization.settings import TIME_LIMIT, Settings
from fastport.optimization.uncertainty import Uncertainty
from fastport.risk.estimator import Diagnostics
from fastport.risk.measure import Minimisable
from fastport.solvers.checked import SolverName

MOST_POINTS = 10_000


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Frontier:
    """The answer of `frontier`: a sequence of `Optimum`, and their figures with a row for each."""

    points: tuple[Optimum, ...]

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[Optimum]:
        return iter(self.points)

    def __getitem__(self, position: int) -> Optimum:
        return self.points[position]

    @property
    def risk(self) -> Array:
        return np.array([point.risk for point in self.points])

    @property
    def expected_return(self) -> Array:
        return np.array([point.expected_return for point in self.points])

    @property
    def weights(self) -> Any:
        """A DataFrame, or an array if the forecast had no labels."""
        values, first = np.array([point.weights for point in self.points]), self.points[0].weights
        return pd.DataFrame(values, columns=first.index) if isinstance(first, pd.Series) else values

    def plot(self, kind: Literal["curve", "weights"] = "curve", *, ax: Any = None, label: Any = None) -> Any:
        """Draw on matplotlib axes, and return them. A `label` names the curve in a legend."""
        from fastport.reporting.frontiers import draw_frontier

        return draw_frontier(self, kind, ax, label)

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame({"risk": self.risk, "expected_return": self.expected_return})

    def _repr_html_(self) -> str:
        return html_table(self, pd.concat([self._table(), pd.DataFrame(self.weights)], axis=1))

    def __repr__(self) -> str:
        table = self._table().to_string(max_rows=20, float_format="{:.6g}".format)
        return f"Frontier({len(self)} points)\n{table}"


def checked_points(points: Any) -> tuple[list[float] | None, int]:
    """The floors, if they are given, and their number."""
    if isinstance(points, Number | str) or not isinstance(points, Iterable):
        floors, count = None, whole(points, "points", least=2, of="portfolios")
    else:
        floors = [real(floor, "Each of points") for floor in points]
        count = len(floors)
    if not 0 < count <= MOST_POINTS:
        raise DataError(f"points must give from 1 to {MOST_POINTS:,} portfolios; got {shown(points)}.")
    return floors, count


def frontier(
    forecast: Any,
    risk: Minimisable,
    *,
    points: int | Iterable[float] = 20,
    constraints: Constraint | Iterable[Constraint] | None = None,
    holdings: Any = None,
    costs: Any = None,
    uncertainty: Uncertainty | None = None,
    solver: SolverName = "auto",
    seed: int | None = 0,
    time_limit: float = TIME_LIMIT,
) -> Frontier:
    """`MinRisk` at several floors on the expected return, each started from the last.

    `points` is the number of floors, evenly spaced from the return of the least risk to the greatest
    return; or the floors themselves. The other arguments are those of `optimize`.
    """
    settings = Settings(MinRisk(risk), constraints, costs, uncertainty, solver, seed, time_limit)
    if any(isinstance(rule, VolatilityTarget) for rule in settings.constraints):
        raise DataError("VolatilityTarget would scale every point to the same risk. Drop it from a frontier.")
    floors, count = checked_points(points)
    optimizer, inputs = prepared(forecast, settings, holdings)
    answers, diagnostics = optimizer.frontier(inputs, floors, count), Diagnostics()
    found = Frontier(tuple(optimum_of(optimizer, inputs, answer, diagnostics) for _, answer in answers))
    diagnostics.report()
    return found

"""Each tree's decision, judged on every other tree (Cho, 2008)."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from fastport.core.checks import shown
from fastport.core.errors import DataError, InfeasibleError
from fastport.forecasts.distributions import members_of
from fastport.forecasts.forecast import WorstCase
from fastport.modeling.limits import Constraint
from fastport.optimization.frontier import checked_points
from fastport.optimization.multistage.planner import Planner
from fastport.optimization.objectives import MinRisk, Objective
from fastport.optimization.optimum import unpacked
from fastport.optimization.settings import Settings
from fastport.solvers.checked import SolverName

ALL = "worst_case"
COLUMNS = ["risk", "expected_return", "objective", "met"]


def cross_evaluate(
    trees: Any,
    objective: Objective,
    *,
    points: int | Iterable[float] | None = None,
    constraints: Constraint | Iterable[Constraint] | None = None,
    holdings: Any = None,
    costs: Any = None,
    solver: SolverName = "auto",
    seed: int | None = 0,
) -> pd.DataFrame:
    """How today's best weights for each tree fare on each tree, where the later trades are chosen anew.

    Parameters
    ----------
    trees : WorstCase, list, or mapping of names to trees
    objective, constraints, holdings, costs, solver, seed
        As for `optimize`.
    points : optional
        As for `frontier`, to judge each tree's whole frontier. The objective is then a `MinRisk`.

    Returns
    -------
    DataFrame
        A row for each ``decision``, ``point`` if there are any, and ``tree``. The last decision is that for
        all the trees, ``"worst_case"``. Where ``met`` is False the floor or the cap is out of reach, and the
        figures come as near to it as they can; or they are NaN, if the constraints cannot be kept.
    """
    settings = Settings(objective, constraints, costs, None, solver, seed)
    if points is not None and not (isinstance(objective, MinRisk) and objective.min_return is None):
        raise DataError(
            f"points sets the floors of a MinRisk that has none; got {shown(objective)}. Drop one."
        )
    floors, count = (None, 1) if points is None else checked_points(points)
    named = isinstance(trees, Mapping)
    rivals = trees if isinstance(trees, WorstCase) else WorstCase(list(trees.values()) if named else trees)
    names = list(trees) if named else list(range(len(rivals.forecasts)))
    if len(names) != len(rivals.forecasts) or ALL in names:
        raise DataError(f"Each name in trees must stand for one tree, and none may be {ALL!r}. Rename them.")
    forecast, assets, held = unpacked(rivals, holdings)
    planner = Planner(settings, assets)
    each, rows = [planner.inputs(one, held) for one in members_of(forecast)], []
    for source in [*each, planner.inputs(forecast, held)]:
        decided: Any = (
            [(None, planner.solve(source))] if points is None else planner.frontier(source, floors, count)
        )
        for floor, plan in decided:
            for inputs in each:
                try:
                    judged, met = (plan, True) if inputs is source else planner.judge(inputs, plan, floor)
                    rows.append((*judged.figures, met))
                except InfeasibleError:
                    rows.append((math.nan, math.nan, math.nan, False))
    levels = [pd.Index(level, tupleize_cols=False) for level in ([*names, ALL], range(count), names)]
    codes = pd.MultiIndex.from_product([range(len(level)) for level in levels]).codes
    index = pd.MultiIndex(levels, codes, names=["decision", "point", "tree"])  # type: ignore[arg-type]
    return pd.DataFrame(rows, index.droplevel("point") if points is None else index, COLUMNS)

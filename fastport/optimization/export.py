"""A linear or quadratic problem as an MPS file, for any other solver."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastport.core.checks import shown
from fastport.core.errors import DataError
from fastport.core.writing import replacing
from fastport.optimization.constraints import Constraint, VolatilityTarget
from fastport.optimization.mean_risk import Targets
from fastport.optimization.multistage.terms import require_one_period
from fastport.optimization.objectives import Objective
from fastport.optimization.optimizer import Optimizer
from fastport.optimization.optimum import unpacked
from fastport.optimization.settings import Settings
from fastport.optimization.uncertainty import Uncertainty

FORMAT_VERSION = 1


def write_mps(
    path: str | os.PathLike[str],
    forecast: Any,
    objective: Objective,
    *,
    constraints: Constraint | Iterable[Constraint] | None = None,
    holdings: Any = None,
    costs: Any = None,
    uncertainty: Uncertainty | None = None,
) -> float:
    """Write the problem that `optimize` would solve, and return the factor of its objective.

    The file minimises, in numbers of order one. Its optimum times the factor is the risk (a volatility's
    square), or minus the return or the utility. Columns ``w0, w1, ...`` are the weights, over the unit that
    the first lines state; that is 1 for a budget of 1. A file that exists is replaced whole, or not at all.
    """
    from fastport.solvers import highs
    from fastport.solvers.extended_form import extended_form

    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be a file name, as 'problem.mps'; got {shown(path)}.")
    settings = Settings(objective, constraints, costs, uncertainty)
    distribution, assets, held = unpacked(forecast, holdings)
    require_one_period(distribution, settings, "write_mps")
    optimizer = Optimizer(settings, assets)
    inputs = optimizer.inputs(distribution, held)
    method, rules, assembled = optimizer.method, optimizer.rules, optimizer.assembled
    if not isinstance(method, Targets) or any(isinstance(r, VolatilityTarget) for r in settings.constraints):
        raise DataError("Only MinRisk, MaxReturn and MaxUtility are one program, without a VolatilityTarget.")
    kept = None if settings.costs is not None and settings.costs.from_budget else 1.0
    problem, book = assembled.problem(method.goal(inputs), inputs, rules.even, kept)
    if problem.curves:
        raise DataError(
            "An MPS file holds a linear or quadratic program, and this problem is neither. Use linear "
            "measures, or a variance in the objective alone."
        )
    if len(problem.integers) and not np.isfinite([book.least, book.most]).all():
        raise DataError("Whole-number limits need a finite range for each weight. Give finite Bounds.")
    extended = extended_form(problem)
    extended = extended._replace(level=extended.level + problem.level / problem.scale)
    names = [f"w{j}" for j in range(book.n)]
    header = [f"fastport problem, format {FORMAT_VERSION}", f"objective factor {problem.scale!r}"]
    header += [f"weight unit {rules.unit!r}", *(f"w{j} {rules.assets.name(j)!a}" for j in range(book.n))]
    with replacing(path, "problem.mps") as draft:
        highs.write_mps(extended, problem.integers, names, draft)
        draft.write_bytes("".join(f"* {line}\n" for line in header).encode() + draft.read_bytes())
    return problem.scale

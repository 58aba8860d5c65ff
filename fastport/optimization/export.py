"""A linear or quadratic problem for any other solver: as CVXOPT's matrices, or as an MPS file."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array, Positions, numbers, shown
from fastport.core.errors import DataError
from fastport.core.writing import replacing
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.limits import Constraint
from fastport.modeling.portfolio import PortfolioVariables
from fastport.modeling.terms import Polyhedron
from fastport.optimization.conflicts import linear_conflict
from fastport.optimization.general import Minimizer
from fastport.optimization.multistage.planner import Planner
from fastport.optimization.multistage.variables import TreeInputs
from fastport.optimization.objectives import MeanRisk, Objective, RiskLevel
from fastport.optimization.optimizer import Optimizer
from fastport.optimization.optimum import prepared
from fastport.optimization.settings import Settings
from fastport.optimization.uncertainty import Uncertainty
from fastport.solvers.program import SparseProgram

FORMAT_VERSION = 1


class Exported(NamedTuple):
    """The loss is `scale` times the program's. Today's amounts are `unit` times ``x[columns]``.

    Today's wealth is ``wealth[0] + wealth[1] * x[wealth[2]]``. `rows` are the names of the first rows.
    """

    program: SparseProgram
    integers: Positions
    scale: float
    columns: Positions
    unit: float
    wealth: tuple[float, float, int]
    rows: list[str]


def row_names(portfolio: PortfolioVariables, objective: Any) -> list[str]:
    """The constraint that each row is for; or "" if it defines a variable."""
    constraints, names = portfolio.constraints, []
    kinds = [
        one.source.kind()
        for one, span in zip(constraints.limits, constraints.spans, strict=True)
        for _ in range(span.start, span.stop)
    ]
    kinds.append(objective.limit(0.0).source.kind() if isinstance(objective, MeanRisk) else "")
    for rows in portfolio.builder.rows:
        own = [""] if rows.name is None else [kinds[k] for k in rows.name.positions.tolist()]
        names += own * (rows.form.constants.size // len(own))
    return names


def exported(solver: Optimizer | Planner, inputs: Any, what: str) -> Exported:
    objective, terms = solver.objective, solver.settings.terms()
    if not isinstance(objective, MeanRisk) or "fixed mix" in terms or "volatility target" in terms:
        raise DataError(
            "Only MinRisk, MaxReturn and MaxUtility are one program, without a VolatilityTarget or a "
            "FixedMix. Use one of them, or fp.optimize."
        )
    if isinstance(solver.given, RiskLevel):
        solver.solve(inputs)  # which explains why the frontier lacks an end
    aimed = inputs._replace(target=solver.target(inputs))
    if isinstance(solver, Planner):
        found, burns, cure = _of_tree(solver, aimed), solver.may_burn(objective), "a higher min_return"
    else:
        found, burns, cure = _of_period(solver, aimed), inputs.from_budget, "from_budget=False"
    if found is None:
        raise DataError(
            f"{what} holds a linear or quadratic program, and this problem is neither as formulated. Use "
            "historical CVaR, MAD or WorstLoss; or a Variance in the objective alone, without rivals."
        )
    if burns and math.isnan(solver.solve(inputs).gap):
        raise DataError(
            f"As one program, {objective!r} would shed wealth by paying for trades that it never makes, so "
            f"fp.optimize solves a run of them. Use CVaR, or {cure}, or drop the costs."
        )
    return found


def _of_period(optimizer: Optimizer, inputs: DecisionInputs) -> Exported | None:
    from fastport.solvers.extended_form import extended_form
    from fastport.solvers.standard_form import independent

    objective, constraints, n = optimizer.objective, inputs.constraints, optimizer.assets.count
    kept = None if inputs.from_budget else 1.0
    minimizer = Minimizer(objective.formulate, optimizer.settings)
    problem, _ = minimizer.problem(inputs._replace(kept=kept))
    if problem.curves:
        return None
    if len(problem.integers) and constraints.furthest == np.inf:
        raise DataError("Whole-number limits need a finite range for each weight. Give finite Bounds.")
    if linear_conflict(constraints) is None:
        problem = problem._replace(
            program=problem.program._replace(limits=independent(problem.program.limits))
        )
    program = extended_form(problem).sparse()
    program = program._replace(level=program.level + problem.level / problem.scale)
    names = row_names(minimizer.portfolio, objective)
    wealth = (1.0, 0.0, 0) if kept else (0.0, 1.0, n)
    return Exported(program, problem.integers, problem.scale, np.arange(n), constraints.unit, wealth, names)


def _of_tree(planner: Planner, inputs: TreeInputs) -> Exported | None:
    problem = planner.problem(inputs, planner.objective)
    lowering, portfolio = problem.lowering, problem.portfolio
    if lowering.program.n_curved or (lowering.program.shapes[:, 3] != 2.0).any():
        return None
    program = lowering.program.sparse()
    program = program._replace(level=program.level + lowering.level / lowering.scale)
    if linear_conflict(inputs.constraints) is None:
        _join_equalities(program.limits, portfolio, lowering.order)
    today, wealth = portfolio.weights[0].keys[:, 0], (1.0, portfolio.unit, portfolio.wealth[0].keys.item())
    names = np.array(row_names(portfolio, planner.objective))[lowering.order].tolist()
    return Exported(program, np.zeros(0, np.intp), lowering.scale, today, 1.0, wealth, names)


def _join_equalities(limits: Polyhedron, portfolio: PortfolioVariables, order: Positions) -> None:
    """A tree states equal ends as two inequalities, which leave no interior. Keep one equality, or none."""
    from fastport.solvers.standard_form import StandardRows

    constraints, labels = portfolio.constraints, np.full(len(order), -1.0)
    for name, own, _ in portfolio.names().split(labels):
        own[:] = 2 * name.positions + name.side
    positions, sides = np.divmod(labels[order].astype(np.intp), 2)
    matrix = np.vstack([np.eye(portfolio.n), constraints.matrix])
    fixed = np.flatnonzero(np.equal(*constraints.ends[:, : len(matrix)]))
    stated = np.intersect1d(positions, np.append(fixed, positions[limits.row_lower > -np.inf]))
    stated, free = stated[stated >= 0], np.full(portfolio.n, np.inf)
    kept = stated[StandardRows(Polyhedron(-free, free, matrix[stated], *np.zeros((2, len(stated))))).equal]
    joined, equal = np.isin(positions, stated), np.isin(positions, kept) & (sides == 1)
    limits.row_lower[joined] = np.where(equal, limits.row_upper, -np.inf)[joined]
    limits.row_upper[joined & ~equal] = np.inf


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class CvxoptForm:
    """The answer of `Formulation.to_cvxopt`.

    Attributes
    ----------
    arguments : dict
        CVXOPT's matrices: ``c, G, h, A, b`` for ``cvxopt.solvers.lp``, or ``P, q, G, h, A, b`` for ``qp``.
    factor, offset : float
        ``factor * (solution["primal objective"] + offset)`` is the risk (a volatility's square), or minus the
        return or the utility; plus any cost aversion's and `Soft` rule's charge.

    Examples
    --------
    >>> import fastport as fp, cvxopt.solvers
    >>> forecast = fp.Moments([0.0, 0.0], [[0.01, 0.0], [0.0, 0.04]])
    >>> form = fp.formulate(forecast, fp.MinRisk(fp.Variance())).to_cvxopt()
    >>> solution = cvxopt.solvers.qp(**form.arguments, options={"show_progress": False})
    >>> form.weights(solution["x"]).round(3).tolist()
    [0.8, 0.2]
    """

    arguments: dict[str, Any]
    factor: float
    offset: float
    _layout: tuple[Assets, Positions, float, tuple[float, float, int]] = field(repr=False)

    def weights(self, x: Any) -> Any:
        """Today's weights at a solution's ``"x"``: a Series, or an array if the forecast had no labels."""
        (assets, columns, unit, (level, slope, column)), size = self._layout, self.arguments["G"].size[1]
        point: Array = np.zeros(0) if x is None else numbers(x, "x").ravel()
        if len(point) != size or not np.isfinite(point).all() or not level + slope * point[column] > 0.0:
            raise DataError(f"x must be the {size:,} finite values of a solution. Check its status.")
        return assets.wrap(point[columns] * (unit / (level + slope * point[column])))

    def __repr__(self) -> str:
        (rows, count), kind = self.arguments["G"].size, "QP" if "P" in self.arguments else "LP"
        equal = self.arguments["A"].size[0]
        return f"CvxoptForm({kind}: {count:,} variables, {rows:,} inequalities, {equal:,} equalities)"


def cvxopt_form(found: Exported, assets: Assets) -> CvxoptForm:
    from fastport.solvers.interior import arguments

    if len(found.integers):
        raise DataError("The problem needs whole numbers, which CVXOPT lacks. Use fp.write_mps.")
    matrices, offset = arguments(found.program)
    return CvxoptForm(matrices, found.scale, offset, (assets, *found[3:6]))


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
    square), or minus the return or the utility. Columns ``w0, w1, ...`` are the amounts held today, over the
    unit that the first lines state; that is 1 for a budget of 1, and on a tree. A row's name ends in that of
    its constraint. A file that exists is replaced whole, or not at all.
    """
    from fastport.solvers import highs

    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be a file name, as 'problem.mps'; got {shown(path)}.")
    solver, inputs = prepared(forecast, Settings(objective, constraints, costs, uncertainty), holdings)
    found, assets = exported(solver, inputs, "An MPS file"), solver.assets
    columns = {column: f"w{j}" for j, column in enumerate(found.columns.tolist())}
    header = [f"fastport problem, format {FORMAT_VERSION}", f"objective factor {found.scale!r}"]
    header += [f"weight unit {found.unit!r}", *(f"w{j} {assets.name(j)!a}" for j in range(assets.count))]
    with replacing(path, "problem.mps") as draft:
        highs.write_mps(
            found.program, found.integers, columns, [name and f"_{name}" for name in found.rows], draft
        )
        draft.write_bytes("".join(f"* {line}\n" for line in header).encode() + draft.read_bytes())
    return found.scale

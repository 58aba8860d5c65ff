"""One convex program of a decision on a tree, which can be solved again for another floor or other costs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastport.core.checks import Array
from fastport.core.errors import InfeasibleError, SolverError
from fastport.modeling.limits import Constraint
from fastport.modeling.portfolio import TARGET
from fastport.optimization.conflicts import verdict
from fastport.optimization.multistage.variables import TreeInputs, TreeVariables
from fastport.optimization.objectives import MeanRisk, MinRisk
from fastport.solvers.checked import SolverName
from fastport.solvers.tree_solver import TreeSolution, TreeSolver
from fastport.solvers.trees.lowering import TreeLowering


class TreeProblem:
    def __init__(self, objective: MeanRisk, inputs: TreeInputs, solver: SolverName) -> None:
        self.objective, self.portfolio = objective, (portfolio := TreeVariables(inputs))
        loss = objective.formulate(portfolio)
        self.lowering = TreeLowering(portfolio.builder, loss, portfolio.parents, portfolio.masses)
        self._solver, self._names = TreeSolver(self.lowering.program, solver), portfolio.names()

    def update(self, objective: MeanRisk, inputs: TreeInputs) -> bool:
        """Whether it now stands for these."""
        if same := objective is self.objective and self.portfolio.builder.update(inputs):
            self._solver.relevel(self.lowering.levels())
        return same

    def solve(self, diagnose: Callable[[], None]) -> TreeSolution:
        """A tail measure is blind to the good nodes, and the worst tree to the rest. There, gain the most."""
        portfolio, objective, found = self.portfolio, self.objective, self._solver.solve(diagnose)
        wanted, rivals = portfolio.builder.inputs.wanted, portfolio.rivals()
        tied = len(rivals) > 1
        if not tied and isinstance(objective, MinRisk) and objective.risk.shift_effect() != "ignored":
            named = self._names.split(self.lowering.duals(found.duals))
            floor = sum(own.item() for name, own, _ in named if name.positions is TARGET)
            tied = floor * portfolio.unit < 1e-4 * self.lowering.scale
        if not tied or wanted == "value":
            return found
        today = np.append(portfolio.weights[0].keys, portfolio.wealth[0].keys)
        if wanted == "weights" and self._solver.pins(found, today):
            return found
        slopes = (np.bincount(one.mean.keys, one.mean.values, len(found.x)) for one in rivals)
        return self._solver.preferring(found, np.asarray(sum(slopes)) / -len(rivals))

    def prices(self, found: TreeSolution, risk: float) -> Callable[[], Array]:
        """As `Decision.prices`. It does not keep the formulation."""
        inputs, names, duals = self.portfolio.builder.inputs, self._names, self.lowering.duals(found.duals)
        prices = partial(names.prices, inputs.constraints, inputs.target, found.x, duals)
        return lambda: prices() * names.slope(risk)


def require_feasible(objective: MeanRisk, inputs: TreeInputs) -> None:
    """Loosen every hard limit by the least that lets them all hold, and blame those with a multiplier."""
    constraints = inputs.constraints.without(lambda limit: limit.price)
    portfolio, forest = TreeVariables(inputs._replace(constraints=constraints)), inputs.forest
    objective.formulate(portfolio)
    builder, give = portfolio.builder, portfolio.builder.variable(start=1.0)
    for k, rows in enumerate(builder.rows):
        if rows.name is not None and not rows.equal:
            size = builder.size([rows.form]) if rows.nodes is None else 1.0
            builder.rows[k] = rows._replace(form=rows.form - give * size)
    portfolio.limit(-give, 0)
    lowering = TreeLowering(builder, give, portfolio.parents, portfolio.masses)
    try:
        found = TreeSolver(lowering.program, "auto").solve(_give_up)
    except SolverError:
        return
    if found.value <= 1e-9:
        return
    at_node, blamed = np.zeros(len(forest.traders)), list[Constraint]()
    nodes = (0 if one.nodes is None else one.nodes[:, 0] for one in builder.rows if one.name)
    named = portfolio.names().split(lowering.duals(found.duals))
    for (name, own, equal), where in zip(named, nodes, strict=True):
        at_node[where] += own.sum(axis=1).squeeze() * (not equal)
        for position in () if equal else name.positions[own.sum(axis=0) > 1e-5 / own.shape[1]]:
            limit = objective.limit(0.0) if position < 0 else constraints.limit_at(position)
            blamed += [one.source for one in (constraints.bounds if limit in constraints.bounds else [limit])]
    cure = "Loosen each by that much"
    cure += ", or lessen the cash flows out, which wealth may not cover" * bool(forest.flows.min() < 0.0)
    raise InfeasibleError(
        f"{verdict(blamed)} on the tree, above all at {forest.name(int(forest.traders[at_node.argmax()]))}: "
        f"the shortfall is {found.value:.6g}. {cure}."
    )


def _give_up() -> None:
    raise SolverError

"""Why no policy keeps the rules: which of them conflict, and at which node."""

import numpy as np

from fastport.core.errors import InfeasibleError, SolverError
from fastport.optimization.conflicts import verdict
from fastport.optimization.multistage.accounts import Accounts
from fastport.solvers.trees.sheet import PLAIN, Convex
from fastport.solvers.trees.solver import TreeSolver


def require_feasible(accounts: Accounts) -> None:
    """Loosen every rule by the least that lets them all hold, and blame those that have a multiplier."""
    sheet, forest = accounts.sheet.copy(), accounts.forest
    give = sheet.add(0, 1.0)
    sheet.loosen(give)
    sheet.limit(-give, 0, 1.0, kind=PLAIN)
    try:
        found = TreeSolver(sheet.program(Convex(give)), "auto").solve(_give_up)
    except SolverError:
        return
    if found.value <= 1e-9:
        return
    blocks, at_node = sheet.blocks(), np.zeros(len(forest.traders))
    blamed: list[object] = []
    duals = np.split(found.duals, np.cumsum([len(block.homes) for block in blocks])[:-1])
    for block, own in zip(blocks, duals, strict=True):
        if block.rule is not None and own.sum() > 1e-5:
            blamed += block.rule if isinstance(block.rule, tuple) else [block.rule]
            np.add.at(at_node, block.homes, own)
    node = int(forest.traders[at_node.argmax()])
    cure = "Loosen each by that much"
    cure += ", or lessen the cash flows out, which wealth may not cover" * bool(forest.flows.min() < 0.0)
    raise InfeasibleError(
        f"{verdict(list({id(rule): rule for rule in blamed}.values()))} on the tree, above all at "
        f"{forest.name(node)}: the shortfall is {found.value:.6g}. {cure}."
    )


def _give_up() -> None:
    raise SolverError

"""An optimum's limits: those that bind, with their shadow prices, and the soft ones that it breaches."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import Array
from fastport.modeling.limits import ConstraintSet, Limit

SIDES = ("lower", "upper")
LABELS: dict[str, type] = dict.fromkeys(("constraint", "name", "side"), object)
PRICES = LABELS | dict.fromkeys(("value", "lower", "upper", "price"), float)
BREACHES = LABELS | dict.fromkeys(("value", "limit", "size"), float)


def table(
    rows: list[tuple[Any, ...]], columns: dict[str, Any], index: pd.Index | None = None
) -> pd.DataFrame:
    return pd.DataFrame(rows, index, list(columns), object).astype(columns)


class LimitReport:
    """Makes both tables on first use, since that would take longer than a small solve.

    `own` is the objective's floor or cap. `prices` has a column for each end and one for that, or is a
    function that gives them. `values` gives a limit's value, with a row for each of a tree's `nodes`.
    """

    def __init__(
        self,
        constraints: ConstraintSet,
        own: Limit | None,
        prices: Callable[[], Array] | None,
        values: Callable[[Limit], Array],
        solver: str,
        nodes: Callable[[], pd.Index] | None = None,
    ) -> None:
        self._state: Any = constraints, own, prices, values, solver, nodes

    def __getstate__(self) -> dict[str, Any]:
        return {"_state": self.tables()}

    def tables(self) -> tuple[pd.DataFrame | None, pd.DataFrame]:
        if len(state := self._state) > 2:
            self._state = state = _tables(*state)
        return state  # type: ignore[no-any-return]


def _tables(
    constraints: ConstraintSet, own: Limit | None, prices: Any, values: Any, solver: str, nodes: Any
) -> tuple[pd.DataFrame | None, pd.DataFrame]:
    constraints, prices = constraints.including(own) if own else constraints, prices and prices()
    assets, tolerance = constraints.assets, 1e-5 if solver in ("cvxopt", "barrier") else 1e-7
    binding, breached, where = [], [], []
    for limit, span in constraints.active():
        found, ends, source = (
            values(limit) - limit.offset,
            constraints.ends[:, span] - limit.offset,
            limit.source,
        )
        names: list[Any] = [limit.name or repr(source)]
        if limit.by_asset:
            names = list(range(assets.count) if assets.labels is None else assets.labels)
        kind = getattr(source, "objective", source.kind())
        size = np.abs(1.0 if limit.coefficients is None else limit.coefficients).max() * constraints.unit
        noise = tolerance * np.abs(found).max() + 1e-10 if limit.on == "risk" else tolerance * size
        slacks = np.array([found - ends[0], ends[1] - found])
        for side, node, k in zip(*np.nonzero(slacks < -noise), strict=True) if limit.price else ():
            breached.append(
                (kind, names[k], SIDES[side], found[node, k], ends[side, k], -slacks[side, node, k])
            )
            where.append(node)
        if prices is not None:
            binds, worth = slacks.min(axis=1) <= noise, prices[:, span]
            for side, k in zip(*np.nonzero(binds), strict=True):
                both = binds[1 - side, k] and ends[0, k] == ends[1, k]
                if not both or worth[side, k] > tolerance * worth[1 - side, k] or (side and not worth[0, k]):
                    value = found[slacks[side, :, k].argmin(), k]
                    binding.append((kind, names[k], SIDES[side], value, *ends[:, k], worth[side, k]))
    index = None if nodes is None else nodes()[where]
    return None if prices is None else table(binding, PRICES), table(breached, BREACHES, index)

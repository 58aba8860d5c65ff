"""Simulated paths for building a tree, which start from a fit's last row or from an earlier node."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastport.core.checks import LARGEST, Array, numbers, require_room
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.models.simulation import Simulating
from fastport.scenarios.copula import CopulaFit
from fastport.scenarios.economy.fit import EconomyFit, State
from fastport.scenarios.generator import GeneratedFit
from fastport.scenarios.monte_carlo import Driven


class Drawn(NamedTuple):
    """Each path's return over a stage, and the state in which the k-th ends."""

    returns: Array
    state: Callable[[int], Any]


class Paths:
    """The state of a fit is the fit itself; but that of an economy is its `State`."""

    def __init__(self, fit: Any, generator: np.random.Generator) -> None:
        if isinstance(theirs := getattr(fit, "theirs", None), Simulating):
            if fit.assets.reordering(theirs.assets, "The model's fit") is not None:
                raise DataError("The model's fit has the assets in another order. Keep that of the returns.")
            fit = theirs
        self._fit, self._generator = fit, generator
        self.diagnostics: list[str] = []
        if not isinstance(fit, Simulating) and not hasattr(theirs, "simulate_paths"):
            raise DataError(
                "model must be one whose fit has simulate_paths, such as fp.Bootstrap() or fp.DCC(). For a "
                "model of moments, pass fp.MonteCarlo(model=...)."
            )

    def _each_block(self, fit: Any, take: Callable[[slice, Array], None], count: int, bars: int) -> None:
        seed = int(self._generator.integers(2**63))
        if isinstance(fit, Simulating):
            if not fit.compounds(None) or fit.unbounded:
                raise DataError("A tree compounds simple returns. Fit decimal ones, and leave compound=True.")
            clipped = fit.each_block(take, count, bars, True, seed, 1)
            self.diagnostics += [] if self.diagnostics else clipped
            return
        shape = count, bars, fit.assets.count
        require_room(count * bars * shape[2], "The paths", "Lower n_paths.")
        paths = numbers(fit.theirs.simulate_paths(count, bars, seed=seed), "The model's paths")
        if paths.shape != shape or not ((paths >= -1.0) & (paths <= LARGEST)).all():
            raise DataError(f"simulate_paths must give finite returns of at least -1, in the shape {shape}.")
        take(slice(0, count), paths.transpose(2, 0, 1))

    def whole(self, count: int, lengths: tuple[int, ...]) -> Array:
        """The return over each stage, of shape (stages, paths, assets)."""
        n_assets, firsts = self._fit.assets.count, np.cumsum([0, *lengths[:-1]])
        require_room(
            max(count * len(lengths), sum(lengths)) * n_assets, "The paths", "Lower n_paths or lengths."
        )
        totals = np.empty((len(lengths), count, n_assets))

        def take(rows: slice, paths: Array) -> None:
            totals[:, rows] = np.multiply.reduceat(1.0 + paths, firsts, axis=2).T - 1.0

        self._each_block(self._fit, take, count, sum(lengths))
        return _checked(totals)

    def root(self) -> Any:
        fit = self._fit
        if isinstance(fit, GeneratedFit) and fit.model.restates and _remembers(fit):
            raise DataError(
                "The model's mean, volatility and correlation are those of the next bar only, so later nodes "
                "cannot start afresh. Use paths='split'."
            )
        return fit.current_state(1) if isinstance(fit, EconomyFit) else fit

    def onward(self, state: Any, count: int, bars: int) -> Drawn:
        assets = self._fit.assets
        require_room(count * bars * assets.count, "The paths of a node", "Lower n_paths or lengths.")
        if isinstance(state, State):
            return self._of_economy(state, count, bars)
        paths = np.empty((assets.count, count, bars))

        def take(rows: slice, block: Array) -> None:
            paths[:, rows] = block

        def after(k: int) -> Any:
            rows = Table(np.ascontiguousarray(paths[:, k].T), None, assets, self._fit.flat)
            return state.update_table(rows) if _remembers(state) else state

        self._each_block(state, take, count, bars)
        with np.errstate(over="ignore"):
            return Drawn(_checked(np.ascontiguousarray((1.0 + paths).prod(axis=2).T - 1.0)), after)

    def _of_economy(self, state: State, count: int, bars: int) -> Drawn:
        pool, growth = self._fit.standardized_invariants(), np.ones((self._fit.assets.count, count))
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(bars):
                returns, state = self._fit.run_stage(
                    state, pool[self._generator.integers(len(pool), size=count)], 1
                )
                growth *= np.maximum(1.0 + returns, 0.0)
        return Drawn(_checked(np.ascontiguousarray(growth.T - 1.0)), state.of_path)


def _remembers(fit: Any) -> bool:
    """Whether its paths depend on the bars before them."""
    if isinstance(fit, CopulaFit):
        return fit.margins is not None
    if isinstance(fit, GeneratedFit):
        return isinstance(fit, EconomyFit) or isinstance(fit.model, Driven)
    return isinstance(fit, Simulating) or hasattr(fit.theirs, "update")


def _checked(totals: Array) -> Array:
    if not np.abs(totals).max() <= LARGEST:
        raise DataError("The simulated returns overflow when they are compounded. Shorten the lengths.")
    return totals

"""Trees whose every node matches moments (Tuovila, 2016)."""

import math
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from fastport.core.checks import Array, shown
from fastport.core.errors import DataError
from fastport.forecasts.forecast import table_of
from fastport.scenarios.economy.fit import EconomyFit
from fastport.scenarios.economy.model import Economy
from fastport.scenarios.matched import MomentMatching
from fastport.scenarios.trees.model import Family, Grower, TreeModel


@dataclass(frozen=True, repr=False)
class MatchedTree(TreeModel):
    """A tree in which each node's children have the model's four moments and correlations over the stage.

    Parameters
    ----------
    branching : list of whole numbers
        The children of a node at each stage, from the root.
    model : Economy or MomentMatching, optional
        In an economy the targets follow each node's rates and last surprise, and cash earns its short rate.
    lengths, rivals, arbitrage, cash_flows, seed
        As for `ClusteredTree`.
    """

    model: Any = field(default_factory=partial(MomentMatching, free_probabilities=True))

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.model, Economy | MomentMatching):
            raise DataError(
                f"model must be an fp.Economy or an fp.MomentMatching; got {shown(self.model)}. For any "
                "other, use fp.ClusteredTree."
            )
        if not self.model.compound or (isinstance(self.model, Economy) and self.model.restates):
            raise DataError(
                "A matched tree takes no compound=False, and no mean, volatility or correlation for an "
                "economy. Drop them."
            )

    def grower(self, fit: Any, generator: np.random.Generator) -> Grower:
        return _MatchedGrower(self, fit, int(generator.integers(2**62)))


class _MatchedGrower:
    """A node only shifts and scales the standardised invariants, so one search serves a whole stage."""

    def __init__(self, model: MatchedTree, fit: Any, seed: int) -> None:
        self._model, self._fit, self._seed = model, fit, seed
        self._points = cache(self._search)
        self.root = fit.current_state(model.lengths[0]) if isinstance(fit, EconomyFit) else None
        self.diagnostics: list[str] = []

    def _search(self, stage: int, attempt: int) -> tuple[Array, Array]:
        count, bars = self._model.branching[stage], self._model.lengths[stage]
        seed = self._seed + stage + attempt * len(self._model.branching)
        if self.root is not None:
            points, masses, diagnostics = self._fit.matched_invariants(count, bars, seed)
        else:
            found, diagnostics = self._fit.diagnosed_scenarios(count, bars, seed, None, 1)
            points, masses = table_of(found).values, np.asarray(found.probabilities)
        if not self.diagnostics:
            self.diagnostics += [
                f"At stage {stage + 1}, where n_scenarios is the branching: {one}" for one in diagnostics
            ]
        return points, masses

    def family(self, state: Any, stage: int, attempt: int) -> Family:
        (points, masses), fit, bars = self._points(stage, attempt), self._fit, self._model.lengths[stage]
        if state is None:
            return Family(points, masses, lambda _: None)
        returns, after = fit.checked_stage(state, points, bars)
        interest = math.expm1(math.log1p(fit.short_rate(state)) * bars / fit.periods_per_year)
        return Family(np.maximum(returns.T, -1.0), masses, after.of_path, interest)

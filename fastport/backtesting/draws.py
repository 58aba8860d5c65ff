"""Fresh scenarios or trees from a fit, at several sizes and seeds, for `scenario_quality`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastport.core.checks import require_room, whole
from fastport.forecasts.distributions import Distribution, Plain
from fastport.forecasts.forecast import unpack
from fastport.models.simulation import Simulating
from fastport.scenarios.trees.model import TreeFit, checked_branching
from fastport.scenarios.trees.paths import Paths

REFERENCE = 50_000  # scenarios that stand for the generator's distribution
USUAL = 1000  # scenarios from a fit that names no number


class Draws:
    SIZES = "numbers of scenarios, as in [100, 1000]"

    def __init__(self, fit: Any, horizon: int, seed: int) -> None:
        self._fit, self._horizon, self._seeds = fit, horizon, np.random.default_rng(seed)
        self.assets, self.usual = fit.assets, getattr(getattr(fit, "model", None), "n_scenarios", USUAL)
        self.diagnostics: list[str] = []

    def labels(self, sizes: Sequence[Any]) -> list[Any]:
        """The sizes, checked and from the smallest, as a call takes them."""
        least = min(2, self.usual)
        counts = sorted({whole(size, "Each of sizes", least=least, of="scenarios") for size in sizes})
        require_room(counts[-1] * self.assets.count, "The scenarios", "Ask for fewer.")
        return counts

    def __call__(self, size: Any) -> Distribution:
        scenarios, diagnostics = self._fit.diagnosed_scenarios(
            size, self._horizon, self._seeds.integers(2**63), None, None
        )
        self.diagnostics += diagnostics[:1]
        return unpack(scenarios, "scenarios")[0]

    def reference(self) -> Distribution:
        return self(REFERENCE)


class _TreeDraws(Draws):
    SIZES = "branchings, as in [[4, 4], [8, 8]]"

    def __init__(self, fit: TreeFit, horizon: int, seed: int) -> None:
        super().__init__(fit, horizon, seed)
        self.usual = fit.model.branching
        self._models: dict[str, Any] = {}

    def labels(self, sizes: Sequence[Any]) -> list[Any]:
        found = sorted(dict.fromkeys(checked_branching(size, "each size") for size in sizes), key=math.prod)
        models = {"x".join(map(str, one)): replace(self._fit.model, branching=one) for one in found}
        for model in models.values():
            model.require_room_for(self.assets.count)
        self._models |= models
        return list(models)

    def __call__(self, size: Any) -> Distribution:
        model = replace(self._models[size], seed=self._seeds.integers(2**63))
        trees, diagnostics = TreeFit(model, self._fit.inner).diagnosed_distribution(self._horizon)
        self.diagnostics += diagnostics[:1]
        return trees

    def reference(self) -> Distribution:
        return Plain(Paths(self._fit.inner, self._seeds).whole(REFERENCE, (sum(self._fit.model.lengths),))[0])


def draws_of(source: Any, horizon: int, seed: int) -> Draws | None:
    if isinstance(source, TreeFit):
        return _TreeDraws(source, horizon, seed)
    return Draws(source, horizon, seed) if isinstance(source, Simulating) else None

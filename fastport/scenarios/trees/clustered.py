"""Trees by simulation and clustering (Cho, 2008; Tuovila, 2016, section 2.5)."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, get_args

import numpy as np

from fastport._kernels import clusters
from fastport.core.checks import Array, Positions, choice, whole
from fastport.core.errors import DataError
from fastport.forecasts.clusters import clustered, scattered
from fastport.scenarios.bootstrap import Bootstrap
from fastport.scenarios.trees.model import Family, Grower, TreeModel
from fastport.scenarios.trees.paths import Paths

Method = Literal["kmeans", "random"]
PathUse = Literal["split", "fresh"]
LEAST_PATHS = {"split": 10_000, "fresh": 1000}
PATHS_A_BRANCH = 30


@dataclass(frozen=True, repr=False)
class ClusteredTree(TreeModel):
    """A tree whose branches are clusters of simulated returns, each as likely as its share of the paths.

    Parameters
    ----------
    branching : list of whole numbers
        The children of a node at each stage, from the root.
    model : optional
        Any whose fit has ``simulate_paths``: a generator, GARCH or DCC.
    method : "kmeans" or "random"
        A branch is the mean of a k-means cluster; or the most central path of a cluster around a random one.
    paths : "split" or "fresh"
        One set of whole paths is split stage by stage; or each node draws its own, from the state in which
        its most central path left the model.
    n_paths : int, optional
        In all, or at each node. By default 30 for each leaf and at least 10,000; or 30 for each branch and
        at least 1,000.
    lengths, rivals, arbitrage, cash_flows, seed
        The bars in each stage; the number of trees; "report", "repair" or "ignore"; and what is paid in at
        the end of each stage.
    """

    model: Any = field(default_factory=Bootstrap)
    _: KW_ONLY
    method: Method = "kmeans"
    paths: PathUse = "split"
    n_paths: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        choice(self.method, "method", get_args(Method))
        choice(self.paths, "paths", get_args(PathUse))
        if self.n_paths is not None:
            object.__setattr__(self, "n_paths", whole(self.n_paths, "n_paths", least=1, of="paths"))
            if self.n_paths < self._ends:
                raise DataError(f"n_paths={self.n_paths:,} cannot make {self._ends:,} clusters. Raise it.")

    @property
    def _ends(self) -> int:
        return math.prod(self.branching) if self.paths == "split" else max(self.branching)

    def grower(self, fit: Any, generator: np.random.Generator) -> Grower:
        return _ClusteredGrower(self, Paths(fit, generator), generator)


class _ClusteredGrower:
    """Where paths are split, a node's state is the numbers of its paths."""

    def __init__(self, model: ClusteredTree, paths: Paths, generator: np.random.Generator) -> None:
        self._model, self._paths, self._generator, self._thin = model, paths, generator, False
        self._count = model.n_paths or max(PATHS_A_BRANCH * model._ends, LEAST_PATHS[model.paths])  # noqa: SLF001
        self._whole = paths.whole(self._count, model.lengths) if model.paths == "split" else None
        self.root = paths.root() if self._whole is None else np.arange(self._count)
        self.diagnostics = paths.diagnostics

    def family(self, state: Any, stage: int, attempt: int) -> Family:
        model, drawn = self._model, None
        if self._whole is None:
            drawn = self._paths.onward(state, self._count, model.lengths[stage])
            rows = drawn.returns
        else:
            rows = self._whole[stage].take(state, axis=0)
        labels, centres, masses, central = self._clusters(rows, model.branching[stage])
        if len(masses) < model.branching[stage] and not self._thin:
            self._thin = True
            self.diagnostics.append(
                f"A node at stage {stage} has only {len(masses)} of its {model.branching[stage]} branches, "
                "for want of different paths. Raise n_paths, or pass paths='fresh'."
            )
        returns = centres if model.method == "kmeans" else rows[central]
        return Family(returns, masses, lambda k: drawn.state(central[k]) if drawn else state[labels == k])

    def _clusters(self, rows: Array, k: int) -> tuple[Positions, Array, Array, Positions]:
        """Each row's label; and the mean, the mass and the most central row of each cluster that has any."""
        masses, split = np.full(len(rows), 1.0 / len(rows)), {"kmeans": clustered, "random": scattered}
        labels = split[self._model.method](rows, masses, min(k, len(rows)), self._generator)
        labels = (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
        centres, totals = clusters.means(rows, masses, labels, int(labels.max()) + 1)
        return labels, centres, totals / totals.sum(), clusters.medoids(rows, centres, labels)

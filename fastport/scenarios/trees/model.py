"""The base class of scenario-tree models, which builds a tree node by node and checks for arbitrage."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol, Self, get_args

import numpy as np
import pandas as pd

from fastport.core.assets import shape_of
from fastport.core.checks import Array, choice, listed, real, require_room, shown, whole
from fastport.core.errors import DataError
from fastport.core.seeds import checked_seed, fixed_seed
from fastport.core.specs import brief
from fastport.core.tables import Table
from fastport.forecasts.distributions import Distribution, Multistage, Rivals
from fastport.forecasts.forecast import MOST_RIVALS, WorstCase
from fastport.forecasts.nodes import MOST_STAGES, Nodes
from fastport.forecasts.trees import ScenarioTree, tree_of
from fastport.models.model import Fit, Model, checked_horizon, warn
from fastport.models.outside import as_model, require_model
from fastport.scenarios.arbitrage import fair_shift, offers_arbitrage

OnArbitrage = Literal["report", "repair", "ignore"]
MOST_NODES = 10_000_000
REDRAWS = 4
FAIR_SHARE = 0.05  # of its probability, the least state price of a branch after a repair


class Family(NamedTuple):
    """A node's children. `state` gives that of the k-th, from which its own children grow."""

    returns: Array
    probabilities: Array
    state: Callable[[int], Any]
    interest: float = 0.0


class Grower(Protocol):
    """The source of one tree. Stages count from 0, and each attempt at a node gives other children."""

    root: Any
    diagnostics: list[str]

    def family(self, state: Any, stage: int, attempt: int) -> Family: ...


@dataclass(frozen=True, eq=False, repr=False)
class TreeFit(Fit):
    """`inner` is the fit of the model that the trees are drawn from."""

    model: "TreeModel"
    inner: Any

    def forecast(self, horizon: int = 1) -> ScenarioTree | WorstCase:
        """The tree, or the rivals. The model's `lengths` set the span, so `horizon` is 1 or their sum."""
        trees, diagnostics = self._grown(horizon)
        warn(diagnostics)
        found = [tree_of(nodes, self.assets) for nodes in trees]
        return found[0] if len(found) == 1 else WorstCase(found)

    def _grown(self, horizon: int) -> tuple[list[Nodes], list[str]]:
        model = self.model
        if checked_horizon(horizon) not in (1, sum(model.lengths)):
            raise DataError(
                f"horizon={horizon} is not the {sum(model.lengths)} bars of the tree's stages. Leave it out, "
                "and set the model's lengths."
            )
        model.require_room_for(self.assets.count)
        streams = np.random.SeedSequence(fixed_seed(model.seed)).spawn(model.rivals)
        growers = [model.grower(self.inner, np.random.default_rng(stream)) for stream in streams]
        arbitrage_check = _ArbitrageCheck(model, self.assets.count)
        trees = [_grow(model, grower, arbitrage_check) for grower in growers]
        return trees, [
            *next((grower.diagnostics for grower in growers if grower.diagnostics), []),
            *arbitrage_check.report(),
        ]

    def diagnosed_distribution(self, horizon: int) -> tuple[Distribution, list[str]]:
        trees, diagnostics = self._grown(horizon)
        return Multistage(trees[0]) if len(trees) == 1 else Rivals([*map(Multistage, trees)]), diagnostics

    def distribution(self, horizon: int) -> Distribution:
        forecast, diagnostics = self.diagnosed_distribution(horizon)
        warn(diagnostics)
        return forecast

    @property
    def latest_rows(self) -> Table:
        inner: Fit = self.inner
        return inner.latest_rows

    def update_table(self, rows: Table) -> Self:
        return replace(self, inner=self.inner.update_table(rows))

    def diagnostics(self) -> list[str]:
        return list(self.inner.diagnostics())

    def __repr__(self) -> str:
        return f"TreeFit({self.model!r}, {self.assets.count} assets)"


def checked_branching(given: Any, argument: str) -> tuple[int, ...]:
    listed = given.ndim == 1 if isinstance(given, np.ndarray) else isinstance(given, list | tuple)
    if not (listed and 0 < len(given) <= MOST_STAGES):
        raise DataError(
            f"{argument} must list the children of a node at each of 1 to {MOST_STAGES:,} stages, as in "
            f"[4, 4, 8]; got {shown(given)}."
        )
    return tuple(whole(count, f"Each of {argument}", least=1, of="children") for count in given)


@dataclass(frozen=True, repr=False)
class TreeModel(Model[TreeFit]):
    """A model whose forecast is a `ScenarioTree`.

    Parameters
    ----------
    branching : list of whole numbers
        The children of a node at each stage, from the root.
    lengths : whole number, or one for each stage
        The bars in a stage.
    rivals : int
        Above 1, the forecast is a `WorstCase` of so many trees, from different seeds.
    arbitrage : "report", "repair" or "ignore"
        What to do about a node at which a portfolio costs nothing, never loses and sometimes gains.
    cash_flows : number, or one for each stage
        Paid in at the end of a stage, or out if negative, as fractions of the first wealth.
    """

    branching: Sequence[int]
    model: Any
    _: KW_ONLY
    lengths: Any = 1
    rivals: int = 1
    arbitrage: OnArbitrage = "report"
    cash_flows: Any = 0.0
    seed: int | None = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "branching", checked_branching(self.branching, "branching"))
        object.__setattr__(
            self, "lengths", self._by_stage("lengths", lambda one, name: whole(one, name, least=1))
        )
        object.__setattr__(self, "cash_flows", self._by_stage("cash_flows", real))
        object.__setattr__(self, "rivals", whole(self.rivals, "rivals", least=1, of="trees"))
        object.__setattr__(self, "seed", checked_seed(self.seed))
        choice(self.arbitrage, "arbitrage", get_args(OnArbitrage))
        require_model(self.model, "model")
        checked_horizon(sum(self.lengths))
        if self.rivals > MOST_RIVALS:
            raise DataError(f"rivals={self.rivals:,} is past the limit of {MOST_RIVALS}. Ask for fewer.")
        self.require_room_for(1)

    def _by_stage(self, name: str, check: Callable[[Any, str], Any]) -> tuple[Any, ...]:
        given, count = getattr(self, name), len(self.branching)
        if not isinstance(given, list | tuple) and not shape_of(given):
            return (check(given, name),) * count
        if len(given) != count:
            raise DataError(f"{name} has {len(given)} values for {count} stages. Give one, or one for each.")
        return tuple(check(one, f"Each of {name}") for one in given)

    def require_room_for(self, n_assets: int) -> None:
        """Refuses trees with too many nodes, or too large for memory with this many assets."""
        count = 0
        for children in reversed(self.branching):
            count = children * (count + 1)
        count = self.rivals * (count + 1)
        nodes = f"{count:,}" if count < 10**18 else f"about 1e{math.log10(count):.0f}"
        if count > MOST_NODES:
            raise DataError(f"branching gives {nodes} nodes, and the limit is {MOST_NODES:,}. Lower it.")
        require_room(2 * count * n_assets, f"{nodes} nodes of {n_assets:,} assets", "Lower the branching.")

    def checked_returns(self, returns: Any) -> Table:
        return as_model(self.model).checked_returns(returns)

    def fit_table(self, table: Table, start: TreeFit | None, workers: int | None) -> TreeFit:
        self.require_room_for(table.assets.count)
        return TreeFit(self, as_model(self.model).fit_table(table, start and start.inner, workers))

    @abstractmethod
    def grower(self, fit: Any, generator: np.random.Generator) -> Grower:
        """What draws the children of each node of one tree, from the fit of `model`."""

    def __repr__(self) -> str:
        return brief(
            self,
            {
                name: getattr(self, name)[0]
                for name in ("lengths", "cash_flows")
                if len(set(getattr(self, name))) == 1
            },
        )


class _ArbitrageCheck:
    """Draws each node's children and checks them for arbitrage, unless they are fewer than the assets."""

    def __init__(self, model: TreeModel, n_assets: int) -> None:
        self._choice, self._n_assets = model.arbitrage, n_assets
        self._checked, self._narrow, self._largest = 0, 0, 0.0
        self._found: list[str] = []

    def __call__(self, grower: Grower, state: Any, stage: int, node: int) -> Family:
        first = grower.family(state, stage, 0)
        if self._choice == "ignore" or len(first.returns) < self._n_assets:
            self._narrow += self._choice != "ignore"
            return first
        self._checked += 1
        for attempt in range(1 + REDRAWS * (self._choice == "repair")):
            family = grower.family(state, stage, attempt) if attempt else first
            if not offers_arbitrage(*family[:2]):
                return family
        self._found.append(str(node))
        if self._choice == "report":
            return first
        shift = fair_shift(*first[:2], FAIR_SHARE)[0]
        self._largest = max(self._largest, float(np.abs(shift).max()))
        return first._replace(returns=first.returns + shift)

    def report(self) -> list[str]:
        texts, count = [], f"{len(self._found):,} of {self._checked:,} nodes"
        if self._narrow:
            texts.append(
                f"{self._narrow:,} nodes have fewer branches than the {self._n_assets} assets, so arbitrage "
                "is to be expected there. Limit the positions. arbitrage='ignore' drops this warning."
            )
        if self._found and self._choice == "report":
            texts.append(
                f"{count} offer an arbitrage: {listed(self._found)}. Add branches, or pass "
                "arbitrage='repair'."
            )
        elif self._found:
            texts.append(
                f"{count} kept an arbitrage when drawn again, so their mean returns were moved, by at most "
                f"{self._largest:.3g}: {listed(self._found)}. More branches need less."
            )
        return texts


def _grow(model: TreeModel, grower: Grower, arbitrage_check: _ArbitrageCheck) -> Nodes:
    states, count, last = [grower.root], 0, len(model.branching) - 1
    parts: list[tuple[Any, ...]] = []
    for stage in range(last + 1):
        later = []
        for state in states:
            family = arbitrage_check(grower, state, stage, count)
            parts.append((family.returns, family.probabilities, stage + 1, family.interest))
            later += [family.state(k) for k in range(len(family.returns) * (stage < last))]
            count += 1
        states = later
    returns, probabilities, depths, rates = zip(*parts, strict=True)
    sizes = [1, *map(len, returns)]
    stages = np.repeat([0, *depths], sizes)
    nodes = Nodes(
        np.repeat(np.arange(-1, count), sizes),
        stages,
        np.concatenate([np.ones(1), *probabilities]),
        np.vstack([np.zeros(returns[0].shape[1]), *returns]),
        np.append(0.0, model.cash_flows)[stages],
        np.repeat([0.0, *rates], sizes),
        np.array(model.lengths, float),
        pd.RangeIndex(len(stages)),
    )
    nodes.totals()
    return nodes

"""`ScenarioTree`: a forecast of several periods, in which each outcome branches into the next period's."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.assets import Assets, unique
from fastport.core.checks import LARGEST, Array, listed, numbers, read_only, shown
from fastport.core.errors import DataError
from fastport.core.specs import Frozen
from fastport.core.tables import as_table
from fastport.forecasts.distributions import Distribution, Multistage
from fastport.forecasts.forecast import Fitted, Scenarios, scenarios_of
from fastport.forecasts.nodes import Nodes, checked_probabilities, checked_stages, named

COLUMNS = ("parent", "probability", "time", "cash_flow", "interest")


class ScenarioTree(Frozen, Fitted):
    """A forecast as a tree, with a row for each node. The root is first, and the rest may come in any order.

    Parameters
    ----------
    parents : whole numbers, shape (n_nodes,)
        The row of each node's parent; -1 for the root. All leaves must be equally deep.
    probabilities : shape (n_nodes,)
        Given the parent, so that siblings sum to 1.
    returns : table, shape (n_nodes, n_assets)
        Simple returns over the stage into each node. The root's are ignored. Its index names the nodes.
    lengths : number, or one for each stage
        The bars in a stage. They matter only to what is stated per bar, such as a target return.
    cash_flows : number, or one for each node
        Paid in at a node, or out if negative, as fractions of the first wealth. A number leaves out the root.
    interest : number, or one for each node
        The return of cash over the stage into each node.
    """

    __slots__ = ("_assets", "_nodes")
    _assets: Assets
    _nodes: Nodes

    def __init__(
        self,
        parents: Any,
        probabilities: Any,
        returns: Any,
        *,
        lengths: Any = 1,
        cash_flows: Any = 0.0,
        interest: Any = 0.0,
    ) -> None:
        table = as_table(returns, "returns")
        labels = pd.RangeIndex(len(table.values)) if table.index is None else table.index
        unique(labels, "returns' index, which names the nodes,")
        column = partial(_column, labels=labels, labelled=table.index is not None)
        positions, stages = checked_stages(column(parents, "parents"), labels)
        masses = checked_probabilities(column(probabilities, "probabilities"), positions, labels)
        values, flows, rates = (
            np.array(table.values, order="C"),
            *(
                column(given, name, spread=True)
                for given, name in ((cash_flows, "cash_flows"), (interest, "interest"))
            ),
        )
        values[0] = rates[0] = 0.0
        for name, checked in (("returns", values), ("cash_flows", flows), ("interest", rates)):
            if not (usable := np.abs(checked) <= LARGEST).all():
                node, *asset = np.unravel_index(usable.argmin(), usable.shape)
                place = "".join(f" for {table.assets.name(int(j))}" for j in asset)
                raise DataError(
                    f"{name} holds {checked[~usable][0]}{place} at {named(labels, node)}. Give a finite "
                    "value."
                )
        if rates.min() <= -1.0:
            raise DataError(f"interest is -100% or less at {named(labels, rates.argmin())}. Give decimals.")
        bars = checked_lengths(lengths, int(stages.max()))
        self._keep(Nodes(positions, stages, masses, values, flows, rates, bars, labels), table.assets)
        self._nodes.totals()

    def _keep(self, nodes: Nodes, assets: Assets) -> None:
        for values in vars(nodes).values():
            if isinstance(values, np.ndarray):
                read_only(values)
        object.__setattr__(self, "_nodes", nodes)
        object.__setattr__(self, "_assets", assets)

    def _by_node(self, values: Any) -> Any:
        return values if self._assets.labels is None else pd.Series(values, self._nodes.labels, copy=False)

    @property
    def parents(self) -> Any:
        """Read-only, as are the other arrays."""
        return self._by_node(self._nodes.parents)

    @property
    def probabilities(self) -> Any:
        return self._by_node(self._nodes.probabilities)

    @property
    def returns(self) -> Any:
        values, labels = self._nodes.returns, self._assets.labels
        return values if labels is None else pd.DataFrame(values, self._nodes.labels, labels, copy=False)

    @property
    def cash_flows(self) -> Any:
        return self._by_node(self._nodes.flows)

    @property
    def interest(self) -> Any:
        return self._by_node(self._nodes.interest)

    @property
    def lengths(self) -> Array:
        return self._nodes.lengths

    @property
    def stages(self) -> Any:
        """Each node's depth; 0 for the root."""
        return self._by_node(self._nodes.stages)

    def scenarios(self) -> Scenarios:
        """Each asset's return from the root to each leaf, with the leaf's probability."""
        return scenarios_of(*Multistage(self._nodes).scenarios(), self._assets)

    def replace(self, *, lengths: Any = None, cash_flows: Any = None, interest: Any = None) -> "ScenarioTree":
        """The same tree with those that are given."""
        return ScenarioTree(
            self.parents,
            self.probabilities,
            self.returns,
            lengths=self.lengths if lengths is None else lengths,
            cash_flows=self.cash_flows if cash_flows is None else cash_flows,
            interest=self.interest if interest is None else interest,
        )

    def to_frame(self) -> pd.DataFrame:
        """A row per node: its parent's label, probability, time in bars, cash flow, interest and returns."""
        nodes, labels = self._nodes, self._assets.labels
        if labels is not None and (taken := [shown(name) for name in COLUMNS if name in list(labels)]):
            raise DataError(f"An asset is named {listed(taken)}, as a column of the frame is. Rename it.")
        parents = nodes.labels.to_flat_index().take(np.maximum(nodes.parents, 0)).tolist()
        parents[0] = -1 if nodes.labels.dtype.kind in "iu" and -1 not in nodes.labels else None
        columns = parents, nodes.probabilities, nodes.times, nodes.flows, nodes.interest
        frame = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), nodes.labels)
        return pd.concat([frame, pd.DataFrame(nodes.returns.copy(), nodes.labels, labels)], axis=1)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "ScenarioTree":
        """The reverse of `to_frame`. Only "parent" and "probability" are needed, beside the assets.

        The index names the nodes. The root is the first one whose parent is not among them.
        """
        if not isinstance(frame, pd.DataFrame) or not {"parent", "probability"} <= set(frame.columns):
            raise DataError(
                "frame must be a DataFrame with the columns 'parent' and 'probability', and one for each "
                f"asset; got {shown(list(frame.columns) if isinstance(frame, pd.DataFrame) else frame)}."
            )
        unique(frame.columns, "frame's columns")
        unique(frame.index, "frame's index, which names the nodes,")
        rootless = np.flatnonzero(frame.index.get_indexer(pd.Index(frame["parent"])) < 0)
        if len(rootless) != 1:
            found = "Every node has a parent, so they make a cycle"
            if len(rootless):
                found = f"The tree has an orphan: the parent of {named(frame.index, rootless[1])} is no node"
            raise DataError(f"{found}. Index the frame by node, and leave the root alone without a parent.")
        frame = frame.iloc[np.argsort(np.arange(len(frame)) != rootless[0], kind="stable")]
        tree = cls(
            frame.index.get_indexer(pd.Index(frame["parent"])),
            frame["probability"],
            frame[[name for name in frame.columns if name not in COLUMNS]],
            cash_flows=frame.get("cash_flow", 0.0),
            interest=frame.get("interest", 0.0),
        )
        if "time" not in frame.columns:
            return tree
        times, nodes = numbers(frame["time"].to_numpy(), "frame's time"), tree._nodes
        firsts = times[[level[0] for level in nodes.levels]]
        if (odd := times != firsts[nodes.stages]).any():
            raise DataError(
                f"The time of {named(nodes.labels, odd.argmax())} is not that of its stage. Give each stage "
                "one."
            )
        return tree.replace(lengths=np.diff(firsts))

    def plot(self, asset: Any = None, *, ax: Any = None) -> Any:
        """Draw the fan of an asset's return from the root, by default the first's. Returns the axes."""
        from fastport.reporting.fans import draw_fan

        column = 0 if asset is None else int(self._assets.positions([asset], "asset")[0])
        return draw_fan(self._nodes, self._assets, column, ax)

    def unpacked(self) -> tuple[Distribution, Assets, bool]:
        return Multistage(self._nodes), self._assets, False

    def __reduce__(self) -> tuple[Any, ...]:
        return tree_of, (self._nodes, self._assets)

    def __repr__(self) -> str:
        nodes = self._nodes
        return (
            f"ScenarioTree({len(nodes.lengths)} stages, {len(nodes.parents):,} nodes, "
            f"{len(nodes.leaves):,} leaves, {self._assets.count} assets)"
        )


def tree_of(nodes: Nodes, assets: Assets) -> ScenarioTree:
    """A builder's own tree, which needs no check."""
    tree = object.__new__(ScenarioTree)
    tree._keep(nodes, assets)
    return tree


def _column(given: Any, argument: str, labels: pd.Index, labelled: bool, spread: bool = False) -> Array:
    """A new array. A Series is matched to the nodes by label, if they have labels."""
    series = isinstance(given, pd.Series)
    values = numbers(given.to_numpy() if series else given, argument)
    if spread and not values.ndim:
        return np.where(np.arange(len(labels)) > 0, values, 0.0)
    if values.shape != (len(labels),):
        raise DataError(
            f"{argument} must be one value for each of {len(labels):,} nodes; got shape {values.shape}."
        )
    if not (series and labelled) or given.index.equals(labels):
        return values.copy()
    unique(given.index, argument)
    if (order := given.index.get_indexer(labels)).min() < 0:
        raise DataError(
            f"{argument} has no value for {named(labels, order.argmin())}. Give it the index of returns, or "
            "pass an array to match by position."
        )
    return np.asarray(values[order])


def checked_lengths(given: Any, n_stages: int) -> Array:
    lengths = numbers(given, "lengths")
    if lengths.shape not in ((), (n_stages,)) or not ((lengths > 0.0) & (lengths <= LARGEST)).all():
        raise DataError(
            f"lengths must be a number of bars above 0, or one for each of {n_stages} stages; "
            f"got {shown(lengths.tolist())}."
        )
    return lengths * np.ones(n_stages)

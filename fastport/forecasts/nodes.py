"""The arrays of a scenario tree's nodes, and the checks that they form a valid tree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fastport.core.checks import LARGEST, Array, Positions, listed, shown
from fastport.core.errors import DataError

MOST_STAGES = 1000


def by_stage(stages: Positions) -> list[Positions]:
    return np.split(np.argsort(stages, kind="stable"), np.cumsum(np.bincount(stages))[:-1])


@dataclass(frozen=True, eq=False)
class Nodes:
    """A value per node, the root first; but `lengths` has the bars of each stage.

    `probabilities` are given the parent. `returns` and `interest` are over the stage into a node, and 0 at
    the root. `flows` are paid in at a node, as fractions of the first wealth.
    """

    parents: Positions
    stages: Positions
    probabilities: Array
    returns: Array
    flows: Array
    interest: Array
    lengths: Array
    labels: pd.Index

    @classmethod
    def one_stage(cls, rows: Array, probabilities: Array | None) -> "Nodes":
        count = len(rows) + 1
        stages = np.minimum(np.arange(count), 1)
        masses = np.append(
            1.0, np.full(count - 1, 1.0 / len(rows)) if probabilities is None else probabilities
        )
        returns, none = np.vstack([np.zeros(rows.shape[1]), rows]), np.zeros(count)
        return cls(stages - 1, stages, masses, returns, none, none, np.ones(1), pd.RangeIndex(count))

    @cached_property
    def levels(self) -> list[Positions]:
        """The nodes of each stage."""
        return by_stage(self.stages)

    @property
    def leaves(self) -> Positions:
        return self.levels[-1]

    @property
    def times(self) -> Array:
        """In bars from the root."""
        return np.append(0.0, np.cumsum(self.lengths))[self.stages]

    @cached_property
    def masses(self) -> Array:
        """The probability of reaching each node."""
        masses = self.probabilities.copy()
        for level in self.levels[1:]:
            masses[level] *= masses[self.parents[level]]
        return masses

    def totals(self) -> Array:
        """Each asset's return from the root."""
        totals = self.returns.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            for level in self.levels[2:]:
                before = totals[self.parents[level]]
                totals[level] += before + before * totals[level]
        if not (usable := (np.abs(totals) <= LARGEST).all(axis=1)).all():
            raise DataError(
                f"The returns overflow on the way to {named(self.labels, usable.argmin())}. Give decimals."
            )
        return totals

    def families(self) -> list[Positions]:
        """Each node's children that can happen."""
        possible = np.flatnonzero(self.masses > 0.0)[1:]
        counts = np.bincount(self.parents[possible], minlength=len(self.parents))
        order = possible[np.argsort(self.parents[possible], kind="stable")]
        return np.split(order, np.cumsum(counts[counts > 0])[:-1])


def named(labels: pd.Index, node: int | np.integer) -> str:
    return f"node {shown(labels[int(node)])}"


def checked_stages(parents: Array, labels: pd.Index) -> tuple[Positions, Positions]:
    """The parents as positions, and each node's stage, if they make a tree whose leaves are equally deep."""
    count = len(parents)
    if count < 2:
        raise DataError("A tree needs a root and at least one node after it. Give a row for each node.")
    if parents[0] != -1:
        raise DataError(f"The first node is the root, so its parent must be -1; got {parents[0]:g}.")
    known = (parents >= 0) & (parents < count) & (parents == np.floor(parents))
    if not known[1:].all():
        node = int(known[1:].argmin()) + 1
        raise DataError(
            f"The tree has an orphan: the parent of {named(labels, node)} is "
            f"{parents[node]:g}, and only the first node may have none. Give it a row from 0 to {count - 1}."
        )
    positions = parents.astype(np.intp)
    above, stages = np.maximum(positions, 0), np.minimum(np.arange(count), 1)
    for _ in range(count.bit_length()):  # each pass doubles the reach
        stages, above = stages + stages[above], above[above]
    if above.any():
        cycle = [int(above[(above > 0).argmax()])]
        while positions[cycle[-1]] != cycle[0]:
            cycle.append(int(positions[cycle[-1]]))
        raise DataError(
            "parents has a cycle, which never reaches the root: "
            f"{listed([named(labels, k) for k in cycle])}. Give one of them another parent."
        )
    if stages.max() > MOST_STAGES:
        raise DataError(
            f"The tree has {stages.max():,} stages, and the limit is {MOST_STAGES:,}. Merge some."
        )
    early = (np.bincount(positions[1:], minlength=count) == 0) & (stages < stages.max())
    if early.any():
        raise DataError(
            f"The leaves are at different depths: {named(labels, early.argmax())} ends at stage "
            f"{stages[early.argmax()]}, and {named(labels, stages.argmax())} at stage {stages.max()}. "
            "Give the first a child of probability 1."
        )
    return positions, stages


def checked_probabilities(given: Array, parents: Positions, labels: pd.Index) -> Array:
    """Divided by their siblings' sum, which must be 1 but for rounding. The root's is ignored."""
    values = np.append(1.0, given[1:])
    if not (usable := (values >= 0.0) & (values < np.inf)).all():
        node = usable.argmin()
        raise DataError(
            f"probabilities holds {values[node]:g} at {named(labels, node)}. Each must be 0 to 1."
        )
    sums = np.bincount(parents[1:], values[1:])[parents[1:]]
    if (wrong := np.abs(sums - 1.0) > 1e-6).any():  # passes single precision
        raise DataError(
            f"The probabilities of the children of {named(labels, parents[1:][wrong.argmax()])} sum to "
            f"{sums[wrong.argmax()]:.9g}, not 1. Each is given its parent: divide them by their sum."
        )
    values[1:] /= sums
    return values

"""Writing a `TreeProgram` with arrays of affine forms."""

import math
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fastport.core.checks import Array, Positions
from fastport.solvers.trees.program import TreeProgram

EQUAL, CURVED, KEPT, PLAIN = range(4)
LONE, HOLDING = 1, 2  # kinds of variable, as `Multifrontal` takes them
NO_CURVES = np.zeros((0, 5))


def _spread(values: Any, shape: tuple[int, ...], dtype: type) -> Any:
    """Broadcast, in a tenth of the time that NumPy takes to make a view."""
    if isinstance(values, np.ndarray) and values.shape == shape:
        return values
    out: Any = np.empty(shape, dtype)
    out[...] = values
    return out


@dataclass(frozen=True, slots=True, eq=False)
class Forms:
    """An array of affine forms. The last axis of `columns` and `values` runs over each one's terms."""

    columns: Any
    values: Array
    constants: Array

    @classmethod
    def of(cls, constants: Any) -> "Forms":
        shape = (*np.shape(constants), 0)
        return cls(np.zeros(shape, np.intc), np.zeros(shape), np.asarray(constants, dtype=float))

    def __getitem__(self, key: Any) -> "Forms":
        return Forms(self.columns[key], self.values[key], self.constants[key])

    def __add__(self, other: Any) -> "Forms":
        if not isinstance(other, Forms):
            constants = np.asarray(self.constants + other)
            if constants.shape == self.constants.shape:
                return Forms(self.columns, self.values, constants)
            other = Forms.of(other)
        constants, ours = np.asarray(self.constants + other.constants), self.values.shape[-1]
        shape = (*constants.shape, ours + other.values.shape[-1])
        columns, values = np.empty(shape, np.intc), np.empty(shape)
        columns[..., :ours], columns[..., ours:] = self.columns, other.columns
        values[..., :ours], values[..., ours:] = self.values, other.values
        return Forms(columns, values, constants)

    def __mul__(self, factors: Any) -> "Forms":
        values = self.values * np.asarray(factors)[..., None]
        return Forms(
            _spread(self.columns, values.shape, np.intc), values, np.asarray(self.constants * factors)
        )

    def __neg__(self) -> "Forms":
        return Forms(self.columns, -self.values, np.asarray(-self.constants))

    def __sub__(self, other: Any) -> "Forms":
        return self.__add__(-other)

    def sum(self) -> "Forms":
        """Over the array's last axis."""
        shape = (*self.constants.shape[:-1], math.prod(self.values.shape[-2:]))
        return Forms(self.columns.reshape(shape), self.values.reshape(shape), self.constants.sum(axis=-1))

    def at(self, x: Array) -> Array:
        return np.asarray((self.values * x[self.columns]).sum(axis=-1) + self.constants)


@dataclass(frozen=True, slots=True, eq=False)
class Convex:
    """One form plus curves, each a row of: its variable, weight, shift, scale and power."""

    form: Forms
    curves: Array = field(default_factory=NO_CURVES.view)

    def __add__(self, other: "Convex") -> "Convex":
        return Convex(self.form + other.form, np.vstack([self.curves, other.curves]))

    def __mul__(self, factor: float) -> "Convex":
        return Convex(self.form * factor, self.curves * [1.0, factor, 1.0, 1.0, 1.0])


def curves(variables: Forms, weight: Any, shift: Any, scale: Any, power: float) -> Convex:
    """Their sum. Each of `variables` is a lone one, which no other curve takes."""
    parts = np.broadcast_arrays(variables.columns[:, 0], weight, shift, scale, power)
    return Convex(Forms.of(0.0), np.stack(parts, axis=1).astype(float))


class Block(NamedTuple):
    """Rows that are at most 0. A `rule` is what a conflict would be blamed on."""

    kind: int
    forms: Forms
    homes: Positions
    room: float
    rule: object
    curves: Array


class Sheet:
    """`parents` and `masses` have a value for each node, in depth-first order."""

    def __init__(self, parents: Positions, masses: Array) -> None:
        self._parents, self._masses = parents, masses
        self._homes: list[Any] = []
        self._starts: list[Array] = []
        self._kinds: list[Any] = []
        self._blocks: list[tuple[Block, Array]] = []
        self._count = 0

    def copy(self) -> "Sheet":
        twin = Sheet(self._parents, self._masses)
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin

    def add(self, homes: Any, start: Any, kind: int = 0) -> Forms:
        """New variables, in the shape that the arguments share."""
        homes, start = np.broadcast_arrays(homes, start)
        columns = np.arange(self._count, self._count + homes.size, dtype=np.intc).reshape(*homes.shape, 1)
        self._count += homes.size
        self._homes.append(homes.ravel())
        self._starts.append(start.ravel())
        self._kinds.append(np.full(homes.size, kind, np.uint8))
        return Forms(columns, np.ones(columns.shape), np.zeros(homes.shape))

    def limit(
        self,
        forms: Forms,
        homes: Any,
        room: float,
        *,
        kind: int = PLAIN,
        rule: object = None,
        masses: Any = None,
    ) -> Array:
        """Keep each form at or below 0. Its mass is by default that of its home.

        Returns the rows' constants, which may be changed in place.
        """
        shape, size = forms.constants.shape, forms.constants.size
        if not size:
            return forms.constants
        flat = Forms(forms.columns.reshape(size, -1), forms.values.reshape(size, -1), forms.constants.ravel())
        homes = _spread(homes, shape, np.intp).ravel()
        masses = self._masses[homes] if masses is None else _spread(masses, shape, float).ravel()
        self._blocks.append((Block(kind, flat, homes, room, rule, NO_CURVES), masses * room))
        return flat.constants

    def cap(self, convex: Convex, rule: object = None) -> None:
        """Keep at or below 0 a function that may span the whole tree."""
        sums = self.gradient(convex.form)
        columns = np.flatnonzero(sums)
        form = Forms(columns.astype(np.intc), sums[columns], np.array(convex.form.constants))
        if len(convex.curves):
            ones = np.ones(len(convex.curves))
            form = form + Forms(convex.curves[:, 0].astype(np.intc), ones, np.zeros(()))
        kind = CURVED if len(convex.curves) else KEPT
        self._blocks.append(
            (Block(kind, form[None], np.zeros(1, np.intp), 1.0, rule, convex.curves), np.ones(1))
        )

    def loosen(self, give: Forms) -> None:
        """Let every row that has a rule pass 0 by `give`."""
        self._blocks = [
            (block if block.rule is None else block._replace(forms=block.forms - give), masses)
            for block, masses in self._blocks
        ]

    def blocks(self) -> list[Block]:
        """In the order of the program's rows."""
        self._blocks.sort(key=lambda pair: pair[0].kind)
        return [block for block, _ in self._blocks]

    def levels(self) -> Array:
        return -np.concatenate([block.forms.constants for block in self.blocks()])

    def gradient(self, form: Forms) -> Array:
        return np.bincount(form.columns, form.values, self._count).astype(float)

    def program(self, objective: Convex) -> TreeProgram:
        from scipy.sparse import csr_array

        blocks = self.blocks()
        sizes = np.array([len(block.homes) for block in blocks])
        widths = np.repeat([block.forms.values.shape[1] for block in blocks], sizes)
        values = np.concatenate([block.forms.values.ravel() for block in blocks])
        columns = np.concatenate([block.forms.columns.ravel() for block in blocks])
        starts = np.append(0, np.cumsum(widths)).astype(np.intc)
        matrix: Any = csr_array((values, columns, starts), shape=(len(widths), self._count))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        n_equal, n_curved, n_kept, _ = (
            np.bincount([block.kind for block in blocks], sizes, 4).astype(int).tolist()
        )
        n_kept += n_equal + n_curved
        links = [np.column_stack([objective.curves[:, 0], np.full((len(objective.curves), 2), -1)])]
        shapes = [objective.curves[:, 1:]]
        for row, block in enumerate((block for block in blocks if block.kind == CURVED), n_equal):
            first, stop = matrix.indptr[row : row + 2]
            entries = first + matrix.indices[first:stop].searchsorted(block.curves[:, 0])
            matrix.data[entries] = 0.0
            links.append(np.column_stack([block.curves[:, 0], np.full(len(entries), row), entries]))
            shapes.append(block.curves[:, 1:])
        return TreeProgram(
            self.gradient(objective.form),
            matrix,
            self.levels(),
            n_equal,
            n_curved,
            n_kept,
            np.concatenate(links).astype(np.intc),
            np.concatenate(shapes),
            self._parents.astype(np.intc),
            np.concatenate([*self._homes, *(block.homes for block in blocks if block.kind != PLAIN)]).astype(
                np.intc
            ),
            np.concatenate(self._kinds),
            np.concatenate([masses for _, masses in self._blocks]),
            np.repeat([block.room for block in blocks], sizes),
            np.concatenate(self._starts).astype(float),
        )

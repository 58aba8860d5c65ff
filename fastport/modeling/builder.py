"""A convex problem under construction: its variables, parameters, convex functions and named rows.

Whatever is minimised or limited is an `Affine` expression, in which a convex function counts as one more
variable. Data that changes between decisions is given as a function of the decision's inputs, so that
`update` can read it again without building anything.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from fastport.core.checks import Array, Positions
from fastport.modeling.affine import COLUMN_BITS, Affine

T = TypeVar("T")
Read: TypeAlias = Callable[[Any], T]
LONE, HOLDING, INTEGER = 1, 2, 3  # kinds of variable. `Multifrontal` explains the first two.


class Variables(NamedTuple):
    """`start`, `lower` and `upper` are numbers, or are read from the inputs.

    A `start` is read from a guess of the weights too. `nodes` are those of a tree.
    """

    columns: slice
    start: Any
    lower: Any
    upper: Any
    nodes: Any
    kind: int


class RowName(NamedTuple):
    """The ends that rows state: their `positions` among the constraints' ends, and their `side`, 1 if upper.

    A row holds its end, raised to `power`, times the `wealth` of its node.
    """

    positions: Positions
    side: int
    wealth: Affine
    power: float


class Rows(NamedTuple):
    """``form <= 0``, or if `equal`, ``form == 0``. The last three guide the solver of a tree.

    `nodes` is None for a row that spans the tree. `room` is the usual size of a slack. `masses` say how much
    each row matters, if that is not the probability of its node.
    """

    form: Affine
    equal: bool = False
    name: RowName | None = None
    nodes: Any = None
    room: float = 1.0
    masses: Array | None = None


class Parameter(Affine):
    """Numbers that are read again for each decision. It may multiply any expression."""

    __slots__ = ("_builder",)

    def __init__(self, builder: "ProblemBuilder", place: slice, shape: tuple[int, ...]) -> None:
        plain = Affine.of_keys(place.start << 32 | COLUMN_BITS, 1 << 32, shape)
        self.keys, self.values, self.constants = plain.keys, plain.values, plain.constants
        self._builder = builder

    def multiply(self, other: Affine) -> Affine:
        ours, theirs = self.keys & ~COLUMN_BITS, other.keys >> 32
        if np.count_nonzero(theirs):
            shape = np.broadcast_shapes(ours.shape, theirs.shape)
            first, second = (np.broadcast_to(one, shape).ravel() for one in (ours >> 32, theirs))
            products = self._builder.derived(lambda given: given[first] * given[second])
            ours = products.keys.reshape(shape) & ~COLUMN_BITS
        keys = other.keys & COLUMN_BITS | ours
        product = Affine(keys, other.values * self.values, self.constants * other.constants)
        return product + self * other.constants if np.count_nonzero(other.constants) else product


class ProblemBuilder:
    """Variables are of order one. `functions` and `parameters` are those of the present `inputs`."""

    def __init__(self, inputs: Any) -> None:
        self.inputs, self.count = inputs, 0
        self.variables: list[Variables] = []
        self.rows: list[Rows] = []
        self.functions: list[Any] = []
        self.parameters = np.ones(1)
        self._assumed: list[tuple[Read[object], object]] = []
        self._reads: list[tuple[slice, Read[Any]]] = []
        self._constraint_reads: list[tuple[slice, Read[Any]]] = []
        self._function_reads: list[tuple[int | slice, Read[Any]]] = []
        self._derived: list[tuple[slice, Callable[[Array], Any]]] = []

    def assume(self, read: Read[T]) -> T:
        """Something that shapes the problem. Once it differs, the problem must be built again."""
        self._assumed.append((read, value := read(self.inputs)))
        return value

    def update(self, inputs: Any) -> bool:
        """Overwrite the parameters and the functions; or return False, if an assumption no longer holds."""
        for read, value in self._assumed:
            if read(inputs) != value:
                return False
        moved = self._constraint_reads and inputs.constraints is not self.inputs.constraints
        self.inputs, parameters = inputs, self.parameters
        for place, read in self._reads + self._constraint_reads if moved else self._reads:
            parameters[place] = read(inputs)
        for number, read in self._function_reads:
            self.functions[number] = read(inputs)
        for place, derive in self._derived:
            parameters[place] = derive(parameters)
        return True

    def parameter(self, read: Read[Array | float], of_constraints: bool = False) -> Parameter:
        """A number or a vector. One that is `of_constraints` alone is read again only when those differ."""
        return self._store(self._constraint_reads if of_constraints else self._reads, read, self.inputs)

    def derived(self, derive: Callable[[Array], Any]) -> Parameter:
        """New parameters, which follow from the earlier ones."""
        return self._store(self._derived, derive, self.parameters)

    def _store(self, steps: list[Any], read: Read[Any], source: Any) -> Parameter:
        value, start = np.asarray(read(source)), len(self.parameters)
        self.parameters = np.concatenate([self.parameters, value.ravel()])
        steps.append((place := slice(start, start + value.size), read))
        return Parameter(self, place, value.shape)

    def function(self, read: Read[Any], shape: tuple[int, ...] = ()) -> Affine:
        """An expression that is at least a convex function. With a `shape`, `read` gives a list of them."""
        first, found = len(self.functions), read(self.inputs)
        self.functions += found if shape else [found]
        self._function_reads.append((slice(first, len(self.functions)) if shape else first, read))
        return Affine.of_keys(COLUMN_BITS - 1 - first, -1, shape)

    def variable(
        self,
        shape: tuple[int, ...] = (),
        start: Any = 0.0,
        lower: Any = -math.inf,
        upper: Any = math.inf,
        nodes: Any = 0,
        kind: int = 0,
    ) -> Affine:
        first, self.count = self.count, self.count + math.prod(shape)
        nodes = nodes if isinstance(nodes, int) else np.broadcast_to(nodes, shape).ravel()
        self.variables.append(Variables(slice(first, self.count), start, lower, upper, nodes, kind))
        return Affine.of_keys(first, 1, shape)

    def size(self, forms: list[Affine]) -> Parameter:
        """Their largest coefficient, or 1 if they have none."""
        keys = np.concatenate([form.keys.ravel() for form in forms])
        values = np.concatenate([form.values.ravel() for form in forms]) * (keys & COLUMN_BITS != COLUMN_BITS)
        keys >>= 32
        return self.derived(lambda given: np.abs(values * given[keys]).max(initial=0.0) or 1.0)

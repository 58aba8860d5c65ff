"""Helpers for frozen dataclasses such as models and costs: a table as a field, and a short repr."""

from dataclasses import MISSING, FrozenInstanceError, dataclass, fields
from typing import Any, NoReturn

import numpy as np

from fastport.core.checks import shown
from fastport.core.tables import Table


class Frozen:
    __slots__ = ()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise FrozenInstanceError(f"cannot assign to {name!r}: make a new {type(self).__name__}")


@dataclass(frozen=True, eq=False, repr=False)
class Kept:
    """A private copy of a table that is part of a specification, and so compares by its content."""

    table: Table

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Kept):
            return NotImplemented
        ours, theirs = self.table, other.table
        labels = (ours.index, theirs.index), (ours.assets.labels, theirs.assets.labels)
        return np.array_equal(ours.values, theirs.values, equal_nan=True) and all(
            a is b or (a is not None and b is not None and a.equals(b)) for a, b in labels
        )

    def __hash__(self) -> int:
        return hash(self.table.values.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.table.values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return "<{} x {} table>".format(*self.table.values.shape)


def brief(model: Any, shorter: dict[str, Any]) -> str:
    """A specification with the fields that are not at their defaults. `shorter` stands in for some."""
    parts = []
    for field in sorted(fields(model), key=lambda field: bool(field.kw_only)):
        value = shorter.get(field.name, getattr(model, field.name))
        if value != (field.default if field.default_factory is MISSING else field.default_factory()):
            parts.append(f"{field.name}={shown(value) if isinstance(value, dict | tuple) else repr(value)}")
    return f"{type(model).__name__}({', '.join(parts)})"

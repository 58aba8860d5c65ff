"""Copies of a specification with other values in its fields, named by keys such as ``objective.aversion``."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

from fastport.core.assets import ByPosition
from fastport.core.checks import listed, shown
from fastport.core.errors import DataError
from fastport.models.volatility.models import Arch

MOST_LISTED = 20


def fields_of(value: Any) -> tuple[dict[Any, Any], Callable[[dict[Any, Any]], Any]]:
    """Its fields or items, and a function that makes a copy of it with some of them replaced."""
    if isinstance(value, Arch):
        options = {"build": value.build, **dict(value.options)}
        return options, lambda new: type(value)(**options | new)
    if is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in fields(value) if field.init and not field.name.startswith("_")]
        return {name: getattr(value, name) for name in names}, lambda new: replace(value, **new)
    if isinstance(value, Mapping):
        return dict(value), lambda new: {**value, **new}
    if type(value) in (list, tuple, ByPosition):
        items = dict(enumerate(value))
        return items, lambda new: (list if type(value) is list else tuple)((items | new).values())
    if hasattr(value, "set_params") and not isinstance(value, type):  # an estimator of scikit-learn's kind
        return value.get_params(deep=False), lambda new: copy.deepcopy(value).set_params(**new)
    return {}, lambda new: value


def with_changes(value: Any, changes: Mapping[str, tuple[str, Any]], place: str) -> Any:
    """`changes` maps each path within the value ("" for all of it) to its grid key and its new value.

    A field is replaced before the fields within it. Those of one object change together, so that it checks
    them together.
    """
    value = changes[""][1] if "" in changes else value
    own, rebuilt = fields_of(value)
    names = {str(name): name for name in own}
    within: dict[Any, dict[str, tuple[str, Any]]] = {}
    for path, (key, new) in changes.items():
        if not path:
            continue
        name, _, rest = (path, "", "") if path in names else path.partition(".")  # a ticker may have a dot
        if name not in names and (rest or not isinstance(value, Arch)):  # which takes any option
            raise DataError(f"grid[{shown(key)}]: {_missing(value, name, list(names), place)}")
        within.setdefault(names.get(name, name), {})[rest] = key, new
    if not within:
        return value
    parts = {name: with_changes(own.get(name), some, f"{place}.{name}") for name, some in within.items()}
    try:
        return rebuilt(parts)
    except DataError as error:
        keys = [f"grid[{shown(key)}]" for key, _ in changes.values()]
        raise DataError(f"{listed(keys)}: {error}") from None


def _missing(value: Any, name: str, names: list[str], place: str) -> str:
    if not names:
        return f"{place} is {shown(value)}, which has no fields. Set it first, or vary it as a whole."
    return (
        f"{place}, a {type(value).__name__}, has no field {shown(name)}. Choose among "
        f"{listed([shown(one) for one in names], MOST_LISTED)}."
    )

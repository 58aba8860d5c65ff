"""Building fastport's objects from the plain data of a study file. Only classes in `TYPES` are called."""

import inspect
from collections.abc import Iterable
from dataclasses import fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from fastport import _public
from fastport.cli.names import SHORT
from fastport.core.checks import listed, shown
from fastport.core.errors import DataError
from fastport.data.files.by_asset import OPTIONS, read_by_asset
from fastport.data.files.hints import Hints
from fastport.data.reading import read

BASES = ("AssetClass", "Constraint", "Fit", "Minimisable", "Model", "Objective", "RiskMeasure")
NOT_SPECIFICATIONS = {
    *BASES,
    *("Allocation", "BacktestResult", "CorrelationFit", "CvxoptForm", "Formulation", "Frontier", "Live"),
    *("MatchedScenarios", "Optimum", "RateFit", "Resampled", "RiskBacktest", "RiskInterval"),
    *("ScenarioQuality", "Store", "Sweep", "TailFit", "TreeOptimum", "VolatilityFit"),
}
TYPES: dict[str, Any] = {
    name: kind
    for name in _public.__all__
    if isinstance(kind := getattr(_public, name), type)
    and not issubclass(kind, Exception)
    and name not in NOT_SPECIFICATIONS
}
TABLES: dict[str, Any] = {"Prices": "prices", "Returns": "returns", "Table": "numbers", "ByAsset": "numbers"}
HINTS = [field.name for field in fields(Hints) if field.name != "content"]
ARCH_OPTIONS = ("mean", "lags", "vol", "p", "o", "q", "power", "dist")
MOST_DEPTH = 20


def require_known(name: Any, known: Iterable[str], place: str, what: str = "key") -> None:
    if name not in (valid := list(known)):
        folded = {one.casefold(): one for one in valid}
        near = get_close_matches(str(name)[:100].casefold(), folded, 1, 0.0)
        cure = f"The nearest is {folded[near[0]]!r}" if near else "It takes none"
        rest = f", of {listed(valid, 16)}" if 1 < len(valid) <= 16 else ""
        raise DataError(f"{place} has no {what} {shown(name)}. {cure}{rest}.")


def checked_table(value: Any, known: Iterable[str], place: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise DataError(f"{place} must be a table of keys; got {shown(value)}.")
    valid = list(known)
    for key in value:
        require_known(key, valid, place)
    return value


def build(value: Any, key: str = "", place: str = "", folder: Path = Path(), depth: int = 0) -> Any:
    """A table with a ``type`` is a call of that class. `key` is the name under which the value stands."""
    if depth > MOST_DEPTH:
        raise DataError(f"{place[:80]} is nested more than {MOST_DEPTH} deep. Simplify it.")
    if isinstance(value, str) and key in SHORT:
        require_known(value, SHORT[key], place, "short name")
        value = SHORT[key][value]
    if isinstance(value, list):
        return [build(one, key, f"{place}[{k}]", folder, depth + 1) for k, one in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if isinstance(kind := value.get("type"), str):
        require_known(kind, [*TYPES, *TABLES], place, "type")
        value = {name: one for name, one in value.items() if name != "type"}
        checked_table(value, _keys(kind), f"{place}, a {kind},")
    elif key in SHORT or any(
        isinstance(one, str) and one in TYPES for one in value.values() if key != "assets"
    ):
        near = get_close_matches("type", list(value), 1, 0.5)
        cure = f"The nearest to {shown(near[0])} is 'type'" if near else 'Add one, as type = "CVaR"'
        raise DataError(f"{place} has no type. {cure}.")
    parts = {
        name: build(one, name if isinstance(kind, str) else "", f"{place}.{name}", folder, depth + 1)
        for name, one in value.items()
    }
    if not isinstance(kind, str):
        return parts
    try:
        return _made(kind, parts, folder)
    except DataError as error:
        raise DataError(f"{place}: {error}" if place else error) from None


def _keys(kind: str) -> Iterable[str]:
    if kind in TABLES:
        return ["file", *OPTIONS, "labels"] if kind == "ByAsset" else ["file", *HINTS]
    return ARCH_OPTIONS if kind == "Arch" else inspect.signature(TYPES[kind]).parameters


def _made(kind: str, parts: dict[str, Any], folder: Path) -> Any:
    if kind == "ByAsset":
        path, labels = beside(parts.pop("file", None), folder), parts.pop("labels", False)
        return read_by_asset(path, Hints(**parts), labels)
    if kind in TABLES:
        return read(beside(parts.pop("file", None), folder), Hints(content=TABLES[kind], **parts))[0]
    for name, one in inspect.signature(TYPES[kind]).parameters.items():
        if one.default is one.empty and one.kind != one.VAR_KEYWORD and name not in parts:
            raise DataError(f"{kind} needs the key {name!r}. Add it.")
    return TYPES[kind](**parts)


def beside(files: Any, folder: Path) -> Any:
    """Paths in a study start from its own folder."""
    names = files if isinstance(files, list) else [files]
    if not all(isinstance(name, str) for name in names):
        raise DataError(f"file must be a path, or a list of them; got {shown(files)}.")
    paths = [name if name.startswith("~") else str(folder / name) for name in names]
    return paths if isinstance(files, list) else paths[0]

"""A fingerprint of data, settings and code, which is the same in any process."""

import dataclasses
import dis
import functools
import hashlib
import sys
import sysconfig
import types
from contextlib import suppress
from importlib.metadata import packages_distributions, version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import shown
from fastport.core.dates import instants
from fastport.core.errors import DataError

HOME = Path(__file__).resolve().parents[2]
PLAIN = bool, int, float, complex, str, bytes, type(None), type(...), range, slice


def fingerprint(value: Any) -> str:
    """A user's functions and classes count by their code and by the values that it names."""
    digest = _Digest()
    try:
        digest.add(_release("fastport"))
        digest.add(value)
    except RecursionError:
        raise DataError(
            "A strategy is nested too deeply for a checkpoint. Simplify it, or drop checkpoint=."
        ) from None
    return digest.hash.hexdigest()


@functools.cache
def _release(package: str) -> str | None:
    """What stands for the code of an installed package. None for the user's own."""
    if package == "fastport":
        files = sorted(path for path in HOME.rglob("*") if path.suffix in (".py", ".so", ".pyd"))
        ours = hashlib.sha256(b"".join(hashlib.sha256(path.read_bytes()).digest() for path in files))
        return " ".join(
            [ours.hexdigest(), *map(version, ("numpy", "scipy", "pandas", "cvxopt", "highspy", "arch"))]
        )
    if package in sys.stdlib_module_names:
        return sys.version
    module = sys.modules.get(package)
    file = Path(getattr(module, "__file__", None) or "")
    installed = {"site-packages", "dist-packages"} & set(file.parts) or file.is_relative_to(
        sysconfig.get_path("purelib")
    )
    if package == "__main__" or not installed:
        return None
    return str(
        getattr(module, "__version__", None) or [*map(version, packages_distributions().get(package, []))]
    )


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(
        *(_names(one) for one in code.co_consts if isinstance(one, types.CodeType))
    )


def _imports(code: types.CodeType, scope: dict[str, Any]) -> list[Any]:
    """The modules that a function imports as it runs. They are imported now, to be read."""
    steps, found = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"], []
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(ImportError):
                found.append(__import__(step.argval, scope, None, names.argval, level.argval))
    return found + [_imports(one, scope) for one in code.co_consts if isinstance(one, types.CodeType)]


class _Digest:
    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self._open: list[int] = []
        self._code: set[Any] = set()
        self._names: set[str] = set()  # that the function at hand uses

    def _text(self, text: str) -> None:
        self.hash.update(f"{len(text)}:{text}".encode(errors="backslashreplace"))

    def add(self, value: Any) -> None:
        if type(value) in PLAIN:
            self._text(repr(value))
        elif id(value) in self._open:
            self._text(f"again {self._open.index(id(value))}")
        else:
            self._open.append(id(value))
            parts = self._parts(value)
            self._text(f"{type(value).__qualname__} {len(parts)}")
            for part in parts:
                self.add(part)
            self._open.pop()

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (dict, types.MappingProxyType):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(fingerprint, value))
        if type(value) is np.ndarray:
            if value.dtype.hasobject:
                return [value.shape, value.tolist()]
            return [
                value.shape,
                str(value.dtype),
                hashlib.sha256(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data).digest(),
            ]
        if isinstance(value, pd.Index):
            plain = instants(value) if isinstance(value, pd.DatetimeIndex) else value.to_numpy()
            return [str(value.dtype), list(value.names), plain]
        if isinstance(value, pd.Series | pd.DataFrame):
            return [
                value.to_numpy(),
                value.index,
                value.name if isinstance(value, pd.Series) else value.columns,
            ]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_argcount]
        if isinstance(value, types.FunctionType | type | types.ModuleType):
            return self._of_code(value)
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if callable(inner := getattr(value, "__dict__", {}).get("__wrapped__")):
            return [inner]
        if dataclasses.is_dataclass(value) and type(value).__module__.startswith("fastport."):
            return [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:
            raise DataError(
                f"A checkpoint cannot tell whether {shown(value)} has changed, since it does not pickle. "
                "Keep it out of the strategy, or drop checkpoint=."
            ) from None
        if isinstance(recipe, str):
            return [recipe]
        return [*recipe[:3], *(None if items is None else list(items) for items in recipe[3:5])]

    def _of_code(self, value: Any) -> list[Any]:
        module = value.__name__ if isinstance(value, types.ModuleType) else value.__module__ or ""
        name, release = getattr(value, "__qualname__", ""), _release(module.partition(".")[0])
        cells = [
            cell.cell_contents
            for cell in getattr(value, "__closure__", None) or ()
            if "empty" not in repr(cell)[-7:]
        ]
        if release is not None:
            return [
                module,
                name,
                release,
                cells if "<locals>" in name else getattr(value, "__dict__", {}).get("__wrapped__"),
            ]
        if isinstance(value, types.ModuleType):
            return [module, {key: vars(value)[key] for key in sorted(self._names & set(vars(value)))}]
        if value in self._code:
            return [name]
        self._code.add(value)
        if isinstance(value, type):
            members = vars(value).items()
            kept = {
                key: one
                for key, one in members
                if isinstance(one, types.FunctionType) or not key.startswith(("__", "_abc"))
            }
            return [
                name,
                value.__bases__,
                {k: one for k, one in kept.items() if not isinstance(one, types.MemberDescriptorType)},
            ]
        names = _names(value.__code__)
        self._names |= names
        named = {key: value.__globals__[key] for key in sorted(names & set(value.__globals__))}
        imported = _imports(value.__code__, value.__globals__)
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, named, imported]

"""A hash of data, settings and code that names a sweep's checkpoints, and is the same in any process."""

import copyreg
import dataclasses
import dis
import functools
import hashlib
import os
import sys
import sysconfig
import types
import weakref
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
METHODS = classmethod, property, functools.partialmethod
# Their wrappers leave a function's meaning as it is, and hold state that differs in each process.
COMPILERS = ("numba", "jax", "jaxlib")


def _own_files() -> dict[str, tuple[int, int]]:
    """The size and the date of each file of fastport's code."""
    found = {}
    for folder, children, names in os.walk(HOME):
        children[:] = set(children) - {"__pycache__"}
        for path in (os.path.join(folder, name) for name in names if name.endswith((".py", ".so", ".pyd"))):
            with suppress(OSError):
                status = os.stat(path)
                found[path] = status.st_size, status.st_mtime_ns
    return found


IMPORTED = _own_files()


def changed_since_import() -> bool:
    """If so, the files are not the code that runs here, and no fingerprint stands for that."""
    return _own_files() != IMPORTED


def fingerprint(value: Any) -> str:
    """A user's functions and classes count by their code and by the values that it names."""
    digest = _Digest()
    try:
        digest.add(_release("fastport"))
        digest.add(value)
        digest.add_modules()
    except RecursionError:
        raise DataError(
            "A strategy is nested too deeply for a checkpoint. Simplify it, or drop checkpoint=."
        ) from None
    return digest.hash.hexdigest()


@functools.cache
def _release(package: str) -> str | None:
    """What stands for the code of an installed package. None for the user's own."""
    if package == "fastport":
        files = sorted(map(Path, _own_files()))
        ours = hashlib.sha256(b"".join(hashlib.sha256(path.read_bytes()).digest() for path in files))
        libraries = ("numpy", "scipy", "pandas", "cvxopt", "highspy", "arch", "statsmodels")
        return " ".join([ours.hexdigest(), *map(version, libraries)])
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


def _release_of(module: str | None) -> str | None:
    return _release((module or "").partition(".")[0])


def _is_published(function: types.FunctionType) -> bool:
    """Whether it is what an installed package has under its name, and not one that was made by a call."""
    found = sys.modules.get(function.__module__)
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return getattr(found, "__func__", found) is function and _release_of(function.__module__) is not None


def _attributes(function: Any) -> dict[str, Any]:
    """Without those that only describe it."""
    described = (*functools.WRAPPER_ASSIGNMENTS, "__signature__")
    return {key: one for key, one in vars(function).items() if key not in described}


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
        self._code: dict[Any, int] = {}  # the functions and classes so far, numbered
        self._names: set[str] = set()  # that the user's functions use
        self._modules: dict[types.ModuleType, set[str]] = {}  # the user's, with the names that were added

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

    def add_modules(self) -> None:
        """What any function names in the user's modules, which can lead to more names and modules."""
        while waiting := [
            (module, name)
            for module, added in self._modules.items()
            for name in sorted((self._names - added) & set(vars(module)))
        ]:
            for module, name in waiting:
                self._modules[module].add(name)
                self.add((module.__name__, name, vars(module)[name]))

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
        if isinstance(value, types.FunctionType):
            return self._of_function(value)
        if isinstance(value, type):
            return self._of_class(value)
        if isinstance(value, types.ModuleType):
            return self._of_module(value)
        if isinstance(value, weakref.ref):
            return [value()]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        inner = getattr(value, "__dict__", {}).get("__wrapped__")
        if inner is not None and type(value).__module__.partition(".")[0] in COMPILERS:
            return [type(value), inner]
        if dataclasses.is_dataclass(value) and type(value).__module__.startswith("fastport."):
            return [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
        try:
            reduce = copyreg.dispatch_table.get(type(value))
            recipe: Any = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:
            raise DataError(
                f"A checkpoint cannot tell whether {shown(value)} has changed, since it does not pickle. "
                "Keep it out of the strategy, or drop checkpoint=."
            ) from None
        if isinstance(recipe, str):  # it pickles by name, as a function under functools.cache does
            return [recipe, None if inner is None else (type(value), _attributes(value))]
        return [*recipe[:3], *(None if items is None else list(items) for items in recipe[3:5])]

    def _of_module(self, module: types.ModuleType) -> list[Any]:
        if (release := _release_of(module.__name__)) is None:
            self._modules.setdefault(module, set())
        return [module.__name__, release]

    def _of_class(self, kind: type) -> list[Any]:
        if (release := _release_of(kind.__module__)) is not None and "__wrapped__" not in vars(kind):
            return [kind.__module__, kind.__qualname__, release]
        if kind in self._code:
            return [self._code[kind]]
        self._code[kind] = len(self._code)
        members = {
            key: one
            for key, one in vars(kind).items()
            if callable(one) or isinstance(one, METHODS) or not key.startswith(("__", "_abc"))
            if not isinstance(one, types.MemberDescriptorType)
        }
        return [kind.__qualname__, type(kind), kind.__bases__, members]

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        """A wrapper takes the name and the module of what it wraps, so its globals tell whose code it is."""
        code, scope = function.__code__, function.__globals__
        release = _release_of(scope.get("__name__"))
        if release is not None and _is_published(function):
            return [function.__module__, function.__qualname__, release, _release_of(function.__module__)]
        if function in self._code:
            return [self._code[function]]
        self._code[function] = len(self._code)
        cells = [cell.cell_contents for cell in function.__closure__ or () if "empty" not in repr(cell)[-7:]]
        state = [function.__defaults__, function.__kwdefaults__, cells, _attributes(function)]
        if release is not None:
            return [scope["__name__"], code.co_qualname, code.co_firstlineno, release, state]
        names = _names(code)
        self._names |= names
        return [code, state, {key: scope[key] for key in sorted(names & set(scope))}, _imports(code, scope)]

"""Any result as plain numbers, which can be checked and compared."""

import inspect
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from tests.release.internal import is_public


def is_ours(thing):
    return type(thing).__module__.startswith("fastport.")


def methods_of(thing):
    """Its public methods, but for those that it inherits from another library."""
    return [
        name
        for name, member in inspect.getmembers(type(thing), inspect.isroutine)
        if (name == "__getitem__" or is_public(type(thing), name))
        and callable(member)
        and (getattr(member, "__module__", None) or "").startswith("fastport.")
    ]


def numbers_in(result, path="", depth=4):
    """Each array of numbers by its path. It reads every public attribute, to work the lazy ones out."""
    if isinstance(result, pd.DataFrame):
        result = result.to_numpy()
    if isinstance(result, Real | np.ndarray | pd.Series):
        values = np.asarray(result)
        if values.dtype.kind == "O":
            values = np.array([one for one in values.flat if isinstance(one, Real)], float)
        return {path: values.astype(float)} if values.dtype.kind in "fiub" else {}
    if isinstance(result, Mapping):
        parts = result.items()
    elif isinstance(result, list | tuple):
        parts = enumerate(result)
    elif is_ours(result) and depth:
        repr(result)
        names = [name for name in dir(result) if is_public(type(result), name) and name != "timings"]
        parts, depth = [(name, getattr(result, name)) for name in names], depth - 1
    else:
        return {}
    return {
        key: values
        for name, part in parts
        for key, values in numbers_in(part, f"{path}.{name}", depth).items()
    }


def differences(found, expected, tolerance=0.0):
    """The paths at which they differ, relative to the largest finite value there."""

    def same(a, b):
        size = np.abs(b[np.isfinite(b)]).max(initial=0.0)
        slack = tolerance * max(size, 1e-3)
        return a.shape == b.shape and np.allclose(a, b, rtol=0.0, atol=slack, equal_nan=True)

    return sorted(found.keys() ^ expected.keys()) or [
        key for key in found if not same(found[key], expected[key])
    ]

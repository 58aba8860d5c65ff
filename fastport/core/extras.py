"""Checks that an optional dependency is installed, with a message that says how to install it."""

from importlib.util import find_spec

from fastport.core.errors import FastportError


class MissingExtraError(FastportError, ImportError):
    """An optional package is not installed."""


def require_extra(package: str, extra: str, need: str) -> None:
    if find_spec(package) is None:
        raise MissingExtraError(f'{need} {package}. Add it: pip install "fastport[{extra}]"')

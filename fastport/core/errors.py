"""Every error and warning that fastport raises on purpose."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_QUIET = ContextVar("quiet", default=False)


class FastportError(Exception):
    """The base of all fastport's errors."""


class DataError(FastportError, ValueError):
    """An argument or a file is not usable. The message gives the place and the cure."""


class InfeasibleError(FastportError):
    """No portfolio meets all the constraints."""


class UnboundedError(FastportError):
    """The objective improves without end, so there is no best portfolio."""


class SolverError(FastportError):
    """No solver gave an answer that passed the check of constraints and duality gap."""


class FitWarning(UserWarning):
    """A fit has a result, but it may be unreliable. The message says why."""


class DataWarning(UserWarning):
    """An argument is usable, but seems to follow another convention than fastport's."""


@contextmanager
def quietly() -> Iterator[None]:
    """Drops this thread's FitWarnings. `warnings.catch_warnings` would change every thread's filters."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn_user(message: str, category: type[Warning]) -> None:
    """The warning points at the nearest caller outside this package."""
    if category is FitWarning and _QUIET.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "fastport":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

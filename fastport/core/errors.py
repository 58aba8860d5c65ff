"""Every error and warning that fastport raises on purpose."""


class FastportError(Exception):
    """The base of all fastport's errors."""


class DataError(FastportError, ValueError):
    """An argument or a file is not usable. The message gives the place and the cure."""


class InfeasibleError(FastportError):
    """No portfolio meets all the rules."""


class UnboundedError(FastportError):
    """The objective improves without end, so there is no best portfolio."""


class SolverError(FastportError):
    """No solver gave an answer that passed the check of constraints and duality gap."""


class FitWarning(UserWarning):
    """A fit has a result, and a reason to doubt it."""

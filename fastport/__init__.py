"""Risk forecasts, portfolio optimisation and backtests, fast enough to re-optimise at every bar.

The names in ``__all__`` are the whole public surface; the subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

if TYPE_CHECKING:
    from fastport._public import *  # noqa: F403
else:  # NumPy and pandas load when a name is first used, so that the command's help need not wait for them

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            public = import_module("fastport._public")
            globals().update({one: getattr(public, one) for one in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'fastport' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]

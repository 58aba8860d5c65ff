"""What the backtest engine needs of a strategy.

The public strategies import the engine, for their ``start`` method. So the engine knows them only by these
base classes.
"""

from abc import ABC, abstractmethod
from typing import Any

from fastport._kernels import policies
from fastport.core.assets import Assets
from fastport.optimization.settings import Settings


class OptimizingStrategy:
    """The base of `Strategy`, which fits a model and optimises at each decision."""

    __slots__ = ()

    model: Any
    horizon: int
    refit: Any

    def settings(self) -> Settings:
        raise NotImplementedError


class CompiledStrategy(ABC):
    """A strategy such as `CPPI`, whose targets come from compiled code, with no Python call at each bar."""

    @abstractmethod
    def kernel(self, assets: Assets) -> policies.Policy:
        """A new compiled policy for these assets, which holds the state of one run."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

class Policy:
    def warm(self, returns: _Array) -> None: ...

class Listed(Policy):
    def __new__(cls, targets: _Array) -> Self: ...

class Split(Policy): ...

class Cushioned(Split):
    def __new__(
        cls,
        risky: _Array,
        safe: _Array,
        floor: float,
        multiplier: float,
        rate: float,
        most: float,
        ratchet: bool,
    ) -> Self: ...

class Protected(Split):
    def __new__(
        cls, risky: _Array, safe: _Array, strike: float, horizon: int, volatility: float, rate: float
    ) -> Self: ...

class Scaled(Split):
    def __new__(cls, risky: _Array, safe: _Array, aim: float, decay: float, most: float) -> Self: ...

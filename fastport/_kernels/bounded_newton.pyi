from typing import Self

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

MOST_PERSISTENCE: float

class BoundedNewton:
    def __new__(
        cls, start: _Array, lower: _Array, upper: _Array, weights: _Array, tolerance: float
    ) -> Self: ...
    def advance(self, jet: _Array) -> bool: ...
    @property
    def trial(self) -> _Array: ...
    @property
    def running(self) -> bool: ...
    @property
    def converged(self) -> bool: ...

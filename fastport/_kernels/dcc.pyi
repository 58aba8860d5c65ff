from typing import Self

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

class DccLikelihood:
    def __new__(
        cls, shocks: _Array, target: _Array, negative_target: _Array | None, groups: NDArray[np.intp]
    ) -> Self: ...
    def evaluate(
        self, parameters: tuple[float, ...], scores: _Array | None = None, rough: bool = False
    ) -> tuple[float, _Array, _Array]: ...

def correlations(
    shocks: _Array, intercept: _Array, start: _Array, a: float, b: float, g: float
) -> _Array: ...
def correlate(draws: _Array, intercept: _Array, start: _Array, a: float, b: float, g: float) -> _Array: ...

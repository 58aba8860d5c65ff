from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

class GarchLikelihood:
    def __new__(
        cls,
        orders: tuple[int, ...],
        series: _Array,
        skip: int,
        levels: _Array | None,
        check: Callable[[], None] | None = None,
    ) -> Self: ...
    def evaluate(self, theta: _Array, with_outer: bool, rough: bool = False) -> _Array: ...
    def maximize(self, starts: _Array, lower: _Array, upper: _Array, weights: _Array) -> _Array: ...

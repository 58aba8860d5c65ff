from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fastport._kernels.dcc import DccLikelihood

_Array = NDArray[np.float64]

class DccMaximizer:
    def __new__(
        cls,
        passes: DccLikelihood,
        free: list[int],
        lower: Sequence[float],
        upper: Sequence[float],
        weight: float,
    ) -> Self: ...
    @property
    def blur(self) -> float: ...
    def maximize(
        self, start: _Array, correction: _Array | None
    ) -> tuple[_Array, float, bool, _Array, bool] | None: ...

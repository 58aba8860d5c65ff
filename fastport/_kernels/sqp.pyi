from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fastport._kernels.program import View
from fastport._kernels.smooth import Smooth

_Array = NDArray[np.float64]

class SQP:
    def __new__(cls, view: View, curves: Iterable[tuple[Smooth, NDArray[np.intp], int]]) -> Self: ...
    def descend(
        self, start: _Array, lower: _Array, upper: _Array, most_steps: int
    ) -> tuple[_Array, float]: ...

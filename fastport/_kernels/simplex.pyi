from typing import Self

import numpy as np
from numpy.typing import NDArray

from fastport._kernels.program import View

_Array = NDArray[np.float64]

class Simplex:
    def __new__(cls, view: View, start: _Array) -> Self: ...
    @property
    def pivots(self) -> int: ...
    def solve(
        self, view: View, shift: int = 0, optimise: bool = True
    ) -> tuple[_Array, _Array, _Array] | None: ...

from typing import Self, final

import numpy as np
from numpy.typing import NDArray

from fastport._kernels.separable import SeparableView

_Array = NDArray[np.float64]

@final
class DualNewton:
    def __new__(cls, view: SeparableView) -> Self: ...
    @property
    def steps(self) -> int: ...
    def fits(self, view: SeparableView) -> bool: ...
    def solve(self, view: SeparableView, start: _Array, start_duals: _Array) -> tuple[_Array, _Array]: ...

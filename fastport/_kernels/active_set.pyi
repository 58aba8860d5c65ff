from typing import Self

import numpy as np
from numpy.typing import NDArray

from fastport._kernels.program import View

_Array = NDArray[np.float64]

class ActiveSet:
    def __new__(cls, view: View) -> Self: ...
    def solve(self, view: View, start: _Array) -> tuple[_Array, _Array, _Array] | None: ...

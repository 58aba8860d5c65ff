from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

MOST_SOFT: int

@final
class SeparableView:
    def __new__(cls, program: Any) -> Self: ...
    @property
    def scale(self) -> float: ...

def certify(view: SeparableView, point: _Array, row_duals: _Array) -> tuple[float, float, float, _Array]: ...

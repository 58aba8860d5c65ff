from typing import Self

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

class View:
    def __new__(cls, program: tuple[object, object], other_rows: _Array | None = None) -> Self: ...

def certify(
    view: View, point: _Array, limit_duals: _Array, kink_duals: _Array
) -> tuple[float, float, _Array]: ...
def piecewise_value(view: View, point: _Array) -> float: ...

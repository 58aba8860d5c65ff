import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

class View:
    def __init__(self, program: tuple[object, object]) -> None: ...

def certify(view: View, point: _Array, limit_duals: _Array, kink_duals: _Array) -> tuple[float, float]: ...

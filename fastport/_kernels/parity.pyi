import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def descend(
    cov: _Array, budgets: _Array, start: _Array, tolerance: float, most_sweeps: int
) -> tuple[_Array, _Array, float]: ...

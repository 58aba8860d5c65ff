import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Labels = NDArray[np.intp]

def kmeans(
    rows: _Array, masses: _Array, uniforms: _Array, tolerance: float, most_steps: int
) -> tuple[_Labels, float]: ...
def means(rows: _Array, masses: _Array, labels: _Labels, k: int) -> tuple[_Array, _Array]: ...

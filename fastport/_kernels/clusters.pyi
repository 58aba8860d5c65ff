import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Labels = NDArray[np.intp]

def kmeans(
    rows: _Array, masses: _Array, uniforms: _Array, tolerance: float, most_steps: int
) -> tuple[_Labels, float]: ...
def means(rows: _Array, masses: _Array, labels: _Labels, k: int) -> tuple[_Array, _Array]: ...
def nearest(rows: NDArray[np.float64], centres: NDArray[np.float64]) -> NDArray[np.intp]: ...
def medoids(
    rows: NDArray[np.float64], centres: NDArray[np.float64], labels: NDArray[np.intp]
) -> NDArray[np.intp]: ...

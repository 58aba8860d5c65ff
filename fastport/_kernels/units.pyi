import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def standardize(
    series: _Array, firsts: list[int], demean: bool, share: float, least: float
) -> tuple[_Array, _Array, list[int]]: ...

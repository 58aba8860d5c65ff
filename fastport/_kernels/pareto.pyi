import numpy as np
from numpy.typing import NDArray

from fastport._kernels import statistic

_Array = NDArray[np.float64]

def derivatives(excesses: _Array, masses: _Array, rate: float) -> tuple[float, float]: ...

class Pareto(statistic.Statistic):
    def __init__(self, tail: float, threshold: float, hill: bool) -> None: ...

import numpy as np
from numpy.typing import NDArray

def within(values: NDArray[np.float64], low: float, high: float) -> bool: ...

import numpy as np
from numpy.typing import NDArray

def by_rows(values: NDArray[np.float64]) -> NDArray[np.float64]: ...

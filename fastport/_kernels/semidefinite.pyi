import numpy as np
from numpy.typing import NDArray

def symmetrised(cov: NDArray[np.float64], most_skew: float, slack: float) -> NDArray[np.float64] | None: ...

import numpy as np
from numpy.typing import NDArray

def kendall(ranks: NDArray[np.intc]) -> NDArray[np.float64]: ...

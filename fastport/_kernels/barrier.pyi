import numpy as np
from numpy.typing import NDArray

from fastport._kernels.multifrontal import Multifrontal

_Array = NDArray[np.float64]

def descend(
    kkt: Multifrontal,
    cost: _Array,
    levels: _Array,
    masses: _Array,
    n_equal: int,
    links: NDArray[np.intc],
    shapes: _Array,
    point: _Array,
    tolerance: float,
    most_steps: int,
) -> tuple[float, int]: ...

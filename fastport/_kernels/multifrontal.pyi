import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Ints = NDArray[np.intc]

class Multifrontal:
    def __new__(
        cls,
        starts: _Ints,
        columns: _Ints,
        values: _Array,
        n_kept: int,
        parents: _Ints,
        homes: _Ints,
        kinds: NDArray[np.uint8],
    ) -> Multifrontal: ...
    def factor(self, curvature: _Array, softness: _Array) -> None: ...
    def solve(self, x: _Array, z: _Array, tolerance: float) -> None: ...

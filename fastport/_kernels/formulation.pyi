from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

class SparseRows:
    def __new__(
        cls,
        forms: Sequence[Any],
        equal: Sequence[bool],
        unscaled: Sequence[bool],
        functions: Sequence[int],
        width: int,
        n_parameters: int,
    ) -> Self: ...
    @property
    def starts(self) -> NDArray[np.intc]: ...
    @property
    def columns(self) -> NDArray[np.intc]: ...
    @property
    def values(self) -> NDArray[np.float64]: ...
    @property
    def levels(self) -> NDArray[np.float64]: ...
    @property
    def floors(self) -> NDArray[np.float64]: ...
    def fill(self, parameters: NDArray[np.float64], largest: float) -> NDArray[np.float64]: ...
    def scatter(self, matrix: NDArray[np.float64], objective: NDArray[np.float64]) -> None: ...

def amounts(
    point: NDArray[np.float64], n: int, unit: float, held: NDArray[np.float64] | None
) -> NDArray[np.float64]: ...

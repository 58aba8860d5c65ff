import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def likelihood(
    shocks: _Array,
    target: _Array,
    negative_target: _Array | None,
    groups: NDArray[np.intp],
    parameters: tuple[float, ...],
    scores: _Array | None = None,
) -> tuple[float, _Array, _Array]: ...
def correlations(
    shocks: _Array, intercept: _Array, start: _Array, a: float, b: float, g: float
) -> _Array: ...
def correlate(draws: _Array, intercept: _Array, start: _Array, a: float, b: float, g: float) -> _Array: ...

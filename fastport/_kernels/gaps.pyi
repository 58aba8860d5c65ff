import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def screen(
    prices: _Array,
    times: NDArray[np.int64],
    last: _Array,
    absence: NDArray[np.int64],
    bars: int,
    span: int,
    writes_off: bool,
) -> tuple[_Array, NDArray[np.uint8]]: ...
def repeated(
    returns: _Array,
    states: NDArray[np.uint8] | None,
    times: NDArray[np.int64],
    holdings: _Array,
    spell: NDArray[np.int64],
    bars: int,
    span: int,
) -> list[tuple[int, int]]: ...

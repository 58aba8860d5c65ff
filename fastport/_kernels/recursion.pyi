import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def observe(
    orders: tuple[int, ...], theta: _Array, state: _Array, returns: _Array
) -> tuple[_Array, _Array, _Array]: ...
def drive(orders: tuple[int, ...], theta: _Array, state: _Array, shocks: _Array) -> _Array: ...
def expect(orders: tuple[int, ...], theta: _Array, state: _Array, falls: _Array) -> tuple[_Array, _Array]: ...

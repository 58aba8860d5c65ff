from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Tangent = Callable[[_Array], tuple[float, _Array]]

class Smooth:
    def tangent(self, y: _Array) -> tuple[float, _Array]: ...

class Called(Smooth):
    def __new__(cls, tangent: _Tangent, n: int) -> Self: ...

class Evenness(Smooth):
    def __new__(cls, budgets: _Array) -> Self: ...

class Comoments:
    def __new__(
        cls, centred: _Array, masses: _Array, mean: _Array, cov: _Array, standardize: bool
    ) -> Self: ...

class Expansion(Smooth):
    def __new__(
        cls,
        moments: Comoments,
        z: float,
        tail: float,
        conditional: bool,
        integral: bool,
        size: float,
        otherwise: _Tangent,
    ) -> Self: ...

from typing import Self, final

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

@final
class Ledger:
    def __new__(
        cls, funded: _Array, square: _Array, root: _Array, fixed: _Array, ticket: _Array, sells: bool
    ) -> Self: ...
    def held(self) -> _Array: ...
    def totals(self) -> _Array: ...

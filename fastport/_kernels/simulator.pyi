from collections.abc import Sequence
from typing import Self, final

import numpy as np
from numpy.typing import NDArray

from fastport._kernels.ledger import Ledger
from fastport._kernels.policies import Policy

_Array = NDArray[np.float64]
_Bytes = NDArray[np.uint8]
_Lines = NDArray[np.int64]

@final
class Simulator:
    def __new__(
        cls,
        ledger: Ledger,
        policy: Policy | None,
        smoothing: int,
        band: float,
        to_edge: bool,
        lag: int,
        in_shares: bool = False,
        most: float = 1.0,
        drifts: bool = False,
    ) -> Self: ...
    @property
    def line(self) -> int: ...
    @property
    def hindered(self) -> bool: ...
    def load(
        self,
        returns: _Array,
        states: _Bytes | None,
        flags: _Bytes,
        terms: Sequence[_Array | None],
        actual: _Array | None = None,
    ) -> None: ...
    def run(self) -> bool: ...
    def untradable(self) -> NDArray[np.bool_] | None: ...
    def planned(self) -> _Array: ...
    def basis(self) -> _Array: ...
    def answer(self, weights: _Array, marks: _Bytes | None = None) -> None: ...
    def smoothed(self) -> _Array: ...
    def amend(self, weights: _Array) -> None: ...
    def fills(self) -> tuple[_Lines, _Bytes]: ...
    def recorded(self) -> tuple[_Array, _Array, _Array, _Lines, _Array, _Lines]: ...
    def over_paths(self, paths: _Array) -> _Array: ...

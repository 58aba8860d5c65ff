from typing import Self, final

from fastport._kernels.ledger import Ledger

@final
class Orders:
    def __new__(cls, ledger: Ledger, lag: int, in_shares: bool, most: float) -> Self: ...

from typing import Self

class Basis:
    def __new__(cls, n: int) -> Self: ...

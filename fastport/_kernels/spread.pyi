from fastport._kernels import statistic

class Spread(statistic.Statistic):
    def __init__(self, *, squared: bool, falls: bool, demean: bool) -> None: ...

class Shape(statistic.Statistic):
    def __init__(self) -> None: ...

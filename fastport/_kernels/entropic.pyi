from fastport._kernels import statistic

class Entropic(statistic.Statistic):
    def __init__(self, confidence: float) -> None: ...

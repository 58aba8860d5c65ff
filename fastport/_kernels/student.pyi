from fastport._kernels import statistic

class Student(statistic.Statistic):
    def __init__(self, least: float, most: float) -> None: ...

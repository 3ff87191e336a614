from .._common.checks import Vector
from .model import Model
from .products import View

def in_range(scales: Vector) -> bool: ...

class ColumnSweeps:
    def __init__(self, view: View, weights: Vector, scales: Vector) -> None: ...
    def solve(
        self, model: Model, ridge: Vector, accuracy: float, max_sweeps: int
    ) -> tuple[Vector, int, bool]: ...

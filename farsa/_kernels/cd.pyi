from .._common.checks import Vector
from .panel import Panel
from .subproblem import Subproblem

def in_range(scales: Vector) -> bool: ...

class ColumnSweeps:
    def __init__(self, panel: Panel, weights: Vector, scales: Vector) -> None: ...
    def solve(
        self, model: Subproblem, ridge: Vector, accuracy: float, max_sweeps: int
    ) -> tuple[Vector, int, bool]: ...

from .._common.checks import Vector
from .minimizer import Minimizer
from .operators import Operator
from .panel import Panel

def in_range(scales: Vector) -> bool: ...

class ColumnSweeps(Minimizer):
    def __init__(self, hessian: Operator, panel: Panel, weights: Vector, scales: Vector) -> None: ...

from .._common.checks import Index, Vector
from .panel import Panel

OUTER: int
DOUBLE: int
SINGLE: int
ERRORS: tuple[float, ...]

def gram(
    panel: Panel, rows: Index | None, weights: Vector, means: Vector, scales: Vector, method: int
) -> Vector: ...

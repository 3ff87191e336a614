from .._common.checks import Index, Vector
from .products import View

OUTER: int
DOUBLE: int
SINGLE: int
SINGLE_ERROR: float
DOUBLE_ERROR: float

def gram(
    view: View, rows: Index | None, weights: Vector, means: Vector, scales: Vector, method: int
) -> Vector: ...

from .._common.checks import Index, Vector
from .products import View

OUTER: int
DOUBLE: int
SINGLE: int
ERRORS: tuple[float, ...]

def gram(
    view: View, rows: Index | None, weights: Vector, means: Vector, scales: Vector, method: int
) -> Vector: ...

from .._common.checks import Index, Vector
from .panel import Panel

def sparse_gram(
    panel: Panel,
    places: Index,
    ends: Index,
    weights: Vector,
    chances: Vector | None,
    corner: Vector | float,
    ridge: float,
    wanted: int = ...,
) -> Vector: ...

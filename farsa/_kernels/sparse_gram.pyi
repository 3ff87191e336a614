from .._common.checks import Index, Vector
from .products import View

def sparse_gram(
    view: View,
    places: Index,
    ends: Index,
    weights: Vector,
    chances: Vector | None,
    corner: Vector | float,
    ridge: float,
) -> Vector: ...
def sparse_gram_columns(view: View, places: Index, weights: Vector) -> Vector: ...

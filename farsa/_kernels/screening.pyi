from .._common.checks import Index, Vector

def move_bounds(
    bounds: Vector,
    reference: Vector,
    slopes: Vector,
    weights: Vector | None,
    norms: Vector,
    lams: Vector,
    middle: int,
) -> Vector: ...
def reset_bounds(bounds: Vector, index: Index, gradients: Vector, middle: int) -> None: ...

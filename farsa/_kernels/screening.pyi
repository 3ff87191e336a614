from .._common.checks import Index, Vector
from .storage import Storage

def move_bounds(
    bounds: Vector,
    reference: Vector,
    slopes: Vector,
    weights: Vector | None,
    norms: Vector,
    lams: Vector,
    middle: int,
) -> Vector: ...
def live_columns(
    storage: Storage, weights: Vector | None, steepest: float, lams: Vector, n_threads: int
) -> Index: ...

from .._common.checks import Index, Vector
from .model import Model

def dual_norms(
    slopes: Vector, lam: Vector, units: Vector, weights: Vector, members: Index, starts: Index
) -> Vector: ...
def sweep(
    model: Model,
    matrix: Vector,
    units: Vector,
    weights: Vector,
    members: Index,
    starts: Index,
    share: float,
    most: int,
) -> tuple[Vector, Vector]: ...
def subtract_blocks(matrix: Vector, axes: Vector, members: Index, starts: Index) -> None: ...

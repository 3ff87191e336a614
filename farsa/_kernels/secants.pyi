from .._common.checks import Index, Vector
from .operators import Operator

def weighted_products(rows: Vector, weights: Vector) -> Vector: ...

class SecantMatrix(Operator):
    def __init__(
        self,
        steps: Vector,
        changes: Vector,
        order: Index,
        cross: Vector,
        assumed: Vector,
        diagonal: Vector,
        places: Index,
    ) -> None: ...
    def dense(self) -> Vector: ...

class SecantInverse(Operator):
    def __init__(self, matrix: SecantMatrix, inverses: Vector) -> None: ...

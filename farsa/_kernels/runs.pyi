from typing import Any

from .._common.checks import Index, Vector
from .direct import DenseHessian

class RunModel(DenseHessian):
    working: Index
    def __init__(
        self,
        matrix: Vector,
        working: Index,
        penalty: Any,
        l2_factors: Vector | None,
        magnitudes: Vector | None,
        standard: dict[str, float],
    ) -> None: ...
    def moved(self, working: Index, places: Index, columns: Vector) -> RunModel: ...
    def test(
        self, points: Vector, values: Vector, gradients: Vector, lams: Vector
    ) -> tuple[Vector, Vector]: ...
    def advance(
        self,
        points: Vector,
        gradients: Vector,
        lams: Vector,
        steps: Vector,
        left: list[int],
        new_lams: Vector,
        nodes: int,
    ) -> Vector: ...
    def trace(self, x: Vector, value: float, gradient: Vector, lams: Vector) -> tuple[Vector, Vector]: ...

from .._common.checks import Vector
from .minimizer import Minimizer
from .penalty import WeightedL1

class RunModel:
    solver: Minimizer
    def __init__(
        self,
        solver: Minimizer,
        base: WeightedL1,
        strengths: Vector,
        l2_rates: Vector | None,
        magnitudes: Vector,
        standard: dict[str, float],
    ) -> None: ...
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

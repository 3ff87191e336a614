from .._common.checks import Vector
from .._protocol import Floor
from .minimizer import Minimizer
from .penalty import WeightedL1
from .standard import Standard

VALUE: int
CURVATURE: int

class LaneSolver:
    free_blocks: Vector | None
    def __init__(
        self,
        minimizer: Minimizer,
        base: WeightedL1,
        magnitudes: Vector,
        standard: Standard,
        floor: Floor,
        matrix_error: float,
        is_quadratic: bool,
    ) -> None: ...
    def steps(
        self, points: Vector, values: Vector, gradients: Vector, lams: Vector, patience: float = ...
    ) -> tuple[Vector, Vector, Vector]: ...
    def proven(self, proofs: Vector, ratios: dict[int, float]) -> dict[int, float]: ...
    def advance(
        self,
        points: Vector,
        steps: Vector,
        slopes: Vector,
        lams: Vector,
        left: list[int],
        new_lams: Vector,
    ) -> Vector: ...
    def trace(
        self,
        x: Vector,
        values: Vector,
        gradients: Vector,
        lams: Vector,
        l1s: Vector | None = None,
        starts: Vector | None = None,
    ) -> tuple[Vector, Vector]: ...

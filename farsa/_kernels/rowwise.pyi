from .._common.checks import Vector
from .products import View

class RowLoss:
    def __init__(
        self,
        name: str,
        parameter: float,
        response: Vector,
        weights: Vector | None,
        offset: Vector | None,
        n_threads: int,
    ) -> None: ...
    def evaluate(self, view: View, x: Vector, margins: Vector) -> tuple[float, Vector]: ...
    def shorten(self, start: Vector, margins: Vector, fraction: float) -> float: ...
    def derivative(self, margins: Vector, order: int) -> Vector: ...
    def minorant(
        self, view: View, margins: Vector, weights: Vector, d: Vector, tilts: Vector | None
    ) -> tuple[Vector, float]: ...

def two_classes(labels: Vector) -> tuple[Vector, float, float] | None: ...

from typing import Any

from .._common.checks import Vector
from .panel import Panel

class CompiledLoss:
    def __init__(
        self, name: str, parameter: float, response: Vector, weights: Any, offset: Any, n_threads: int
    ) -> None: ...
    def evaluate(
        self, panel: Panel, x: Vector, back: Panel | None, keeps_slopes: bool
    ) -> tuple[Any, Vector | None, Vector | None, Vector | None]: ...
    def derivative(self, margins: Vector, order: int) -> Vector: ...
    def minorant(
        self, panel: Panel, margins: Vector, weights: Vector, d: Vector, rows: Vector | None
    ) -> tuple[float, Vector]: ...

def two_classes(labels: Vector) -> tuple[Vector, float, float] | None: ...

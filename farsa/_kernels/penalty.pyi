from typing_extensions import Self

from .._common.checks import Index, Vector

class WeightedL1:
    lam: Vector
    scale: Vector
    l2: Vector | None
    lower: Vector | None
    upper: Vector | None
    size: int
    def __init__(
        self, lam: Vector, scale: Vector, l2: Vector | None, lower: Vector | None, upper: Vector | None
    ) -> None: ...
    def take(self, index: Index) -> Self: ...
    def value(self, point: Vector) -> float: ...
    def measures(self, point: Vector, gradient: Vector) -> tuple[Vector, Vector]: ...
    def norms(self, point: Vector, gradient: Vector) -> tuple[float, float]: ...
    def support(self, point: Vector) -> Index: ...
    def ridge(self, damping: float) -> Vector: ...
    def screen(self, gradient: Vector, taken: Index, nearness: float) -> tuple[Index, Vector, float]: ...
    def gap(
        self,
        point: Vector,
        slopes: Vector,
        deficit: float,
        headroom: float,
        noise: float,
        magnitudes: Vector | None,
        skip_free: bool = ...,
    ) -> float: ...

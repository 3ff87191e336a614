from typing import Any

from typing_extensions import Self

from .._common.checks import Index, Vector

class WeightedL1:
    lam: Vector
    scale: Vector
    l2: Vector | None
    lower: Vector | None
    upper: Vector | None
    size: int
    l1: Vector
    l2_rates: Vector | None
    def __init__(
        self,
        l1: Vector,
        scale: Vector,
        l2: Vector | None = None,
        lower: Vector | None = None,
        upper: Vector | None = None,
        l2_rates: Vector | None = None,
    ) -> None: ...
    def parts(self, index: Index) -> list[Any]: ...
    def times(self, factor: float) -> Self: ...
    def value(self, point: Vector) -> float: ...
    def measures(self, point: Vector, gradient: Vector) -> tuple[Vector, Vector]: ...
    def norms(self, point: Vector, gradient: Vector) -> tuple[float, float, float]: ...
    def support(self, point: Vector) -> Index: ...
    def ridge(self, damping: float) -> Vector: ...
    def scores(
        self,
        slopes: Vector,
        lams: Vector | None = None,
        ahead: float = 0,
        read: Index | None = None,
        out: Vector | None = None,
    ) -> Vector: ...
    def gap(self, point: Vector, minorant: Any, headroom: float, noise: float, forecast: bool) -> float: ...

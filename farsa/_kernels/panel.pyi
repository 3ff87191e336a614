from typing import Any

from .._common.checks import Vector
from .levels import Levels
from .operators import Operator
from .storage import Storage

LANES: int

class Panel:
    storage: Storage
    levels: Levels | None
    centres: Vector | None
    intercept: bool
    size: int
    n_rows: int
    entries: int
    def __init__(
        self,
        storage: Storage,
        columns: Any,
        centres: Any,
        intercept: bool,
        entries: int,
        n_threads: int,
        levels: Levels | None = None,
    ) -> None: ...
    def product(self, x: Vector, out: Vector | None = None) -> Vector: ...
    def extremes(self, x: Vector, weights: Vector | None) -> Vector: ...
    def transposed_product(self, r: Vector, out: Vector | None = None) -> Vector: ...
    def rough_products(self, r: Vector) -> Vector: ...
    def moments(self, weights: Vector | None) -> tuple[Vector, Vector]: ...
    def squared_product(self, x: Vector) -> Vector: ...

class WeightedGram(Operator):
    def __init__(self, panel: Panel, weights: Vector) -> None: ...

def empty_lanes(count: int) -> Vector: ...
def unlace(lanes: Vector, rows: Vector) -> None: ...

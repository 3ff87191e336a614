from typing import Any

from .._common.checks import Index, Vector
from .penalty import WeightedL1

def ratio(tops: Vector, bottoms: Vector) -> Vector: ...
def partition(keys: Index, n_keys: int) -> tuple[Index, Index, Index]: ...

class SparseGroups(WeightedL1):
    n_groups: int
    widest: int
    units: Vector
    weights: Vector
    ids: Index
    partition: tuple[Index, Index, Index]
    def __init__(
        self, parts: Any, units: Vector, weights: Vector, partition: tuple[Index, Index, Index]
    ) -> None: ...
    def sums(self, terms: Vector) -> Vector: ...
    def lengths(self, x: Vector) -> Vector: ...

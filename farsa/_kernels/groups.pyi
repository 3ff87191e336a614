from .._common.checks import Index, Vector
from .penalty import WeightedL1

class SparseGroups(WeightedL1):
    n_groups: int
    widest: int
    members: Index
    starts: Index
    def __init__(
        self, l1: WeightedL1, units: Vector, weights: Vector, members: Index, starts: Index
    ) -> None: ...
    def dual_norms(self, slopes: Vector) -> Vector: ...

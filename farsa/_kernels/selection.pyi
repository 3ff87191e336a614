from .._common.checks import Index, Vector
from .penalty import WeightedL1

def survey(penalty: WeightedL1, working: Index, scores: Vector, near: float) -> tuple[Index, float]: ...
def clearance(penalty: WeightedL1, working: Index, scores: Vector, sizes: Vector) -> float: ...
def select(
    penalty: WeightedL1,
    working: Index,
    kept: Index,
    outside: Index,
    scores: Vector,
    far: float,
    most: int,
    spare: int,
) -> tuple[Index | None, bool]: ...

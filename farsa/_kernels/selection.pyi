from .._common.checks import Index, Vector
from .penalty import WeightedL1

def survey(
    penalty: WeightedL1, working: Index, scores: Vector, near: float, sizes: Vector | None
) -> tuple[Index, float, float]: ...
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

from .._common.checks import Index, Vector

def weighted_rows(
    weights: Vector, leverages: Vector | None, factor: float, floor: float, seed: int
) -> tuple[Index, Vector]: ...

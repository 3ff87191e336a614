from typing import Any

from .._common.checks import Index, Vector

def best_candidates(
    candidates: Index,
    support: Index,
    inside: tuple[Any, ...],
    outside: tuple[Any, ...],
    most: int,
    spare: int,
) -> tuple[Index | None, bool]: ...
def in_doubt(penalty: Any, scores: Vector, working: Index, near: float) -> Index: ...
def pulls(
    penalty: Any, gradients: Vector, lams: Vector, ahead: float, index: Index | None, scores: Vector
) -> None: ...
def working_set(
    working: Index, points: Vector, scores: Vector, near: float, far: float, most: int
) -> tuple[Index, Index, Vector] | None: ...
def clearance(penalty: Any, working: Index, scores: Vector, magnitudes: Vector | None) -> float: ...
def group_pulls(
    penalty: Any, gradients: Vector, lams: Vector, ahead: float, places: Index | None, scores: Vector
) -> None: ...

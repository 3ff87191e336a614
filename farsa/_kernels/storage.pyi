from typing import Any

from numpy.typing import NDArray

from .._common.checks import Vector

class Storage:
    values: NDArray[Any]
    indices: NDArray[Any] | None
    starts: NDArray[Any] | None
    shape: tuple[int, int]
    by_rows: bool
    owners: Any
    def __init__(
        self, values: Any, indices: Any, starts: Any, shape: Any, by_rows: bool, owners: Any = None
    ) -> None: ...

def extremes(array: Vector) -> tuple[float, float]: ...
def largest(array: NDArray[Any]) -> float: ...
def check_indices(storage: Storage) -> tuple[bool, bool]: ...
def count_flat(means: Vector, squares: Vector, part: float) -> int: ...

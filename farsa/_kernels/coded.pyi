from typing import Any

from numpy.typing import NDArray

from .._common.checks import Index, Vector
from .storage import Storage

CODED: Any
KINDS: dict[str, int]

def decode(storage: Storage, out: Vector) -> None: ...
def count_calls(storage: Storage, times: Vector) -> Vector: ...
def take_calls(lines: NDArray[Any], columns: Index, rows: Index, out: NDArray[Any]) -> None: ...

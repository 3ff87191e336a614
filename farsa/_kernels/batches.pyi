from collections.abc import Callable
from typing import Any

from .._common.checks import Index, Vector

class Batches:
    def __init__(self, call: Callable[[Index, Vector], Any], weights: Vector | None, n_rows: int) -> None: ...
    def evaluate(self, margins: Vector, is_new: Index) -> tuple[Vector, Vector, Vector | None]: ...
    def turn(
        self, margins: Vector, slopes: Vector, weights: Vector, guesses: Vector, moves: Vector, lanes: Index
    ) -> Vector: ...

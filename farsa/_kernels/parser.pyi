import numpy as np
from numpy.typing import NDArray

from .._checks import Index, Vector

INDEX_LIMIT: int

class TextFault(Exception): ...

class TextParser:
    line: int
    index_range: tuple[int, int]
    def __init__(self, line: int = ...) -> None: ...
    def feed(self, block: bytes, numbers_only: bool = ...) -> None: ...
    def arrays(self) -> tuple[Vector, Vector, NDArray[np.int32], Index]: ...

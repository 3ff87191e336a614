from numpy import int32
from numpy.typing import NDArray

from .._common.checks import Index

class Levels:
    lines: Index
    numbers: Index
    def __init__(self, codes: NDArray[int32], starts: Index, owners: Index, places: Index) -> None: ...

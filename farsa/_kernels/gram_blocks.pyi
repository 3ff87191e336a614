from typing import Any

from .._common.checks import Index, Vector
from .minimizer import Minimizer
from .operators import Operator

class BlockDiagonal(Operator):
    def __init__(self, grams: Vector, owners: Index, places: Index, n_responses: int) -> None: ...

class GramBlocks(Minimizer):
    def __init__(self, hessian: BlockDiagonal, firsts: Index, groups: Any, widest: int) -> None: ...

from .._common.checks import Vector
from .blocks import BlockDescent
from .groups import SparseGroups
from .products import View

class ColumnBlocks(BlockDescent):
    def __init__(
        self, view: View, weights: Vector, moments: tuple[Vector, Vector], groups: SparseGroups
    ) -> None: ...

from .._common.checks import Vector
from .blocks import BlockDescent
from .groups import SparseGroups
from .panel import Panel

class ColumnBlocks(BlockDescent):
    def __init__(
        self, panel: Panel, weights: Vector, moments: tuple[Vector, Vector], groups: SparseGroups
    ) -> None: ...

from .._common.checks import Index, Vector
from .blocks import BlockDescent
from .groups import SparseGroups
from .panel import Panel

class ClassBlocks(BlockDescent):
    def __init__(
        self,
        panel: Panel,
        columns: Index,
        classes: Index,
        order: Index,
        weights: Vector,
        chances: Vector,
        diagonal: Vector,
        corner: Vector,
        groups: SparseGroups,
    ) -> None: ...

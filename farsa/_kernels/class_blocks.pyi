from .._common.checks import Index, Vector
from .blocks import BlockDescent
from .groups import SparseGroups
from .products import View

class ClassBlocks(BlockDescent):
    def __init__(
        self,
        view: View,
        columns: Index,
        classes: Index,
        order: Index,
        weights: Vector,
        chances: Vector,
        diagonal: Vector,
        corner: Vector,
        groups: SparseGroups,
    ) -> None: ...

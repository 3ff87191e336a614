from .blocks import BlockDescent
from .column_blocks import ColumnBlocks

class RayBlocks(BlockDescent):
    def __init__(self, exact: ColumnBlocks) -> None: ...

from .blocks import BlockDescent
from .direct import DenseHessian
from .groups import SparseGroups

class DenseBlocks(BlockDescent):
    def __init__(self, hessian: DenseHessian, groups: SparseGroups) -> None: ...

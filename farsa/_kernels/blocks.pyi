from .._common.checks import Index, Vector
from .groups import SparseGroups
from .minimizer import Minimizer
from .model import Model

class BlockDescent(Minimizer):
    sweeps: int
    all_sweeps: int
    def solve(self, model: Model, penalty: SparseGroups, ridge: Vector | None, share: float) -> Vector: ...
    def take_over(self, earlier: BlockDescent, places: Index) -> None: ...
    def free_block(self) -> Vector: ...

from .._common.checks import Index, Vector
from .groups import SparseGroups
from .minimizer import Minimizer
from .subproblem import Subproblem

class BlockDescent(Minimizer):
    sweeps: int
    all_sweeps: int
    def solve(
        self, model: Subproblem, penalty: SparseGroups, ridge: Vector | None, share: float
    ) -> Vector: ...
    def take_over(self, earlier: BlockDescent, places: Index) -> None: ...
    def free_block(self) -> Vector: ...

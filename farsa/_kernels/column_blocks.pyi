from .._common.checks import Vector
from .minimizer import Minimizer
from .operators import Operator
from .panel import Panel
from .penalty import WeightedL1

class ColumnBlocks(Minimizer):
    def __init__(
        self,
        hessian: Operator,
        panel: Panel,
        weights: Vector,
        moments: tuple[Vector, Vector],
        groups: WeightedL1,
        widest_block: int,
    ) -> None: ...

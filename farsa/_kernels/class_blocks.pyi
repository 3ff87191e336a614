from typing import Any

from .._common.checks import Index, Vector
from .minimizer import Minimizer
from .operators import Operator
from .panel import Panel
from .penalty import WeightedL1

class ClassBlocks(Minimizer):
    def __init__(
        self,
        hessian: Operator,
        panel: Panel,
        columns: Any,
        classes: Index,
        order: Index,
        weights: Vector,
        chances: Vector,
        diagonal: Vector,
        corner: Vector,
        groups: WeightedL1,
        widest_block: int,
    ) -> None: ...

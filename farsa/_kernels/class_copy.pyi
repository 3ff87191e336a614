from .._common.checks import Vector
from .lane_copy import LaneCopy
from .panel import Panel
from .penalty import WeightedL1

class ClassCopy(LaneCopy):
    def __init__(
        self,
        panel: Panel,
        weights: Vector,
        chances: Vector,
        scales: Vector,
        diagonal: Vector,
        groups: WeightedL1,
    ) -> None: ...

from .._common.checks import Vector
from .panel import Panel
from .penalty import WeightedL1

class LaneCopy:
    def __init__(
        self,
        panels: list[Panel],
        weights: Vector,
        means: Vector,
        scales: Vector,
        centred: bool,
        groups: WeightedL1 | None = None,
    ) -> None: ...
    def keep_rays(self) -> None: ...
    def weigh(self, shares: Vector) -> None: ...

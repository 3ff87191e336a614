from .._common.checks import Vector
from .panel import Panel

class LaneCopy:
    def __init__(
        self, panels: list[Panel], weights: Vector, means: Vector, scales: Vector, centred: bool
    ) -> None: ...

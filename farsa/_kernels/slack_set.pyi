from .._common.checks import Index, Vector
from .minimizer import Minimizer
from .panel import Panel

class SlackSet(Minimizer):
    def __init__(
        self,
        matrix: Vector,
        panel: Panel,
        rows: Index,
        curvatures: Vector,
        x: Vector,
        residuals: Vector,
        limits: Vector,
    ) -> None: ...

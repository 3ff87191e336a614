from .._common.checks import Index
from .lane_copy import LaneCopy
from .minimizer import Minimizer
from .operators import Operator
from .ties import Ties

class LaneSweeps(Minimizer):
    def __init__(
        self, hessian: Operator, copy: LaneCopy, ties: Ties | None, alike: Index | None = None
    ) -> None: ...

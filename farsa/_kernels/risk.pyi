from .._common.checks import Index, Vector
from .ties import Ties

class RiskSets:
    exposures: Vector
    def __init__(
        self,
        chains: tuple[Index, Index, Index, Index],
        happened: Index,
        firsts: Index,
        terms: Index,
        log_weights: Vector,
        events: Vector,
    ) -> None: ...
    def evaluate(self, margins: Vector) -> Vector: ...
    def own_parts(self) -> Vector: ...
    def log_hazards(self) -> Vector: ...
    def multiply(self, changes: Vector) -> None: ...

class RiskTies(Ties):
    def __init__(self, sets: RiskSets, curvatures: Vector) -> None: ...

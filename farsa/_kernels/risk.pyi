from .._common.checks import Index, Vector

class RiskSets:
    value: float
    slopes: Vector
    exposures: Vector
    def __init__(
        self, margins: Vector, order: Index, starts: Index, terms: Index, log_weights: Vector, events: Vector
    ) -> None: ...
    def product(self, changes: Vector) -> Vector: ...

"""Control of the subspace's size: iterations see only the support and what is most likely to join it."""

from math import inf

from .._common.checks import Index, Vector
from .._kernels.selection import best_candidates
from .._penalty.interface import Penalty
from .certificate import corrected_slope
from .iterate import Iterate
from .subproblem.subproblem import Curvature

# With at most this many coordinates, all are candidates.
FEW = 128
# A renewal admits half as many coordinates as the support has, or as the evaluator allows, or this many.
LEAST_ADMITTED = 40
# Places that are left go to zeros whose gradient is past this share of lam: they tend to enter next.
NEARNESS = 0.8
# The next renewal is due when the measure has fallen by the first factor if this one left violators out,
# by the second if it found some, and by the third if it found none.
CROWDED_FALL, OPEN_FALL, CLOSED_FALL = 0.9, 0.2, 0.01
# Until the end is near, violators may wait while their measure is below this share of the candidates'.
TOLERATED = 0.2


def first_candidates(x: Vector, penalty: Penalty) -> Index | None:
    return None if len(x) <= FEW else penalty.support(x)


class Candidates:
    """Decides when to look at all coordinates, and which of them to keep."""

    def __init__(self, subproblem: Curvature) -> None:
        self.subproblem, self.due = subproblem, inf
        self.slope: Vector  # on all coordinates, when they were last looked at
        self.seen: Vector | None = None  # the candidates' gradient when all coordinates were last looked at
        self.outside: tuple[Index, Vector, float]  # what `look` found there

    def are_due(self, point: Iterate) -> bool:
        return point.measure <= self.due or point.evaluator.full_cost == 0

    def look(self, point: Iterate) -> tuple[Index, Vector, float]:
        """The other coordinates that are near to entering, their excess over lam, and |beta|."""
        if point.gradient is not self.seen:
            assert point.candidates is not None
            point.njev += point.evaluator.full_cost > 0
            self.slope, self.seen = corrected_slope(point, self.subproblem), point.gradient
            self.outside = point.full_penalty.screen(self.slope, point.candidates, NEARNESS)
        return self.outside

    def renew(self, point: Iterate, tolerated: float = 0.0) -> bool:
        """Admit the worst violators, and drop zeros. Tells whether the candidates changed."""
        if point.candidates is None:
            return False
        violation = self.look(point)[2]
        fall, chosen = OPEN_FALL if violation else CLOSED_FALL, None
        if violation > tolerated * point.measure:
            support = point.penalty.support(point.x)
            inside = point.penalty.screen(self.slope[point.candidates], support, NEARNESS)
            most = max(LEAST_ADMITTED, len(support) // 2, point.evaluator.limits.entering)
            spare = max(LEAST_ADMITTED, len(support) // 4)
            chosen, crowded = best_candidates(point.candidates, support, inside, self.outside, most, spare)
            fall = CROWDED_FALL if crowded else fall
            if chosen is not None:
                point.refocus(point.full_penalty.completed(chosen))
        self.due = fall * point.measure
        return chosen is not None

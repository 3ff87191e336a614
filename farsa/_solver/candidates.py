"""Control of the subspace's size: iterations see only the support and the coordinates most likely to join it."""

from math import inf

import numpy as np

from .._checks import Index, Vector
from .._kernels.penalty import Penalty
from .iterate import Iterate

# With at most this many coordinates, all are candidates.
FEW = 128
# A renewal admits as many coordinates as the support has, or as the evaluator advises, and at least this many.
LEAST_ADMITTED = 40
# Room that is left goes to zeros whose gradient is past this share of lam: they tend to enter next.
NEARNESS = 0.9
# The next renewal is due when the measure has fallen by the first factor if this one left violators out,
# by the second if it found some, and by the third if it found none.
CROWDED_FALL, OPEN_FALL, CLOSED_FALL = 0.9, 0.2, 0.01
# Violators may wait while their measure is below this share of the candidates'.
TOLERATED = 0.1


def first_candidates(x: Vector, penalty: Penalty) -> Index | None:
    return None if len(x) <= FEW else penalty.support(x)


class Candidates:
    """Decides when to look at all coordinates, and which of them to keep."""

    def __init__(self) -> None:
        self.due = inf
        self.seen: Vector | None = None  # the last x at which all coordinates were looked at
        self.outside = 0.0  # the norm of beta outside the candidates there

    def are_due(self, point: Iterate) -> bool:
        return point.measure <= self.due or point.evaluator.full_cost == 0

    def renew(self, point: Iterate, tolerated: float = TOLERATED) -> bool:
        """Admit the worst violators, and drop zeros. Tells whether the candidates changed."""
        if point.candidates is None:
            return False
        penalty, gradient = point.full_penalty, point.evaluator.full_gradient()
        if point.x is not self.seen:
            point.njev += point.evaluator.full_cost > 0
            self.outside = penalty.outside(gradient, point.candidates)
        changed = self.outside > tolerated * point.measure
        fall = OPEN_FALL if self.outside else CLOSED_FALL
        if changed:
            kept = point.candidates[point.penalty.support(point.x)]
            room = max(LEAST_ADMITTED, len(kept), point.evaluator.room)
            contenders, excess = penalty.contenders(gradient, kept, NEARNESS)
            violators = np.count_nonzero(excess > 0)
            if violators > room:
                fall = CROWDED_FALL
            room = min(room, violators + max(LEAST_ADMITTED, len(kept) // 4))
            if len(contenders) > room:
                contenders = contenders[np.argpartition(excess, -room)[-room:]]
            chosen = np.concatenate((kept, contenders))
            chosen.sort()
            point.refocus(chosen)
            self.outside = penalty.outside(gradient, chosen) if violators > room else 0.0
        self.due, self.seen = fall * point.measure, point.x
        return changed

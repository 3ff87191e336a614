"""Control of the subspace's size: iterations see only the support and the coordinates most likely to join it."""

import numpy as np

from .._checks import Index, Vector
from .._kernels.penalty import Penalty
from .iterate import Iterate

# With at most this many coordinates, all are candidates.
FEW = 128
# A renewal admits this many coordinates, or GROWTH times the support if that is more.
LEAST_ADMITTED = 60
GROWTH = 1.0
# Room that is left goes to zeros whose gradient is past this share of lam: they tend to enter next.
NEARNESS = 0.9
# The next renewal is due when the measure has fallen by the first factor if this one left violators out,
# by the second if it found some, and by the third if it found none.
RENEWAL_FALLS = 0.9, 0.2, 0.01
# Violators may wait while their measure is below this share of the candidates'.
TOLERATED = 0.1


def first_candidates(x: Vector, penalty: Penalty) -> Index | None:
    return None if len(x) <= FEW else np.flatnonzero((x != 0) | (penalty.lam == 0))


class Candidates:
    """Decides when to look at all coordinates, and which of them to keep."""

    def __init__(self) -> None:
        self.due = float("inf")
        self.checked: Vector | None = None

    def are_due(self, point: Iterate) -> bool:
        return point.candidates is not None and (point.measure <= self.due or point.evaluator.full_cost == 0)

    def renew(self, point: Iterate, tolerated: float = TOLERATED) -> bool:
        """Admit the worst violators, and drop zeros. Tells whether the candidates changed."""
        if point.candidates is None or (point.x is self.checked and tolerated):
            return False
        point.njev += point.x is not self.checked and point.evaluator.full_cost > 0
        penalty, gradient = point.full_penalty, point.evaluator.full_gradient()
        excess = penalty.contenders(gradient, point.candidates, 1.0)[1]
        changed = bool(np.sqrt((excess * excess).sum()) > tolerated * point.measure)
        fall = RENEWAL_FALLS[1 if len(excess) else 2]
        if changed:
            kept = point.candidates[(point.x != 0) | (point.penalty.lam == 0)]
            contenders, excess = penalty.contenders(gradient, kept, NEARNESS)
            room = max(LEAST_ADMITTED, int(GROWTH * len(kept)))
            if len(contenders) > room:
                best = np.argpartition(excess, -room)[-room:]
                contenders = contenders[best]
                if excess[best[0]] > 0:
                    fall = RENEWAL_FALLS[0]
            point.refocus(np.sort(np.concatenate((kept, contenders))))
        self.due, self.checked = fall * point.measure, point.x
        return changed

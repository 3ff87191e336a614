"""The tracking of a path. Algorithm 1 gets the points that this misses. docs/algorithm.md has the proofs."""

from contextlib import suppress

import numpy as np

from .._common.deadline import Deadline
from .._kernels.lanes import VALUE
from .._tuning import LEAST_LANES
from .choice import DENSE
from .lanes import Lanes, Lost


def track(lanes: Lanes, deadline: Deadline) -> None:
    """From the nearest solution on, for as long as the points come out proven."""
    lanes.start()
    with suppress(Lost):
        while lanes.open and not deadline.has_passed():
            values, state = lanes.evaluate()  # in one pass over the data
            gradients = lanes.admit(state)
            del state  # The rows' slopes go before a Hessian comes.
            steps, slopes, proofs = lanes.step(values, gradients)
            left = lanes.prove(steps, proofs)
            if not lanes.solutions.pending:
                break
            lanes.refill(steps, slopes, left)  # Predictions for new values take the proven ones' places.
    lanes.drop_hessian()


def trace(lanes: Lanes) -> None:
    """A quadratic f is its own model. With its whole Hessian, if that pays, no point needs another pass."""
    solutions, evaluator, places = lanes.solutions, lanes.evaluator, lanes.solutions.pending
    if not (lanes.is_quadratic and len(places) >= LEAST_LANES and lanes.pays_whole(len(places))):
        return
    (value, state), lams = evaluator.evaluate(lanes.origin), solutions.lams[places]
    if not lanes.needs_most(gradient := evaluator.gradient(state, None), lams):
        return
    lanes.curvature.experience.forced = DENSE
    with suppress(Lost):
        rows, proofs = (solver := lanes.solver()).trace(lanes.origin, np.array([value]), gradient, lams)
        if gaps := solver.proven(proofs, dict.fromkeys(range(len(lams)), 0.0)):
            rows, values = rows[done := list(gaps)], proofs[done, VALUE]
            nits = rows[:, lanes.working.penalty.lam > 0].any(axis=1)
            solutions.add([places[k] for k in done], None, rows, values, list(gaps.values()), nits)
    lanes.curvature.experience.forced = None
    lanes.drop_hessian()

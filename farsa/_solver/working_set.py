"""The coordinates that a run of points may use, and the quadratic model on them."""

from math import inf
from typing import NamedTuple

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.batches import SIZE
from .._kernels.gram import DOUBLE, ERRORS
from .._kernels.runs import RunModel
from .._kernels.selection import clearance, in_doubt, pulls, working_set
from .._protocol import NOISE, Batches
from .iterate import Iterate
from .stopping import Stopping

# A coordinate joins when its slope passes the first share of lam, and a zero leaves below the second. Slopes
# are forecast AHEAD of the run by this share of its length. So many may always join at once.
NEAR, FAR, AHEAD, LEAST_ADMITTED = 0.95, 0.85, 0.3, 100
# The most coordinates: a matrix and its factor then take 200 MB. With more than MOST_KEPT, a Hessian that is
# not constant serves only one round, so that it never takes memory beside the next.
MOST_WORKING, MOST_KEPT = 3500, 800
# Nanoseconds in a round: of Python, and of the solves over the square of the working set's size.
OVERHEAD, SOLVE_COST = 100_000, 10
# Proofs need the free coordinates' scaled Hessian to have no eigenvalue near its rounding error.
LEAST_FREE_CURVATURE = 1e-6


class Slopes(NamedTuple):
    """Those of a run's points."""

    read: Index | None  # the coordinates; None for all
    gradients: Vector  # a table on those
    scores: Vector  # for all others, a bound on their `pulls`


class WorkingSet:
    """`points` is a table on the coordinates `index`. `room` is the `clearance` of all others."""

    index: Index
    points: Vector
    room: float

    def __init__(self, point: Iterate, batches: Batches, stopping: Stopping) -> None:
        self.batches, self.penalty, conditioning = batches, point.full_penalty, point.evaluator.conditioning
        self.magnitudes, size = conditioning.magnitudes, self.penalty.size
        self.standard = {"aim": stopping.aim, "tol": stopping.tol, "floor": point.floor, "noise": NOISE}
        self.standard["matrix_error"] = 2 * ERRORS[DOUBLE] * conditioning.cancellation
        self.round_cost = batches.cost + OVERHEAD
        self.whole_cost = (
            batches.hessian_cost(whole=True) + SOLVE_COST * size**2 if size <= MOST_WORKING else inf
        )
        self.screen = batches.screen()
        self.model: RunModel | None = None
        self.age = 0  # of its Hessian, in rounds

    def whole_model(self, x: Vector, count: int) -> RunModel | None:
        """The model on all coordinates, if it is f itself and costs less than `count` rounds."""
        if not self.batches.is_quadratic or self.whole_cost > count * self.round_cost:
            return None
        self.index = np.arange(len(x))
        self.batches.focus(self.index)
        return self._new_model(x)

    def start(self, x: Vector) -> bool:
        """Put all points at x, which has all coordinates. False if that has too many nonzeros."""
        self.index, self.model, self.room = self.penalty.support(x), None, inf
        self.points = x[self.index][:, None].repeat(SIZE, axis=1)
        return self._focus()

    def _focus(self) -> bool:
        if len(self.index) > MOST_WORKING:
            return False
        self.batches.focus(self.index)
        # Once all coordinates cost little more, they spare the search for those that enter.
        if len(self.index) < self.penalty.size and self.whole_cost < 2 * (
            self.batches.hessian_cost() + self.round_cost
        ):
            points, self.model, self.room = np.zeros((self.penalty.size, SIZE)), None, inf
            points[self.index] = self.points
            self.index, self.points = np.arange(len(points)), points
            self.batches.focus(self.index)
        return True

    def evaluate(self, lams: Vector, struggling: bool) -> tuple[Vector, Slopes]:
        """Begin a round, with the points' values and slopes. A Hessian that is due goes first."""
        self.age += 1
        # A Hessian serves for as many rounds as it costs.
        due = struggling or (self.age > 1 and self.age * self.round_cost >= self.batches.hessian_cost())
        if not self.batches.is_quadratic and (due or len(self.index) > MOST_KEPT):
            self.model = None
        if self.screen is None or 2 * len(self.index) > self.penalty.size:
            values, gradients = self.batches.evaluate(self.points)
            return values, Slopes(None, gradients, np.empty(len(gradients)))
        values, scores = self.screen.evaluate(self.points, lams)
        read = in_doubt(self.penalty, scores, self.index, NEAR)
        return values, Slopes(read, self.screen.gradients(read), scores)

    def least_lam(self, slopes: Slopes) -> float:
        """The lam that the first point's slopes ask for, if that is above its own."""
        penalty = self.penalty if slopes.read is None else self.penalty.take(slopes.read)
        return float(penalty.dual_norm(slopes.gradients[:, 0]))

    def admit(self, slopes: Slopes, lams: Vector, first: bool) -> Vector | None:
        """Change the coordinates as the slopes ask. Returns the gradients on them, or None to give up."""
        read, gradients, scores = slopes
        if len(self.index) == self.penalty.size:
            return gradients
        pulls(self.penalty, gradients, lams, 0 if first else AHEAD, read, scores)
        if self.model is not None and not self.batches.is_quadratic:  # Proofs measure the way from there.
            scores[self.anchor] = np.maximum(scores[self.anchor], NEAR)
        most = max(LEAST_ADMITTED, len(self.index))
        if changed := working_set(self.index, self.points, scores, NEAR, FAR, most):
            self.index, places, self.points = changed
            if not self._focus():
                return None
            if self.model is not None:
                columns = self.batches.hessian_columns(np.flatnonzero(places < 0))
                self.model = None if columns is None else self.model.moved(self.index, places, columns)
        self.room = clearance(self.penalty, self.index, scores, self.magnitudes)
        if read is not None and len(self.index) == self.penalty.size:
            return self.batches.evaluate(self.points)[1]
        return gradients.take(self.index if read is None else read.searchsorted(self.index), axis=0)

    def model_at(self, column: int) -> RunModel | None:
        """The present model, or a new one at this point. None to give up."""
        self.model = self.model or self._new_model(self.points[:, column].copy())
        return self.model

    def _new_model(self, x: Vector) -> RunModel | None:
        penalty, matrix = self.penalty, self.batches.hessian(x)
        self.anchor: Index = self.index[x != 0]
        self.age = 0
        free = np.flatnonzero((penalty.lam[self.index] == 0) & (penalty.scale[self.index] > 0))
        if len(free) > 1 and not is_well_conditioned(matrix[free][:, free]):
            return None
        return RunModel(matrix, self.index, penalty, penalty.l2_factors, self.magnitudes, self.standard)


def is_well_conditioned(matrix: Vector) -> bool:
    roots = np.sqrt(matrix.diagonal())
    if not (roots.min() > 0 and np.isfinite(matrix).all()):
        return False
    return bool(np.linalg.eigvalsh(matrix / roots / roots[:, None])[0] > LEAST_FREE_CURVATURE)

"""The coordinates that a run of points may use, and the quadratic model on them."""

from math import inf
from typing import Any, NamedTuple, cast

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.faces import FaceSearch, MovingHessian
from .._kernels.gram import DOUBLE, ERRORS
from .._kernels.minimizer import Minimizer
from .._kernels.panel import LANES
from .._kernels.runs import RunModel
from .._kernels.selection import clearance, in_doubt, pulls, working_set
from .._penalty.interface import Penalty
from .._protocol import NOISE, Batches
from .iterate import Iterate
from .stopping import Stopping

# So many coordinates may always join at once.
LEAST_ADMITTED = 100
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
    # A coordinate joins when its slope passes the first share of lam, and a zero leaves below the second.
    # Slopes are forecast `ahead` of the run by this share of its length.
    near, far, ahead = 0.95, 0.85, 0.3

    def __init__(self, point: Iterate, batches: Batches, stopping: Stopping) -> None:
        self.batches, self.penalty, conditioning = batches, point.full_penalty, point.evaluator.conditioning
        self.magnitudes, size = cast(Vector, conditioning.magnitudes), self.penalty.size
        self.standard = {"aim": stopping.aim, "tol": stopping.tol, "floor": point.floor, "noise": NOISE}
        self.standard["matrix_error"] = 2 * ERRORS[DOUBLE] * conditioning.cancellation
        self.standard["is_quadratic"] = batches.is_quadratic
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
        return self._new_model(x) if self._focus() else None

    def start(self, x: Vector) -> bool:
        """Put all points at x, which has all coordinates. False if that has too many nonzeros."""
        self.index, self.model, self.room = self.penalty.support(x), None, inf
        self.points = x[self.index][:, None].repeat(LANES, axis=1)
        return self._focus()

    def _focus(self) -> bool:
        self.batches.focus(self.index)
        if not self._choose_method():
            return False
        # Once all coordinates cost little more, they spare the search for those that enter.
        if len(self.index) < self.penalty.size and self.whole_cost < 2 * (
            self.batches.hessian_cost() + self.round_cost
        ):
            points, self.model, self.room = np.zeros((self.penalty.size, LANES)), None, inf
            points[self.index] = self.points
            self.index, self.points = np.arange(len(points)), points
            return self._focus()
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
        read = self._in_doubt(scores)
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
        self._score(slopes, lams, 0 if first else self.ahead)
        if self.model is not None and not self.batches.is_quadratic:  # Proofs measure the way from there.
            scores[self.anchor] = np.maximum(scores[self.anchor], self.near)
        most = max(LEAST_ADMITTED, len(self.index))
        if changed := working_set(self.index, self.points, scores, self.near, self.far, most):
            self.index, places, self.points = changed
            if not self._focus():
                return None
            self.model = self.model and self._moved(self.model.solver, places)
        self.room = self._clearance(scores)
        if read is not None and len(self.index) == self.penalty.size:
            return self.batches.evaluate(self.points)[1]
        return gradients.take(self.index if read is None else read.searchsorted(self.index), axis=0)

    def model_at(self, column: int) -> RunModel | None:
        """The present model, or a new one at this point. None to give up."""
        self.model = self.model or self._new_model(self.points[:, column].copy())
        return self.model

    def _new_model(self, x: Vector) -> RunModel | None:
        self.anchor, self.age = self.penalty.completed(self.index[x != 0]), 0
        penalty = self.penalty.take(self.index)
        solver = self._new_solver(x, penalty)
        return None if solver is None else self._model(solver, penalty)

    def _new_solver(self, x: Vector, penalty: Any) -> Minimizer | None:
        """`penalty` is that on the working coordinates."""
        matrix, free = self.batches.hessian(x), np.flatnonzero((penalty.lam == 0) & (penalty.scale > 0))
        if len(free) > 1 and not is_well_conditioned(matrix[free][:, free]):
            return None
        return self._solver_on(MovingHessian(matrix), penalty)

    def _moved(self, earlier: Minimizer, places: Index) -> RunModel | None:
        """The model on the new working set, unless a new Hessian costs less."""
        hessian: MovingHessian | None = earlier.hessian
        if hessian is None or (columns := self.batches.hessian_columns(np.flatnonzero(places < 0))) is None:
            return None
        hessian, penalty = (
            hessian.moved(places, columns, self.standard["matrix_error"] / 2),
            self.penalty.take(self.index),
        )
        return self._model(self._solver_on(hessian, penalty), penalty)

    def _run_model(self, solver: Minimizer, whole: Any, penalty: Penalty, l1: Any) -> RunModel:
        """`whole` is `penalty` as kernels take it. `l1` has all coordinates, and says how l2 follows lam."""
        rates = None
        if l1.l2_factors is not None:
            lam = l1.lam[self.index]
            rates = np.where(lam < inf, lam, 0) * l1.l2_factors[self.index]
        return RunModel(solver, whole, penalty.lam, rates, self.magnitudes[self.index], self.standard)

    # What depends on the kind of penalty.

    def _choose_method(self) -> bool:
        """Decide how to hold the Hessian on the present coordinates. False if no way is affordable."""
        return len(self.index) <= MOST_WORKING

    def _in_doubt(self, scores: Vector) -> Index:
        """Turn the screen's scores into bounds on those of `_score`. Returns the coordinates to read."""
        return in_doubt(self.penalty, scores, self.index, self.near)

    def _score(self, slopes: Slopes, lams: Vector, ahead: float) -> None:
        pulls(self.penalty, slopes.gradients, lams, ahead, slopes.read, slopes.scores)

    def _clearance(self, scores: Vector) -> float:
        return clearance(self.penalty, self.index, scores, self.magnitudes)

    def _solver_on(self, hessian: MovingHessian, penalty: Any) -> Minimizer:
        return FaceSearch(hessian)

    def _model(self, solver: Minimizer, penalty: Any) -> RunModel:
        return self._run_model(solver, penalty, penalty, self.penalty)


def is_well_conditioned(matrix: Vector) -> bool:
    if not (matrix.diagonal().min() > 0 and np.isfinite(matrix).all()):
        return False
    roots = np.sqrt(matrix.diagonal())
    return bool(np.linalg.eigvalsh(matrix / roots / roots[:, None])[0] > LEAST_FREE_CURVATURE)

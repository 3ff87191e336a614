"""The coordinates that a run of points may use, and the quadratic model on them."""

from math import inf

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.batches import SIZE
from .._kernels.gram import DOUBLE, ERRORS
from .._kernels.runs import RunModel
from .._kernels.selection import clearance, pulls, working_set
from .._protocol import NOISE, Batches
from .iterate import Iterate
from .stopping import Stopping

# A coordinate joins when its slope passes the first share of lam, and a zero leaves below the second. Slopes
# are forecast AHEAD of the run by this share of its length. So many may always join at once.
NEAR, FAR, AHEAD, LEAST_ADMITTED = 0.95, 0.85, 0.3, 100
# The most coordinates: a matrix and its factor then take 100 MB.
MOST_WORKING = 2500
# Nanoseconds in a round: of Python, and of the solves over the square of the working set's size.
OVERHEAD, SOLVE_COST = 100_000, 10
# Proofs need the free coordinates' scaled Hessian to have no eigenvalue near its rounding error.
LEAST_FREE_CURVATURE = 1e-6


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

    def renew(self, gradients: Vector, lams: Vector, first: bool, struggling: bool) -> RunModel | None:
        """Bring the coordinates and the model up to date for the points' `gradients`. None to give up."""
        batches, places, self.age = self.batches, None, self.age + 1
        if len(self.index) < self.penalty.size:
            scores = pulls(self.penalty, gradients, lams, 0 if first else AHEAD)
            if self.model is not None and not batches.is_quadratic:  # Proofs measure the way from there.
                scores[self.anchor] = np.maximum(scores[self.anchor], NEAR)
            most = max(LEAST_ADMITTED, len(self.index))
            if changed := working_set(self.index, self.points, scores, NEAR, FAR, most):
                self.index, places, self.points = changed
                if not self._focus():
                    return None
            self.room = clearance(self.penalty, self.index, scores, self.magnitudes)
        cost, new = batches.hessian_cost(), [] if places is None else np.flatnonzero(places < 0).tolist()
        # A Hessian serves for as many rounds as it costs. From the last point, it suits the next ones too.
        due = struggling or (self.age > 1 and self.age * self.round_cost >= cost)
        if (
            self.model is None
            or (due and not batches.is_quadratic)
            or (new and len(new) * batches.column_cost >= cost)
        ):
            self.model = None  # Its matrices go before the next are made.
            self.model = self._new_model(self.points[:, (len(lams) - 1) // (1 + struggling)].copy())
        elif places is not None:
            self.model = self.model.moved(self.index, places, self._columns(new))
        return self.model

    def _new_model(self, x: Vector) -> RunModel | None:
        penalty, matrix = self.penalty, self.batches.hessian(x)
        self.anchor: Index = self.index[x != 0]
        self.age = 0
        free = np.flatnonzero((penalty.lam[self.index] == 0) & (penalty.scale[self.index] > 0))
        if len(free) > 1 and not is_well_conditioned(matrix[free][:, free]):
            return None
        return RunModel(matrix, self.index, penalty, penalty.l2_factors, self.magnitudes, self.standard)

    def _columns(self, places: list[int]) -> list[Vector]:
        """The Hessian's columns at these places, in tables."""
        tables = []
        for first in range(0, len(places), SIZE):
            units = np.zeros((len(self.index), SIZE))
            for k, place in enumerate(places[first : first + SIZE]):
                units[place, k] = 1
            tables.append(self.batches.hessian_products(units))
        return tables


def is_well_conditioned(matrix: Vector) -> bool:
    roots = np.sqrt(matrix.diagonal())
    if not (roots.min() > 0 and np.isfinite(matrix).all()):
        return False
    return bool(np.linalg.eigvalsh(matrix / roots / roots[:, None])[0] > LEAST_FREE_CURVATURE)

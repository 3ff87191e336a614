"""The store of curvature: the Hessian in use, as its minimizer holds it."""

from math import inf
from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._common.deadline import Deadline
from .._kernels.active_set import ActiveSet
from .._kernels.dense import DenseHessian
from .._kernels.dense_blocks import DenseBlocks
from .._kernels.minimizer import Minimizer
from .._kernels.panel import LANES
from .._protocol import Hessian, State
from .._tuning import LANE_SWEEPS, MOST_INFLATION, MOST_PRODUCTS, MOST_STEPS
from .cg import ConjugateGradients
from .choice import DENSE, PRODUCTS, SWEEPS, Experience, Load, choose
from .group_cg import GroupGradients
from .working_set import WorkingSet


class Curvature:
    """`hessian` was taken at `x`. It, the `method` and the `minimizer` serve the working set `index`."""

    hessian: Hessian
    x: Vector
    index: Index | None
    method = DENSE
    cost: float
    dense_cost: float

    def __init__(self, working: WorkingSet, deadline: Deadline, experience: Experience, load: Load) -> None:
        self.working, self.deadline, self.experience, self.load = working, deadline, experience, load
        self.minimizer: Minimizer | None = None

    def choice(self) -> tuple[str, float, float]:
        return choose(self.hessian, self.working.penalty, self.experience, self.load)

    def take(self, x: Vector, state: State | None) -> Any:
        """Take a new Hessian, and choose its method. If that is dense, returns its `matrix`, for `use`."""
        self.minimizer = None  # Its matrices go before the next are made.
        self.hessian, self.x, self.index = self.working.evaluator.hessian(x, state), x, self.working.index
        self.method, self.cost, self.dense_cost = self.choice()
        return self.hessian.matrix(self.experience.effort) if self.method == DENSE else None

    def use(self, matrix: Vector | DenseHessian | Minimizer | None) -> Minimizer:
        """Make the minimizer. It takes over the matrix, if there is one."""
        penalty = self.working.penalty
        if isinstance(matrix, Minimizer):
            self.minimizer = matrix
        elif matrix is not None:
            dense = matrix if isinstance(matrix, DenseHessian) else DenseHessian(matrix)
            self.minimizer = ActiveSet(dense) if penalty.is_separable else DenseBlocks(dense, penalty)
        elif self.method == SWEEPS:
            self.minimizer = self.hessian.sweeps(penalty, self.load.in_lanes)
            # They go on for about the work of a dense matrix, unless another round or CG comes next.
            cost = self.hessian.sweep_cost(penalty, self.load.in_lanes) * (LANES if self.load.in_lanes else 1)
            affordable = 1 + self.dense_cost / cost
            most = MOST_STEPS if self.load.in_lanes or affordable == inf else MOST_PRODUCTS
            if not self.experience.forced:
                self.minimizer.budget = int(min(affordable, most))
        else:
            self.minimizer = by_products(self.hessian, self.working, self.deadline)
        self.minimizer.deadline = self.deadline
        return self.minimizer

    def note(self, work: float) -> None:
        """Learn from the sweeps or products that a subproblem is expected to take."""
        experience = self.experience
        if self.method == SWEEPS and self.minimizer:
            if self.load.in_lanes:  # Its rounds differ by chance, and a later one may be easier.
                experience.sweeps = (experience.sweeps + 2 * work) / 3
            else:
                experience.sweeps = max(experience.sweeps, inf if self.minimizer.ran_out else work)
        elif self.method == PRODUCTS:
            experience.products = max(experience.products, work)

    def follow(self, places: Index) -> None:
        """Go on with the working set, whose coordinates had these `places` or -1, if that costs less."""
        earlier, self.minimizer, self.index = self.minimizer, None, self.working.index
        if earlier is None or not earlier.size:  # An empty Hessian may never have read its point.
            return
        if isinstance(dense := earlier.hessian, DenseHessian):
            expected = LANE_SWEEPS * min(dense.inflation(), MOST_INFLATION)
            self.experience.sweeps = max(self.experience.sweeps, expected)
        self.x, new = moved(self.x, places), np.flatnonzero(places < 0)
        method, self.cost, self.dense_cost = self.choice()
        if method != self.method:
            return
        if method == SWEEPS and self.working.evaluator.curvature_rate == 0:
            self.use(None).take_over(earlier, places)
        elif isinstance(dense, DenseHessian) and (columns := self.hessian.columns(new)) is not None:
            self.use(dense.moved(places, columns, self.hessian.error))


def places_in(old: Index, new: Index) -> Index:
    """Those of a new working set's coordinates in the old one, or -1."""
    places = old.searchsorted(new)
    places[np.append(old, -1)[places] != new] = -1
    return places


def moved(x: Vector, places: Index) -> Vector:
    """A point or lanes on a new working set."""
    return np.concatenate((x, np.zeros((1, *x.shape[1:])))).take(places, axis=0)


def by_products(hessian: Hessian, working: WorkingSet, deadline: Deadline) -> Minimizer:
    kind = ConjugateGradients if working.penalty.is_separable else GroupGradients
    return kind(hessian.operator(), hessian.diagonal(), working.penalty.scale, deadline)

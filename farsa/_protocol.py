"""All that the solver knows of f. No vector with an entry for each row passes through here.

Each solve opens an `Evaluator` of its own. Points and slopes cover its working set, which holds all nonzeros,
unless stated otherwise. They are vectors, or have a column for each of eight lanes. Costs are in nanoseconds
of a nominal core, and are counted, never timed.

An objective must give the members that have no default. The others are offers, which speed up a solve.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ._common.checks import Index, Vector
from ._common.result import Status
from ._kernels.minimizer import Minimizer
from ._kernels.operators import Operator
from ._kernels.panel import LANES
from ._tuning import DOUBLE_ERROR

#: What an evaluator keeps of a point. The solver only hands it back.
State = Any


class Floor(NamedTuple):
    """A lower bound on f."""

    value: float = -inf
    attainable: bool | None = True  # whether a finite x can reach it; None for a user's f, where none knows
    relevant: float = inf  # a cap on f - value when judging progress, so that outliers do not inflate it


class Hessian(ABC):
    """The Hessian of f at some point, or an estimate of it. It costs next to nothing until it is used."""

    product_cost: float
    #: The relative rounding error of a product; after `matrix`, of the matrix, as a share of its diagonal.
    error = DOUBLE_ERROR
    #: Whether no greater effort would give a better `matrix`.
    is_exact = True
    #: About how much larger a minorant's deficit is than the decrease that its step predicts.
    deficit_ratio = 1.5
    #: For a quasi-Newton matrix, which has no minorants: a true Hessian, whose products are dearer.
    true: "Hessian | None" = None
    #: The variables that `matrix` adds for rows near a kink of the loss.
    n_slacks = 0

    @abstractmethod
    def operator(self) -> Operator:
        """Its products. For an evaluator with lanes, they follow the working set."""

    @abstractmethod
    def matrix_cost(self, effort: float) -> float: ...

    @abstractmethod
    def matrix(self, effort: float) -> Any:
        """A new array; or with slack variables, a minimizer on it. Unless the effort is inf, it may be an
        estimate, which this then stands for.
        """

    def minorant(self, x: Vector, state: State, d: Vector, l1: Vector) -> tuple[float, Vector]:
        """(deficit, change) with f(y) >= f(x) - deficit + (gradient + change)'(y - x) for all y.

        The change has all coordinates, and is near H d. Outside the working set it may be 0 where the
        slope is within `l1` either way, which changes no gap.
        """
        raise NotImplementedError

    def deficit_ratios(self, drifts: Vector, steps: Vector) -> tuple[list[float], float]:
        """With lanes: minorants whose change is exactly H d, for points that lie `drifts` from this one's.

        Each has a deficit of at most its ratio, which may be inf, times d'Hd. Also returns a bound on each
        diagonal entry of H, over the square of that coordinate's magnitude. Without a `curvature_rate`, the
        points are all the lanes that were last evaluated, and no ratio is below 1.
        """
        raise NotImplementedError

    def close_ratios(self, drifts: Vector, steps: Vector, budget: float) -> list[float]:
        """Such ratios that a few rows cannot spoil, if they can be had within this cost; else none."""
        return []

    def beyond(self, steps: Vector, index: Index, budget: float) -> Vector | None:
        """On the same terms: its products with lanes, on some coordinates outside the working set."""
        return None

    def columns(self, chosen: Index) -> Vector | None:
        """With lanes: some columns on the working set as it is now, unless a new matrix costs less."""
        operator, parts = self.operator(), np.split(chosen, range(LANES, len(chosen), LANES))
        if len(chosen) / LANES * self.product_cost > 2 * self.matrix_cost(inf):  # It needs a new factor too.
            return None
        units = (1.0 * (np.arange(operator.size)[:, None] == np.resize(part, LANES)) for part in parts)
        return np.hstack(list(map(operator.lane_products, units)))

    def diagonal(self) -> Vector | None:
        """Where that is cheap."""
        return None

    def sweep_cost(self, penalty: Any, in_lanes: bool) -> float:
        """That of one sweep of `sweeps` for one subproblem, or inf if those are not offered."""
        return inf

    def sweeps(self, penalty: Any, in_lanes: bool) -> Minimizer:
        """Descent on the columns of the data, which needs no matrix."""
        raise NotImplementedError


class Evaluator(ABC):
    """f in one solve."""

    #: For all coordinates: the root of a typical diagonal entry of the Hessian, or 0 where f ignores one.
    scale: Vector
    #: The costs of `evaluate`, and then of the gradient on all coordinates.
    cost: float
    full_cost: float
    #: It rises, and None stands for all coordinates.
    working: Index | None = None

    def focus(self, working: Index | None) -> None:
        """Set the working set. States stay valid."""
        self.working = working

    @abstractmethod
    def evaluate(self, x: Vector) -> tuple[Any, State]:
        """f at x, or in each lane."""

    @abstractmethod
    def gradient(self, state: State, index: Index | None) -> Vector:
        """On all coordinates for None, on the `working` ones, or with lanes on any that include those.

        The solver asks for it only at points that it moves to, and first while that is the last evaluated.
        """

    @abstractmethod
    def hessian(self, x: Vector, state: State | None) -> Hessian:
        """At x. An evaluator with lanes can do without the state."""

    # What only some objectives offer.

    floor = Floor()
    #: The curvature changes by at most a factor of exp(rate) for each unit of a margin. f is quadratic for 0.
    curvature_rate = inf
    #: Whether it is known to jump, so that each lane needs a Hessian of its own.
    has_kinks = False
    #: Why f was not finite on the way to the last point or beyond it, in words, if that is known.
    trouble = ""
    #: The cost of evaluating lanes, with their gradients on all coordinates; inf if there are no lanes.
    lane_cost = inf
    #: For all coordinates: the size of a slope's terms, in the units of `scale`. Lanes need them.
    magnitudes: Vector | None = None
    #: The greatest ratio of a magnitude to its scale, where that is large: it magnifies rounding errors.
    cancellation = 1.0
    #: For all coordinates, if the curvature is exponential: one over the move that multiplies it by e
    #: in a rare column's rows, or 0 for a common column.
    reaches: Vector | None = None
    #: A start on all coordinates, at which the penalty is 0, and f is finite and moderate. Lanes need it.
    origin: Vector | None = None
    #: How many coordinates can be freed at once before the data cease to tell them apart.
    entering = 0
    #: Whether columns are known to be so nearly parallel that a dense Hessian has too few digits.
    is_ill_conditioned = False
    #: While Hessians are quasi-Newton matrices: it takes a step and its change in the gradient, on all.
    learn: Callable[[Vector, Vector], None] | None = None
    #: If `scale` is only a guess: it improves that in place, with all coordinates working. It takes the side
    #: to which each may be probed (either for 0, none for NaN), and the size of f.
    measure_scale: Callable[[Vector, float], None] | None = None

    def slope_bounds(self, state: State, lams: Vector) -> Vector | None:
        """For lanes with these lams, a bound on each coordinate's |slope| / lam, if that saves reading it."""
        return None

    def on_working_set(self, points: Vector) -> tuple[Vector, Vector]:
        """For lanes: f and its gradients, where none will be asked for outside the working set."""
        values, state = self.evaluate(points)
        return values, self.gradient(state, self.working)

    def share_pass(self, others: list[Any], states: list[State]) -> None:  # noqa: B027
        """Find the full gradients of evaluators of the same columns in one pass, for `gradient` to give."""

    def coarse(self) -> "Evaluator | None":
        """A much cheaper function in the same coordinates, with nearly the same minimizer."""
        return None

    def rounding_error(self, x: Vector) -> float:
        """Of f at the solver's point x, beyond what follows from its size and the `magnitudes`."""
        return 0.0

    def improve_hessians(self) -> bool:
        """Give better Hessians from now on, if that is possible. Tells whether it was."""
        return False

    def fault(self, probes: Iterable[tuple[Vector, Vector, float]] = ()) -> Status | None:
        """What has shown that f is not convex, or that its gradient is wrong, if anything has.

        A user's f also tries the `probes`: two points on either side of the solver's, and the size of f.
        """
        return None


def expanded(v: Vector, index: Index | None, size: int) -> Vector:
    """A vector on some coordinates as one on all."""
    if index is None:
        return v
    full = np.zeros((size, *v.shape[1:]))
    full[index] = v
    return full


def restricted(v: Vector, index: Index | None) -> Vector:
    return v if index is None else v.take(index, axis=0)

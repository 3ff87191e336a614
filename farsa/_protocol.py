"""All that the solver knows of f. No vector with an entry for each row passes through here.

A `Problem` never changes. Each solve opens an `Evaluator` of its own, which holds the current point and the
candidates: the coordinates that may be nonzero. Vectors have one entry a candidate unless stated otherwise.
Costs are in nanoseconds of a nominal core, and are counted, never timed.

An objective must give the members that have no default. The others are offers, which speed up a solve.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple, Protocol

import numpy as np

from ._common.checks import Index, Vector, as_start, finite_vector
from ._common.result import Status
from ._kernels.blocks import BlockDescent
from ._kernels.cd import ColumnSweeps
from ._kernels.gram import DOUBLE, ERRORS
from ._kernels.groups import SparseGroups
from ._kernels.operators import Operator

# The relative rounding error of f. That of a slope is this, times its magnitude and the root of f - floor.
NOISE = 4e-15
# A user's f may dip this far below a tangent, relative to its size, through rounding: enough for float32.
DIP = 3e-7


@dataclass(slots=True)
class Block:
    """A Hessian, or an estimate of it, as a dense matrix."""

    matrix: Vector
    hessian: "Hessian"  # the same, by products
    error: float  # the rounding error of the matrix, as a share of its diagonal
    exact: bool = True  # whether no greater effort would give a better one


class Sweeps(NamedTuple):
    """Coordinate descent on the columns of the data, which needs no dense matrix."""

    cost: float  # of one sweep
    prepare: Callable[[], ColumnSweeps]


class Hessian(ABC):
    """The Hessian of f on the candidates, at the point where it was asked for, or an estimate of it."""

    size: int
    #: The costs of `product` and of `block(0)`.
    product_cost: float
    block_cost: float
    #: About how many products CG takes.
    usual_products = 50
    #: The relative rounding error of a product.
    error = ERRORS[DOUBLE]

    @abstractmethod
    def product(self, v: Vector) -> Vector:
        """H v, as a contiguous vector."""

    @abstractmethod
    def for_proofs(self) -> "ProofHessian":
        """Itself; or for a quasi-Newton matrix, a true Hessian, whose products are dearer."""

    def operator(self) -> Operator:
        """Its products, in the form that kernels call."""
        return Operator(self.size, self.product)

    def diagonal(self) -> Vector | None:
        """Its diagonal, where that is cheap."""
        return None

    def inverse(self, inverses: Vector) -> Operator | None:
        """About its inverse on the face where `inverses`, which are about its diagonal's, are not zero."""
        return None

    def block(self, effort: int) -> Block:
        """It may be a cheap estimate, which is better for each step of `effort`, and at last exact."""
        matrix = np.array([self.product(unit) for unit in np.eye(self.size)]).reshape(self.size, self.size)
        return Block((matrix + matrix.T) / 2, self, self.error)

    def sweeps(self) -> Sweeps | None:
        return None

    def block_sweep_cost(self, groups: SparseGroups) -> float:
        """That of one sweep of `blocks`, or inf if that is not offered."""
        return inf

    def blocks(self, groups: SparseGroups) -> BlockDescent:
        """Descent by these groups of the data's columns, which needs no dense matrix."""
        raise NotImplementedError


class ProofHessian(Hessian):
    """A Hessian that also gives minorants: affine functions below f, from which the gap follows."""

    #: About how much larger a minorant's deficit is than the decrease that its step predicts.
    deficit_ratio = 1.5

    @abstractmethod
    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        """(tilt, deficit) with f(y) >= f(x) - deficit + (gradient + tilt)'(y - x) for all y.

        Here x is the evaluator's current point. The tilt has all coordinates, and is near H d. Outside the
        candidates it may be given as 0 where the slope is within `lam` either way, which changes no gap.
        """

    def for_proofs(self) -> "ProofHessian":
        return self


class Floor(NamedTuple):
    """A lower bound on f."""

    value: float = -inf
    attainable: bool | None = True  # whether a finite x can reach it; None if that is not known
    relevant: float = inf  # a cap on f - value when judging progress, so that outliers do not inflate it


class Conditioning(NamedTuple):
    """What is known beforehand of rounding error."""

    magnitudes: Vector | None = None  # for all coordinates: the size of a slope's terms, in units of `scale`
    cancellation: float = 1.0  # the factor by which cancellation magnifies a gradient's error
    condition: float = 1.0  # a lower bound on the condition number of the scaled Hessian


@dataclass(slots=True)
class StepLimits:
    """How far the quadratic model can be trusted."""

    entering: int = 0  # how many coordinates can be freed at once before the data cease to tell them apart
    relaxation: float = 1.0  # the most by which Newton's step falls short, as curvature decays along it
    first_relaxation: float = 1.0  # about that of the step from the origin
    radii: Vector | None = None  # how far each candidate can move before its curvature is no guide


class Coordinates:
    """The change of variables from the user's x to the evaluator's, on all coordinates. This makes none."""

    #: The user's x is units * x, and the penalty applies to penalty_units * x. None stands for 1.
    units: Vector | None = None
    penalty_units: Vector | None = None

    def from_user(self, x: Vector) -> Vector:
        return x

    def to_user(self, x: Vector) -> Vector:
        return x

    def rows_to_user(self, rows: Vector, index: Index) -> None:
        """Convert points in place. They are zero outside `index`, which rises and has all intercepts."""


class ScaleGuess(Protocol):
    """Offered by an evaluator whose `scale` is only a guess, which any Hessian's diagonal improves on."""

    def measure_scale(self, sides: Vector, size: float) -> None:
        """Improve `scale` in place, with all coordinates as candidates.

        A probe moves coordinate j only to the side that sides[j] gives: either if 0, and not at all if NaN.
        `size` is that of f.
        """


class Secants(Protocol):
    """Offered by an evaluator for as long as its Hessians are quasi-Newton matrices."""

    def add(self, step: Vector, change: Vector) -> None:
        """Let later Hessians learn from a step and its change in the gradient, on all coordinates."""


class Audit(Protocol):
    """Offered for a user's f, which may not be convex, or may come with a wrong gradient."""

    def calls(self) -> tuple[int, int, int]:
        """How often the value, the gradient and the Hessian were called."""

    def noise_between(self, start: Vector, end: Vector) -> float:
        """The largest dip of f that its rounding error explains, between two points on all coordinates."""


class Screen(ABC):
    """Offered for paths: `Batches.evaluate` in two steps, so that small slopes need not be computed."""

    @abstractmethod
    def evaluate(self, points: Vector, lams: Vector) -> tuple[Vector, Vector]:
        """The values; and for all coordinates, a bound on |slope| / lam at each point that has a lam."""

    @abstractmethod
    def gradients(self, index: Index) -> Vector:
        """At those points, on some coordinates, which rise and include the working ones."""


class Batches(ABC):
    """Offered for paths: f at several points in one pass, and one exact Hessian that serves them all.

    A table has a column for each of `_kernels.batches.LANES` points, and a row for each working coordinate.
    """

    #: Whether f is its own quadratic model.
    is_quadratic = False
    #: The cost of `evaluate`.
    cost: float
    #: A bound on each diagonal entry of the Hessian, over the square of that coordinate's magnitude.
    peak: float

    @abstractmethod
    def focus(self, working: Index) -> None:
        """Set the working coordinates, which rise. All others are zero."""

    @abstractmethod
    def values(self, points: Vector) -> Vector: ...

    @abstractmethod
    def evaluate(self, points: Vector) -> tuple[Vector, Vector]:
        """The values, and a table of the gradients on all coordinates. The next call may reuse it."""

    def screen(self) -> Screen | None:
        return None

    @abstractmethod
    def hessian_cost(self, *, whole: bool = False) -> float:
        """On the working coordinates, or on the `whole` of them."""

    @abstractmethod
    def hessian(self, x: Vector) -> Vector:
        """Take the Hessian at x, and return it as a new matrix. What follows is about that Hessian, H."""

    def block_sweep_cost(self, groups: SparseGroups) -> float:
        """As in `Hessian`, on the working coordinates."""
        return inf

    def blocks(self, x: Vector, groups: SparseGroups) -> BlockDescent:
        """Take the Hessian at x as `hessian` does, and return its `Hessian.blocks`."""
        raise NotImplementedError

    def hessian_columns(self, places: Index) -> Vector | None:
        """Some columns of H, on the coordinates that are working by now; or None if a new H costs less."""
        return None

    @abstractmethod
    def deficit_ratios(self, points: Vector, steps: Vector, chosen: list[int]) -> list[float]:
        """For each `chosen` point x and step d, a ratio r that makes this hold for all y:

            f(y) >= f(x) - r d'Hd + (gradient + H d)'(y - x)

        It is inf where there is none. The nonzeros of the Hessian's point must still be working.
        """


class Evaluator(ABC):
    """The state of f in one solve."""

    #: For all coordinates: the root of a typical diagonal entry of the Hessian, or 0 where f ignores one.
    scale: Vector
    #: The costs of `evaluate` and of `full_gradient`.
    cost: float
    full_cost: float
    candidates: Index | None = None

    def focus(self, candidates: Index | None) -> None:
        """Set the candidates (rising; None for all). They include the current point's nonzeros."""
        self.candidates = candidates

    @abstractmethod
    def evaluate(self, y: Vector, fraction: float | None = None) -> float:
        """f at a trial point. It may help to know that y lies a `fraction` of the way to the last trial."""

    @abstractmethod
    def accept(self) -> Vector:
        """Make the last trial the current point, and return the gradient there."""

    @abstractmethod
    def full_gradient(self) -> Vector:
        """The gradient at the current point, on all coordinates."""

    @abstractmethod
    def hessian(self) -> Hessian:
        """The Hessian at the current point."""

    def expand(self, v: Vector) -> Vector:
        """A vector over the candidates as one over all coordinates."""
        if self.candidates is None:
            return v
        full = np.zeros(len(self.scale))
        full[self.candidates] = v
        return full

    def restrict(self, v: Vector) -> Vector:
        return v if self.candidates is None else v[self.candidates]

    # What only some objectives offer.

    floor = Floor()
    conditioning = Conditioning()
    limits = StepLimits()
    coordinates = Coordinates()
    #: What has shown that f is not as it should be, if anything has.
    fault: Status | None = None
    secants: Secants | None = None

    def origin(self) -> Vector | None:
        """A start on all coordinates, at which the penalty is 0, and f is finite and moderate."""
        return None

    def coarse(self) -> "Evaluator | None":
        """A much cheaper function in the same coordinates, with nearly the same minimizer."""
        return None

    def batches(self) -> Batches | None:
        """It needs an `origin`."""
        return None

    def scale_guess(self) -> ScaleGuess | None:
        return None

    def audit(self) -> Audit | None:
        return None

    def rounding_error(self, x: Vector) -> float:
        """Of f at the current point x, beyond what follows from its size and its `conditioning`."""
        return 0.0

    def release(self) -> None:  # noqa: B027
        """Free what is kept for the current point. The next use begins with `focus` and `evaluate`."""

    def improve_hessians(self) -> bool:
        """Give better Hessians from now on, if that is possible. Tells whether it was."""
        return False


class Problem(ABC):
    """A smooth convex function. The public objectives derive from this, so its names are private."""

    #: The length of x, and how many of its last entries are intercepts, which no penalty touches.
    _size: int
    _n_intercepts = 0
    #: The entries that one evaluation reads, and whether the data have more columns than rows.
    _work = 0
    _is_wide = False

    def _point(self, name: str, x: Any) -> Vector:
        """A user's x, checked."""
        also = ", the intercept included" if self._n_intercepts else ""
        return finite_vector(name, as_start(x), self._size, "the objective has {} variables" + also)

    @abstractmethod
    def _open(self, n_threads: int, *, plain: bool = False) -> Evaluator:
        """Start a solve. Unless it is `plain`, intercepts and curvature may be redefined to help it."""

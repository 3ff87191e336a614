"""All that the solver knows of f. Nothing as long as the data crosses this line.

A `Problem` never changes. Each solve opens an `Evaluator` of its own, which holds the current point and a
set of candidate coordinates; all others are zero. Vectors have one entry a candidate unless stated otherwise.
Costs are in nanoseconds of a nominal core, and are counted, never timed.
"""

from abc import ABC, abstractmethod
from functools import partial
from math import inf
from typing import Any, Protocol

import numpy as np

from ._common.checks import Index, Vector, gathered
from ._common.result import Status
from ._data.matrix import BaseMatrix
from ._kernels.model import Model
from ._kernels.operators import Operator

# The relative rounding error of f; and that of a slope, over its magnitude and the root of f - floor.
NOISE = 4e-15
# A user's f may dip this far below a tangent, relative to its size, through rounding: enough for float32.
DIP = 3e-7


class Sweeps(Protocol):
    def solve(
        self, model: Model, ridge: Vector, accuracy: float, max_sweeps: int, /
    ) -> tuple[Vector, int, bool]:
        """The step, the number of sweeps, and whether they reduced the residual by `accuracy`."""


class Hessian(ABC):
    """The Hessian of f on the candidates, at the point where it was asked for, or an estimate of it."""

    #: The cost of a coordinate sweep and of `approximate(0).block()`, or inf for none; and of a product.
    sweep_cost = inf
    block_cost = inf
    product_cost = 0.0
    #: Whether no greater effort would give a better estimate.
    exact = True
    #: The rounding error of `block()`, as a share of its diagonal.
    error = 1e-13
    #: About how much larger a minorant's deficit is than the decrease that its step predicts.
    looseness = inf

    @abstractmethod
    def operator(self) -> Operator:
        """Its products."""

    def diagonal(self) -> Vector | None:
        """Its diagonal, where that is cheap."""
        return None

    def approximate(self, effort: int) -> "Hessian":
        """An estimate whose block is cheaper. It is better for each step of `effort`, and at last exact."""
        return self

    def measured(self) -> "Hessian":
        """Itself; or for a quasi-Newton matrix, a Hessian with dearer products that are true."""
        return self

    def block(self) -> Vector:
        """The dense matrix."""
        raise NotImplementedError

    def sweeps(self) -> Sweeps:
        """Coordinate descent that needs no block."""
        raise NotImplementedError

    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        """(tilt, deficit) with f(y) >= f(x) - deficit + (gradient + tilt)'(y - x), if `looseness` is finite.

        Here x is the evaluator's current point. The tilt has all coordinates, and is near H d. Outside the
        candidates it may be given as 0 where the slope is within `lam` either way, which changes no gap.
        """
        raise NotImplementedError


class Evaluator(ABC):
    """The state of f in one solve."""

    #: For all coordinates: the root of a typical diagonal entry of the Hessian, or 0 where f ignores one.
    scale: Vector
    #: For all coordinates: the size of the terms that a slope sums, in the same units; or None if unknown.
    magnitudes: Vector | None = None
    #: For all coordinates: the user's x over this evaluator's, or None for 1.
    units: Vector | None = None
    #: The cost of `evaluate` on the candidates, and of `full_gradient`.
    cost: float
    full_cost: float
    #: By how much cancellation magnifies the rounding error of a gradient.
    cancellation = 1.0
    #: What is known beforehand of the condition number of the scaled Hessian: it is at least this.
    condition = 1.0
    #: A lower bound on f, and whether f can reach it.
    floor = -inf
    reaches_floor = True
    #: The most of f that progress is judged against, where the rest is a constant that dwarfs it.
    stake = inf
    #: Whether curvature fades exponentially along a step, as it does for a log link.
    fades = False
    #: How far each candidate can move before its curvature is no guide, if that is known.
    radii: Vector | None = None
    #: How many coordinates can be freed at once before the data cease to tell them apart.
    room = 0
    #: Whether `scale` is only a guess, which any Hessian's diagonal improves on; and whether f is a user's.
    scale_is_guess = False
    foreign = False
    #: What has shown that f is not as it should be, if anything has.
    fault: Status | None = None
    candidates: Index | None = None

    def expand(self, v: Vector) -> Vector:
        """A vector over the candidates as one over all coordinates."""
        if self.candidates is None:
            return v
        full = np.zeros(len(self.scale))
        full[self.candidates] = v
        return full

    @abstractmethod
    def focus(self, candidates: Index | None) -> None:
        """Set the candidates (rising; None for all). They include the current point's nonzeros."""

    @abstractmethod
    def evaluate(self, y: Vector) -> float:
        """f at a trial point."""

    def shorten(self, y: Vector, fraction: float) -> float:
        """f at a trial point that lies `fraction` of the way from the current point to the last trial."""
        return self.evaluate(y)

    @abstractmethod
    def accept(self) -> Vector:
        """Make the last trial the current point, and return the gradient there."""

    @abstractmethod
    def full_gradient(self) -> Vector:
        """The gradient at the current point, on all coordinates."""

    @abstractmethod
    def hessian(self) -> Hessian:
        """The Hessian at the current point."""

    def rounding_error(self, x: Vector) -> float:
        """Of f at the current point x, beyond what follows from its size and the `magnitudes`."""
        return 0.0

    def noise_between(self, start: Vector, end: Vector) -> float:
        """The largest dip of a user's f that its rounding error explains, between two points."""
        return 0.0

    def calls(self) -> tuple[int, int, int] | None:
        """How often a user's value, gradient and Hessian were called."""
        return None

    def measure_scale(self, sides: Vector, size: float) -> bool:
        """Improve a guess of `scale`, in place, with all coordinates as candidates. `size` is that of f.

        A probe moves coordinate j only to the side that sides[j] gives: either if 0, and not at all if NaN.
        Tells whether the guess was far off.
        """
        raise NotImplementedError

    def try_harder(self) -> bool:
        """Give better Hessians from now on, if that is possible. Tells whether it was."""
        return False

    def coarse(self) -> "Evaluator | None":
        """A much cheaper function in the same coordinates, with nearly the same minimizer, or None."""
        return None

    def origin(self) -> Vector | None:
        """A start on all coordinates with no penalty, at which f is finite and moderate, if one is known."""
        return None

    def origin_value(self) -> float:
        """f at the `origin`."""
        return inf

    def from_user(self, x: Vector) -> Vector:
        """All coordinates of a point, as this evaluator counts them: in its `units`, with its intercepts."""
        return x

    def to_user(self, x: Vector) -> Vector:
        """The inverse of `from_user`."""
        return x


class Problem(ABC):
    """A smooth convex function."""

    #: The length of x, and how many of its last entries are intercepts, which no penalty touches.
    _size: int
    _n_intercepts = 0
    #: The entries that one evaluation reads.
    _work = 0
    #: Where a path ends by default, as a share of lam_max.
    _min_ratio = 1e-3
    #: Under `standardize`, the penalty applies to the evaluator's x times these, intercepts aside.
    _deviations: Vector | None = None

    #: The constructor's arguments, checked: those by position, and those by name.
    _recipe: tuple[tuple[Any, ...], dict[str, Any]]

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds only a call of the public constructor, so that every later version can open it."""
        arguments, options = self._recipe
        return partial(type(self), **{name: gathered(value) for name, value in options.items()}), tuple(
            a.as_scipy() if isinstance(a, BaseMatrix) else gathered(a) for a in arguments
        )

    @abstractmethod
    def _open(self, n_threads: int, *, plain: bool = False) -> Evaluator:
        """Start a solve. Unless it is `plain`, intercepts and curvature may be redefined to help it."""

"""What the public functions know of an objective, and what all built-in ones offer a user."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ._common.checks import Index, Vector, as_start, finite_vector, gathered
from ._common.lazy import lazy
from ._common.process import rounding_to_nearest
from ._data.inputs import stored_form
from ._data.matrix import BaseMatrix
from ._protocol import Evaluator


class Coordinates:
    """The change of variables from the user's x to the evaluator's. This makes none.

    It converts a point, or rows of points. They are zero outside `index`, which rises and has all intercepts.
    """

    #: The user's x is units * x, and the penalty applies to penalty_units * x. None stands for 1.
    units: Vector | None = None
    penalty_units: Vector | None = None

    def from_user(self, x: Vector, index: Index | None = None) -> Vector:
        return x

    def to_user(self, x: Vector, index: Index | None = None) -> Vector:
        return x


class Problem:
    """A smooth convex function, which never changes. The public objectives derive from it."""

    #: The length of x, and how many of its last entries are intercepts, which no penalty touches.
    _size: int
    _n_intercepts = 0
    #: The entries that one evaluation reads.
    _work = 0

    def _point(self, name: str, x: Any) -> Vector:
        """A user's x, checked."""
        if isinstance(x, OptimizeResult):
            raise TypeError(f"{name} must be a vector, such as result.x, and not the result itself")
        also = ", the intercept included" if self._n_intercepts else ""
        return finite_vector(name, as_start(x), self._size, "the objective has {} variables" + also)

    def _open(self, n_threads: int, *, plain: bool = False) -> tuple[Evaluator, Coordinates]:
        """Start a solve. Unless it is `plain`, intercepts and curvature may be redefined to help it."""
        raise NotImplementedError


class BuiltIn(Problem):
    def _arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """Its parts, as its constructor takes them: by position, and by name."""
        raise NotImplementedError

    @lazy
    def size(self) -> int:
        """The length of x, with any intercepts."""
        return self._size

    def value(self, x: ArrayLike) -> float:
        """f(x), without a penalty. It is inf where it overflows."""
        return self._evaluate(x, False)[0]

    def gradient(self, x: ArrayLike) -> Vector:
        """The gradient of f at x. It is NaN where f overflows."""
        return self._evaluate(x, True)[1]

    @rounding_to_nearest
    def _evaluate(self, x: ArrayLike, with_gradient: bool) -> tuple[float, Any]:
        evaluator, coordinates = self._open(1, plain=True)
        value, state = evaluator.evaluate(coordinates.from_user(self._point("x", x)))
        if not value < np.inf:
            return np.inf, np.full(self._size, np.nan)
        units = 1.0 if coordinates.units is None else coordinates.units
        return float(value), evaluator.gradient(state, None) / units if with_gradient else None

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds only a call of the public constructor, so that every later version can open it."""
        arguments, options = self._arguments()
        constructor = partial(type(self), **{name: gathered(value) for name, value in options.items()})
        return constructor, tuple(
            stored_form(a) if isinstance(a, BaseMatrix) else gathered(a) for a in arguments
        )

    def __repr__(self) -> str:
        (matrix, *_), options = self._arguments()
        given = (
            f"{name}={'...' if np.ndim(value) else repr(value)}"
            for name, value in options.items()
            if value is not None and value is not False
        )
        return f"{type(self).__name__}({', '.join(['<{} x {}>'.format(*matrix.shape), *given])})"

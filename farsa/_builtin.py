"""What all built-in objectives offer a user: their size, values and gradients, and pickles."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._common.checks import Vector, gathered
from ._common.lazy import lazy
from ._common.process import rounding_to_nearest
from ._data.inputs import stored_form
from ._data.matrix import BaseMatrix
from ._protocol import Evaluator, Problem


class BuiltIn(Problem):
    #: The constructor's arguments, checked: those by position, and those by name.
    _recipe: tuple[tuple[Any, ...], dict[str, Any]]

    @lazy
    def size(self) -> int:
        """The length of x, with any intercepts."""
        return self._size

    def value(self, x: ArrayLike) -> float:
        """f(x), without a penalty. It is inf where it overflows."""
        return self._evaluate(x)[0]

    def gradient(self, x: ArrayLike) -> Vector:
        """The gradient of f at x. It is NaN where f overflows."""
        value, evaluator = self._evaluate(x)
        if value == np.inf:
            return np.full(self._size, np.nan)
        units = evaluator.coordinates.units
        return evaluator.accept() if units is None else evaluator.accept() / units

    @rounding_to_nearest
    def _evaluate(self, x: ArrayLike) -> tuple[float, Evaluator]:
        evaluator = self._open(1, plain=True)
        value = evaluator.evaluate(evaluator.coordinates.from_user(self._point("x", x)))
        return np.inf if np.isnan(value) else float(value), evaluator

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds only a call of the public constructor, so that every later version can open it."""
        arguments, options = self._recipe
        constructor = partial(type(self), **{name: gathered(value) for name, value in options.items()})
        return constructor, tuple(
            stored_form(a) if isinstance(a, BaseMatrix) else gathered(a) for a in arguments
        )

    def __repr__(self) -> str:
        (matrix, *_), options = self._recipe
        given = (
            f"{name}={'...' if np.ndim(value) else repr(value)}"
            for name, value in options.items()
            if value is not None and value is not False
        )
        return f"{type(self).__name__}({', '.join(['<{} x {}>'.format(*matrix.shape), *given])})"

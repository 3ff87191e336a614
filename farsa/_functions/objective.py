"""The class from which users derive an objective of their own."""

from abc import ABC, abstractmethod
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Objective(ABC):
    """A smooth convex function of your own. Define `value`, `gradient` and, if you can, `hessian`.

    Each method gets its own copy of `x`. `gradient` is called only at the `x` of the last call of `value`.

    Attributes
    ----------
    size : int or None
        The length of `x`. With it, ``x0`` may be None.
    lower_bound : float
        A number that the function is never below, such as 0 for most losses. It makes `gap` easier to prove.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> class Distance(farsa.Objective):
    ...     size, lower_bound = 3, 0.0
    ...     def value(self, x):
    ...         return np.sum((x - [2, -3, 0.5]) ** 2) / 2
    ...     def gradient(self, x):
    ...         return x - [2, -3, 0.5]
    ...     def hessian(self, x, index):
    ...         return np.eye(len(index))
    >>> print(farsa.minimize(Distance(), None, 1.0).x.round(4))
    [ 1. -2.  0.]
    """

    size: int | None = None
    lower_bound: float = -inf

    @abstractmethod
    def value(self, x: NDArray[np.float64]) -> float:
        """f(x). It may be inf or NaN where f is not defined."""

    @abstractmethod
    def gradient(self, x: NDArray[np.float64]) -> ArrayLike:
        """The gradient, on all coordinates."""

    def hessian(self, x: NDArray[np.float64], index: NDArray[np.int64]) -> Any:
        """The rows and columns `index` of the Hessian. `index` rises, and includes the nonzeros of `x`.

        Return an array, a sparse matrix, a LinearOperator, or a function of a vector of ``len(index)``
        entries. None, the default, asks for a quasi-Newton matrix.
        """
        return None

"""A user's function: callables in SciPy's style, or an `Objective`, as a problem."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._common.checks import finite_vector, is_operator, user_vector, whole_number
from .._problem import Coordinates, Problem
from .._protocol import Evaluator
from .objective import Objective
from .user import UserEvaluator


class Callables(Objective):
    """`fun`, `jac`, `hessp` and `hess` as an objective. It serves one solve."""

    def __init__(self, fun: Callable[..., Any], jac: Any, hessp: Any, hess: Any, args: Any) -> None:
        if not (jac is True or callable(jac)):
            raise TypeError(
                "jac is needed: farsa does not estimate it. Call minimize(fun, x0, lam, jac=gradient), "
                "or pass jac=True and let fun return (value, gradient). JAX and PyTorch can derive it."
            )
        for name, function in [("hessp", hessp), ("hess", hess)]:
            if function is not None and not callable(function):
                raise TypeError(f"{name} must be callable or None, not {function!r}")
        self.fun, self.jac, self.hessp, self.hess = fun, jac, hessp, hess
        self.args = args if isinstance(args, tuple) else (args,)

    def value(self, x: NDArray[np.float64]) -> Any:
        result = self.fun(x, *self.args)
        if self.jac is not True:
            return result
        if not isinstance(result, (tuple, list)) or len(result) != 2:
            raise TypeError("with jac=True, f_obj must return the pair (value, gradient)")
        value, self.last_gradient = result
        return value

    def gradient(self, x: NDArray[np.float64]) -> Any:
        return self.last_gradient if self.jac is True else self.jac(x, *self.args)

    def hessian(self, x: NDArray[np.float64], index: NDArray[np.int64]) -> Any:
        if self.hess is None:  # As in SciPy, `hess` goes before `hessp`.
            return self.hessp and restricted(
                "hessp", lambda v: self.hessp(x.copy(), v, *self.args), len(x), index
            )
        matrix = self.hess(x, *self.args)
        if not (is_operator(matrix) or sp.issparse(matrix)):
            matrix = np.atleast_2d(np.asarray(matrix))
        if matrix.shape != (len(x), len(x)):
            raise ValueError(f"hess must return a matrix of shape {(len(x), len(x))}, not {matrix.shape}")
        if is_operator(matrix):
            return restricted("hess", matrix.matvec, len(x), index)
        return (sp.csr_array(matrix) if sp.issparse(matrix) else matrix)[np.ix_(index, index)]


def restricted(
    name: str, product: Callable[[Any], Any], size: int, index: NDArray[np.int64]
) -> Callable[[Any], Any]:
    """A product on all coordinates as one on `index`."""

    def reduced_product(v: Any) -> Any:
        full = np.zeros(size)
        full[index] = v
        return user_vector(name, product(full), size)[index]

    return reduced_product


class UserProblem(Problem):
    def __init__(self, objective: Objective, size: int) -> None:
        self.objective, self._size = objective, size

    def _open(self, n_threads: int, *, plain: bool = False) -> tuple[Evaluator, Coordinates]:
        return UserEvaluator(self.objective, self._size), Coordinates()


def as_problem(
    f_obj: Any, x0: Any, jac: Any = None, hessp: Any = None, hess: Any = None, args: Any = ()
) -> Problem:
    """Any form of `f_obj` as a problem. `x0` gives the size where nothing else does."""
    if isinstance(f_obj, (Problem, Objective)):
        if not (jac is None and hessp is None and hess is None and isinstance(args, tuple) and not args):
            raise TypeError("jac, hessp, hess and args are for a callable; f_obj has its own derivatives")
        if isinstance(f_obj, Problem):
            return f_obj
    elif callable(f_obj) and not isinstance(f_obj, type):
        f_obj = Callables(f_obj, jac, hessp, hess, args)
    else:
        raise TypeError(
            f"f_obj must be an objective such as Logistic(X, y) or a callable, not {type(f_obj).__name__}"
        )
    if f_obj.size is not None:
        return UserProblem(f_obj, whole_number("the objective's size", f_obj.size, 1))
    if x0 is None:
        raise ValueError("x0 is needed, since f_obj does not know its size; pass numpy.zeros(n)")
    return UserProblem(f_obj, whole_number("the length of x0", len(finite_vector("x0", x0, None)), 1))

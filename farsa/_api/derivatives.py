"""`check_derivatives`: an objective's derivatives against finite differences."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.checks import Vector, as_start, finite_vector, nonnegative
from .._common.process import rounding_to_nearest
from .._functions.callables import as_problem
from .._models.row_loss import RowLoss

# No one step suits every scale, so the best of these counts.
STEPS = np.geomspace(1e-1, 1e-11, 11)
DIRECTIONS = 3


@rounding_to_nearest
def check_derivatives(
    f_obj: Any,
    x: ArrayLike,
    *,
    jac: Callable[..., Any] | bool | None = None,
    hessp: Callable[..., Any] | None = None,
    hess: Callable[..., Any] | None = None,
    args: Any = (),
    tol: float = 1e-5,
) -> dict[str, float]:
    """Compare an objective's derivatives at `x` with central differences, along seeded random directions.

    Parameters
    ----------
    f_obj, jac, hessp, hess, args
        As for `minimize`.
    x : array_like
        A point at which the function is smooth. A random one tests more than zeros do.
    tol : float
        The largest relative error that passes.

    Returns
    -------
    dict
        The relative error of the "gradient" and, if there is one, of the "hessian". The Hessian is tested on
        all coordinates, and on a subset that includes the nonzeros of `x`. A `RowLoss` has the slope and the
        curvature of each row tested instead.

    Raises
    ------
    ValueError
        If an error is above `tol`.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> list(farsa.check_derivatives(lambda x: np.cosh(x).sum(), [0.5, -1.0], jac=np.sinh))
    ['gradient']
    """
    problem, tol = as_problem(f_obj, x := as_start(x), jac, hessp, hess, args), nonnegative("tol", tol)
    point = finite_vector("x", x, problem._size, "the objective has {} variables")
    if isinstance(problem, RowLoss):
        return problem._errors(point, tol)
    (evaluator, coordinates), random = problem._open(1, plain=True), np.random.default_rng(0)
    point = coordinates.from_user(point)

    def at(y: Vector) -> tuple[float, Vector, Any]:
        value, state = evaluator.evaluate(y)
        is_finite = np.isfinite(value)
        return (
            value,
            evaluator.gradient(state, evaluator.working) if is_finite else np.full(len(y), np.nan),
            state,
        )

    if not np.isfinite(at(point)[0]):
        raise ValueError("f is not finite at x")
    errors: dict[str, float] = {}
    thinned = point * (np.arange(len(point)) % 2 == 0)
    last = np.arange(len(point) - max(problem._n_intercepts, 1), len(point))
    subset = np.union1d(np.flatnonzero(thinned), last)
    for index, y in [(None, point)] * DIRECTIONS + [(subset, thinned[subset])]:
        evaluator.focus(index)
        value, gradient, state = at(y)
        if not np.isfinite(value):
            continue
        d = random.standard_normal(len(y)) * (abs(y) + (abs(y).mean() or 1) / 10)
        hessian = evaluator.hessian(y, state)
        found: dict[str, Any] = {"gradient": gradient @ d}
        if hessian.true is None:  # It is not a quasi-Newton matrix.
            found["hessian"] = hessian.operator().product(d)
        ends = [(step, at(y + step * d), at(y - step * d)) for step in STEPS]
        for order, (name, claim) in enumerate(found.items()):
            estimates = [np.subtract(up[order], down[order]) / (2 * step) for step, up, down in ends]
            size = abs(gradient) @ abs(d) if order == 0 else np.linalg.norm(claim)
            errors[name] = max(errors.get(name, 0.0), least_error(claim, estimates, float(size)))
    for name, error in errors.items():
        if not error <= tol:
            raise ValueError(f"the {name} differs from finite differences by a relative {error:.1e}")
    return errors


def least_error(claim: Any, estimates: list[Any], size: float) -> float:
    # The last steps are lost in rounding error, and would confirm any claim of zero.
    usable = [estimate for estimate in estimates if np.isfinite(estimate).all()][: None if size else 5]
    return min((float(np.linalg.norm(claim - estimate)) / (size or 1) for estimate in usable), default=np.inf)

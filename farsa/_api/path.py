"""`lam_max` and `path`: the solutions for a whole range of lam."""

import sys
from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._common.checks import Index, Vector, finite_vector, nonnegative, whole_number
from .._common.deadline import Deadline
from .._common.options import Options
from .._common.process import rounding_to_nearest
from .._common.progress import Progress
from .._common.result import PathResult, Status
from .._solver.continuation import Continuation
from .._solver.iterate import Iterate
from .._solver.monitor import Monitor
from .request import Request


@rounding_to_nearest
def lam_max(
    f_obj: Any,
    *,
    penalty_factor: ArrayLike = 1.0,
    l2: ArrayLike = 0.0,
    bounds: Any = None,
    x0: ArrayLike | None = None,
    jac: Callable[..., Any] | bool | None = None,
    hessp: Callable[..., Any] | None = None,
    hess: Callable[..., Any] | None = None,
    args: Any = (),
    n_threads: int | None = None,
) -> float:
    """The smallest lam at which all penalized coordinates are zero, with the free ones at their best.

    The arguments are those of `path`.

    Examples
    --------
    >>> import farsa
    >>> farsa.lam_max(farsa.LeastSquares([[1, 0], [0, 1]], [3, 0.5]))
    1.5
    """
    request = Request(f_obj, x0, (jac, hessp, hess, args), None, n_threads, None)
    point = Iterate(*request.open(penalty_factor, l2, bounds, "penalty_factor"), Deadline())
    return Continuation(point, None, request.options).lam_max()


@rounding_to_nearest
def path(
    f_obj: Any,
    lams: ArrayLike | None = None,
    *,
    n_lams: int = 100,
    min_ratio: float | None = None,
    penalty_factor: ArrayLike = 1.0,
    l2: ArrayLike = 0.0,
    l2_ratio: float = 0.0,
    bounds: Any = None,
    x0: ArrayLike | None = None,
    jac: Callable[..., Any] | bool | None = None,
    hessp: Callable[..., Any] | None = None,
    hess: Callable[..., Any] | None = None,
    args: Any = (),
    tol: float | None = None,
    max_iter: int = 1000,
    max_time: float | None = None,
    verbose: bool = False,
    n_threads: int | None = None,
    options: Options | None = None,
) -> PathResult:
    """Minimize for each of many values of lam, from the largest down, each from the last solutions.

    Parameters
    ----------
    f_obj : objective or callable
        As for `minimize`.
    lams : array_like, optional
        The values, in any order; the result keeps that order. By default `n_lams` values on a log grid
        from `lam_max` down to `min_ratio` times that.
    min_ratio : float, optional
        By default 1e-3, or 1e-2 if the data have more columns than rows.
    penalty_factor : float or array_like
        Coordinate j has the weight ``lam * penalty_factor[j]``: 0 leaves it free, and inf holds it at zero.
    l2, l2_ratio : float
        The squared l2 norm has the weight ``l2 + l2_ratio * lam * penalty_factor``.
    x0 : array_like, optional
        Only its length is used: a callable needs it.
    max_iter : int
        For each value.
    max_time : float, optional
        For the whole path, `lam_max` included. Values that it cuts off get the last point reached, with
        status 2.
    verbose : bool
        Whether to show a progress bar on standard error.
    bounds, jac, hessp, hess, args, tol, n_threads, options
        As for `minimize`.

    Returns
    -------
    PathResult

    Examples
    --------
    >>> import farsa
    >>> farsa.path(farsa.LeastSquares([[1, 0], [0, 1]], [3, 0.5]), [2, 1, 0.1]).coefs.round(4).tolist()
    [[0.0, 0.0], [1.0, 0.0], [2.8, 0.3]]
    """
    deadline = Deadline.of(max_time)
    request = Request(f_obj, x0, (jac, hessp, hess, args), tol, n_threads, options)
    max_iter, l2_ratio = whole_number("max_iter", max_iter, 0), nonnegative("l2_ratio", l2_ratio)
    if l2_ratio == inf:
        raise ValueError("l2_ratio must be finite")
    evaluator, penalty = request.open(penalty_factor, l2, bounds, "penalty_factor")
    if l2_ratio:  # lam has the factors times the columns' units; l2 wants the units' squares.
        units = evaluator.coordinates.penalty_units
        penalty.l2_factors = l2_ratio * (np.ones(penalty.size) if units is None else units)
    continuation = Continuation(Iterate(evaluator, penalty, deadline), request.tol, request.options)
    if lams is None:
        # With more columns than rows, a small lam only interpolates the data, so the path ends sooner.
        default_ratio = 1e-2 if request.problem._is_wide else 1e-3
        values = grid(continuation.lam_max(), n_lams, default_ratio if min_ratio is None else min_ratio)
    else:
        values = finite_vector("lams", np.atleast_1d(lams), None).copy()
        nonnegative("lams", values.min(initial=0))
        whole_number("the length of lams", len(values), 1)

    result = PathResult(lams=values, n_intercepts=request.problem._n_intercepts)
    rows: dict[int, tuple[Index, Vector]] = {}
    result.update({name: np.empty(len(values), kind) for name, kind in FIELDS.items()})
    with Progress(sys.stderr if verbose else None, len(values)) as progress:
        for i in np.argsort(-values, kind="stable"):
            one = continuation.solve(float(values[i]), Monitor(max_iter))
            rows[i] = (support := np.flatnonzero(one.x)), one.x[support]
            result.funs[i], result.statuses[i], result.nits[i] = one.fun, one.status, one.nit
            result.gaps[i] = np.nan if one.gap is None else one.gap
            progress.advance(f"lam {values[i]:.3g}")
    supports, entries = zip(*(rows[i] for i in range(len(values))), strict=True)
    parts = np.concatenate(entries), np.concatenate(supports), np.cumsum([0, *map(len, supports)])
    result["sparse_coefs"] = sp.csr_array(parts, shape=(len(values), request.problem._size))
    result.success = bool((result.statuses == Status.SUCCESS).all())
    return result


FIELDS = {"funs": float, "gaps": float, "statuses": int, "nits": int}


def grid(largest: float, count: int, min_ratio: float) -> Vector:
    if not 0 < nonnegative("min_ratio", min_ratio) <= 1:
        raise ValueError(f"min_ratio must lie in (0, 1], but is {min_ratio}")
    # If lam_max is 0, every lam has the same solution, and any grid will do.
    return (largest or 1.0) * np.geomspace(1, min_ratio, whole_number("n_lams", count, 1))

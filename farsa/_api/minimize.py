"""`minimize`: the arguments are checked here, and trusted from here on."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._common.checks import whole_number
from .._common.deadline import Deadline
from .._common.options import Options
from .._common.process import rounding_to_nearest
from .._common.result import Result, result_at, split
from .._functions.user import UserEvaluator
from .._kernels.native import FunctionFailed
from .._models.model import Model
from .._protocol import expanded, restricted
from .._solver.iterate import Iterate
from .._solver.monitor import Monitor
from .._solver.solve import after_failure, solve
from .levels import has_levels, settled
from .path import job_of, run
from .penalty import nearest_start
from .request import Request
from .separate_terms import are_separate


@rounding_to_nearest
def minimize(
    f_obj: Any,
    x0: ArrayLike | None = None,
    lam: ArrayLike | None = None,
    *,
    l2: ArrayLike = 0.0,
    bounds: Any = None,
    groups: Any = None,
    concave: str | None = None,
    concavity: float | None = None,
    jac: Callable[..., Any] | bool | None = None,
    hessp: Callable[..., Any] | None = None,
    hess: Callable[..., Any] | None = None,
    args: Any = (),
    tol: float | None = None,
    max_iter: int = 1000,
    max_time: float | None = None,
    callback: Callable[[Result], object] | None = None,
    verbose: bool = False,
    n_threads: int | None = None,
    options: Options | None = None,
) -> Result:
    """Minimize ``F(x) = f(x) + lam * |x|_1 + l2 / 2 * |x|^2`` for a smooth convex ``f``.

    Parameters
    ----------
    f_obj : objective or callable
        ``f``: a built-in objective such as `Logistic`, an `Objective`, a `Native`, or ``fun(x, *args)``.
    x0 : array_like, optional
        The start, which is never modified. None means zeros, for an objective that knows its size. Entries
        outside the bounds are moved in. A built-in objective starts from its null model if that is better.
    lam : float or array_like
        The weight of the l1 norm, or one for each coordinate: 0 leaves it free, and inf holds it at zero.
        It must be given. With K responses or classes, it may also have the shape (n,), (K, 1) or (K, n).
    l2 : float or array_like
        The weight of the squared l2 norm.
    bounds : scipy.optimize.Bounds or (min, max), optional
        A box that contains 0: a pair of numbers or of vectors, or a pair for each coordinate.
        None is no bound.
    groups : array_like, "columns" or Groups, optional
        A label for each coordinate. The l1 norm gives way to the sum of the groups' norms; see `Groups`.
    concave : {"mcp", "scad"}, optional
        A penalty in place of the l1 norm that leaves large coefficients unshrunk. Its slope is `lam` at zero,
        and falls to 0 at ``concavity * lam``: for MCP from zero on, and for SCAD from `lam` on. So the
        columns' units count; see `standardize`. F is not convex: the result is a stationary point, and has no
        `gap`. It is reached from `x0`, or else along a path from `lam_max`. Without `l2`, nothing holds back
        a level without events: its coefficient is as large as `tol` makes it. Not with `groups` or a
        `callback`.
    concavity : float, optional
        By default 3 for MCP, and 3.7 for SCAD. It must be above 1, or above 2.
    jac : callable or True
        For a callable: ``jac(x, *args)`` gives the gradient, or with True, `f_obj` returns (value, gradient).
    hessp, hess : callable, optional
        For a callable: ``hessp(x, v, *args)`` gives the Hessian times v, or ``hess(x, *args)`` gives the
        Hessian as an array, a sparse matrix or a LinearOperator. With neither, a quasi-Newton matrix is used.
    args : tuple
        Further arguments of `f_obj`, `jac`, `hessp` and `hess`.
    tol : float, optional
        The relative error in F at which to stop; 1e-6 by default. Under `Options.paper` it is the
        paper's epsilon, a bound on ``|beta|`` and ``|phi|``. With `concave`, it is that of the slopes.
    max_iter : int
        The most iterations.
    max_time : float, optional
        The seconds after which no further iteration begins, and a long one ends.
    callback : callable, optional
        Called after each iteration with a `Result` that has `x`, `fun`, `nit`, `kind` ("phi" or "beta"),
        and the norms `beta` and `phi`. It may raise `StopIteration`.
    verbose : bool
        Whether to print a row for each iteration.
    n_threads : int, optional
        The most threads. By default the cores that the process may use, and at most ``OMP_NUM_THREADS``
        and a container's CPU quota; one for a small problem. A solve uses the default rounding mode, and then
        restores yours.
    options : Options, optional
        The constants of the algorithm and its subproblem solver.

    Returns
    -------
    Result
        The solution ``x``, whether it is a ``success``, and a proven bound ``gap`` on its error.

    Notes
    -----
    `lam`, `l2` and `bounds` never touch an intercept, whether or not they have an entry for it.

    A relative error means nothing where F is near zero. With no penalty left, an F below 1e-24 of its first
    value is an exact fit. A Poisson or gamma F that is near zero is measured against a millionth of its
    distance from its lower bound. If free coordinates separate only some rows, F tends to a limit that it
    never reaches; the solve then succeeds within `tol` of that, with large coefficients. `refit` tells that
    case apart.

    Without `groups`, the responses of a y with several columns are separate problems. Each is solved to `tol`
    of its own F, and there is no `callback`.

    For a model of a table, each of them and `groups` may be a dict or a Series, which goes by the names of
    the columns or of the coefficients. `lam` and `groups` must then name all columns. With an intercept, or
    in a Cox model, the first of a column's two levels is held at zero.

    Examples
    --------
    >>> import farsa
    >>> X = [[2.0, 0.1], [1.0, -0.2], [-1.0, 0.2], [0.5, 0.1]]
    >>> result = farsa.minimize(farsa.Logistic(X, [1, 1, 0, 0]), lam=0.1)
    >>> result.success, result.x.round(2).tolist()
    (True, [1.08, 0.0])
    """
    if lam is None:
        raise TypeError("lam must be a number or an array, not None; call minimize(f_obj, lam=0.1)")
    if are_separate(f_obj, groups) or concave is not None or concavity is not None:
        return as_path(**locals())
    deadline = Deadline.of(max_time)
    request = Request(f_obj, x0, (jac, hessp, hess, args), tol, n_threads, options)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    max_iter = whole_number("max_iter", max_iter, 0)
    terms = request.terms("lam", lam, l2, bounds, groups)
    if request.options.variant == "default":
        terms = terms.narrowed(1.0, request.n_threads, for_path=False)
    kept, x0, problem = terms.coordinates, request.x0, request.problem

    evaluator, penalty, coordinates = request.open(terms)

    def for_user(result: Result) -> Result:
        result["x"] = expanded(coordinates.to_user(result["x"]), kept, problem._size)
        return result

    monitor = Monitor(
        max_iter, None if callback is None else lambda state: callback(for_user(state)), verbose
    )
    point = Iterate(evaluator, penalty, deadline)
    start = None if x0 is None else nearest_start(restricted(x0, kept), penalty, coordinates)
    try:
        result = for_user(solve(point, start, request.tol, request.options, monitor))
    except FunctionFailed as failure:
        result = for_user(after_failure(point, monitor, failure))
    if isinstance(evaluator, UserEvaluator):
        result.nfev, result.njev, result.nhev = evaluator.calls()
    if isinstance(problem, Model):
        if has_levels(problem):
            x, fun = sp.csr_array(result.x[None]), np.array([result.fun])
            coefs, (change,) = settled(problem, terms, x, fun, np.ones(1), False)
            gap = None if result.gap is None else result.gap + max(change, 0)
            result.update(x=coefs.toarray()[0], fun=result.fun + change, gap=gap)
        result["coef"], result["intercept"] = split(
            result["x"], problem._loss.n_outputs, problem._n_intercepts
        )
        result.update(problem._labels())
    return result


def as_path(f_obj: Any, lam: Any, callback: Any, **keywords: Any) -> Result:
    """Responses without groups, and concave penalties, are a path of one point."""
    if callback is not None:
        solves = "a concave penalty" if keywords["concave"] else "several responses without groups"
        raise ValueError(f"callback cannot follow {solves}, for which there are many solves")
    job = job_of(f_obj, 1.0, "lam", penalty_factor=lam, **keywords)
    return result_at(run(job, None if job.request.x0 is None else sp.csr_array(job.request.x0[None])), 0)

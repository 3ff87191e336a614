"""`lam_max` and `path`: the solutions for a whole range of lam."""

import sys
from collections.abc import Callable
from inspect import signature
from typing import Any

from numpy.typing import ArrayLike

from .._common.options import Options
from .._common.process import rounding_to_nearest
from .._common.progress import Progress
from .._common.result import PathResult
from .job import PathJob
from .separate import SeparateJob
from .separate_terms import are_separate


def job_of(f_obj: Any, lams: Any, lam_name: str = "penalty_factor", **keywords: Any) -> PathJob:
    """From some arguments of `path`."""
    for name in keywords.keys() - DEFAULTS.keys():
        raise TypeError(f"got an unexpected keyword argument {name!r}")
    kind = SeparateJob if are_separate(f_obj, keywords.get("groups")) else PathJob
    return kind(DEFAULTS | keywords | {"f_obj": f_obj, "lams": lams}, lam_name)


@rounding_to_nearest
def lam_max(
    f_obj: Any,
    *,
    penalty_factor: ArrayLike = 1.0,
    l2: ArrayLike = 0.0,
    bounds: Any = None,
    groups: Any = None,
    x0: ArrayLike | None = None,
    jac: Callable[..., Any] | bool | None = None,
    hessp: Callable[..., Any] | None = None,
    hess: Callable[..., Any] | None = None,
    args: Any = (),
    n_threads: int | None = None,
) -> float:
    """The smallest lam at which all penalized coordinates are zero, with the free ones at their best.

    Parameters
    ----------
    f_obj, penalty_factor, l2, bounds, groups, x0, jac, hessp, hess, args, n_threads
        As for `path`.

    Returns
    -------
    float
        Where a path begins. Any smaller lam gives a solution with a nonzero penalized coordinate.

    Examples
    --------
    >>> import farsa
    >>> farsa.lam_max(farsa.LeastSquares([[1, 0], [0, 1]], [3, 0.5]))
    1.5
    """
    return job_of(**locals(), lams=1.0).lam_max()


@rounding_to_nearest
def path(
    f_obj: Any,
    lams: ArrayLike | None = None,
    *,
    n_lams: int = 100,
    min_ratio: float | None = None,
    max_nonzero: int | None = None,
    penalty_factor: ArrayLike = 1.0,
    l2: ArrayLike = 0.0,
    l2_ratio: float = 0.0,
    bounds: Any = None,
    groups: Any = None,
    concave: str | None = None,
    concavity: float | None = None,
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
        The values, in any order; the result keeps that order. By default a log grid from `lam_max` down.
    n_lams : int
        The number of values in that grid.
    min_ratio : float, optional
        Its last value over its first. By default 1e-3, or 1e-2 if the data have more columns than rows.
    max_nonzero : int, optional
        The path ends before the first point that has more penalized nonzeros, or nonzero groups.
    concave, concavity : str, float, optional
        As for `minimize`. Each point starts from the one before. A default grid ends where F ceases to have
        a minimizer, as it does once the nonzeros separate the classes.
    penalty_factor : float, array_like, dict or Series
        Coordinate j has the weight ``lam * penalty_factor[j]``: 0 leaves it free, and inf holds it at zero.
        A table's columns that a dict or a Series does not name get 1.
    l2, l2_ratio : float
        The squared l2 norm has the weight ``l2 + l2_ratio * lam * penalty_factor``. A ratio of inf gives
        ridge regression: there is no l1 norm, ``lam * penalty_factor`` is added to `l2`, and `lams` must
        be given.
    x0 : array_like, optional
        Only its length is used: a callable needs it.
    max_iter : int
        For each value.
    max_time : float, optional
        For the whole path, `lam_max` included. Values that it cuts off get the last point reached, with
        status 2.
    verbose : bool
        Whether to show a progress bar on standard error.
    bounds, groups, jac, hessp, hess, args, tol, n_threads, options
        As for `minimize`.

    Returns
    -------
    PathResult
        A solution, with its status and its proven gap, for each lam.

    Examples
    --------
    >>> import farsa
    >>> farsa.path(farsa.LeastSquares([[1, 0], [0, 1]], [3, 0.5]), [2, 1, 0.1]).coefs.round(4).tolist()
    [[0.0, 0.0], [1.0, 0.0], [2.8, 0.3]]
    """
    return run(job_of(**locals()))


DEFAULTS = {name: parameter.default for name, parameter in signature(path).parameters.items()}


def run(job: PathJob, start: Any = None) -> PathResult:
    job.narrow(float(job.lams.min()))
    with Progress(sys.stderr if job.verbose else None, len(job.lams)) as progress:
        found = job.solve(job.problem, job.lams, job.request.n_threads, True, progress.advance_to_lam, start)
    return job.finish(found)

"""`refit`: no penalty, on the columns that a penalty has selected."""

from typing import Any

import numpy as np

from .._common.checks import Index, Vector, nonnegative
from .._common.deadline import Deadline
from .._common.effects import names_of
from .._common.result import Result, Status, message
from .._models.model import Model
from .groups import Groups
from .minimize import minimize

# F may fall for ever by less than any tolerance. Between these two errors in F, a row on such a ray then
# moves its margin by more than this number, and by more than this share.
ROUGH, FINE, MOVE, SHARE = 1e-8, 1e-12, 0.5, 0.03
ENDLESS = (
    "The refit has no minimizer: f keeps falling as {} grows. The selected columns separate some rows, as a "
    "level without events does. Keep the penalized fit, or select fewer columns."
)


def refit(f_obj: Any, result: Any, **minimize_arguments: Any) -> Result:
    """Minimize f without a penalty, on the nonzeros of a solution. That undoes the penalty's shrinkage.

    Parameters
    ----------
    f_obj : objective or callable
        As for `minimize`.
    result : Result or array_like
        The solution, or its ``x``.
    **minimize_arguments
        Those of `minimize`, but for the penalty's, `x0` and `callback`. The solution's `bounds` hold only if
        they are given again.

    Returns
    -------
    Result
        Its status is 4 if there is no minimizer, as when the nonzeros separate the classes, or some of the
        rows.

    Notes
    -----
    The columns were selected on the same rows. So the estimates tend to be too large, and the usual standard
    errors do not hold for them.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.LeastSquares([[1, 0], [0, 1]], [3, 0.5])
    >>> farsa.refit(model, farsa.minimize(model, lam=0.5)).x.round(6).tolist()
    [3.0, 0.0]
    """
    for name in {"x0", "lam", "l2", "groups", "concave", "concavity", "callback"} & minimize_arguments.keys():
        raise TypeError(f"refit takes no {name}")
    if isinstance(result, dict) and not isinstance(result, Result):
        raise TypeError("result must be one solution; after cross_validate, pass its .result()")
    x = result.x if isinstance(result, Result) else result
    if not isinstance(f_obj, Model):
        result = minimize(f_obj, x, np.where(np.equal(x, 0), np.inf, 0.0), **minimize_arguments)
    else:
        result = of_model(f_obj, x, minimize_arguments)
    if result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT):
        result.message = message(result.status, resume=", or refit this result")
    return result


def of_model(f_obj: Model, x: Any, minimize_arguments: dict[str, Any]) -> Result:
    x = f_obj._point("the result's x", x)
    count = most_used(f_obj, np.flatnonzero(x)) + bool(f_obj._n_intercepts)
    if count > (n_rows := np.count_nonzero(f_obj._given_weights())):
        raise ValueError(f"the result has {count} nonzeros for {n_rows} rows, which do not determine a refit")
    lam, loss = np.where(x == 0, np.inf, 0.0), (f_obj._loss.each or [f_obj._loss])[0]
    lam[f_obj._size - f_obj._n_intercepts :] = 0
    if loss.is_of_residuals:
        return minimize(f_obj, x, lam, **minimize_arguments)
    if f_obj._loss.each:  # As one solve, which a callback can follow.
        minimize_arguments["groups"] = Groups("columns", l1_ratio=1)
    return watched(f_obj, x, lam, **minimize_arguments)


def watched(model: Model, x0: Vector, lam: Vector, tol: float | None = None, **arguments: Any) -> Result:
    """A solve to so many digits that an endless ray shows in its last steps."""
    used, trace = np.flatnonzero(lam == 0), [(model.value(x0), x0[lam == 0])]
    arguments["max_time"] = Deadline.of(arguments.get("max_time"))

    def note(state: Result) -> None:
        trace.append((state.fun, state.x[used]))

    aim = FINE if tol is None else min(nonnegative("tol", tol), FINE)
    result, early = minimize(model, x0, lam, tol=aim, callback=note, **arguments), np.zeros(len(x0))
    if result.status == Status.NO_MINIMIZER:
        return endless(model, result, result.x)
    close = result.fun + ROUGH * abs(model.deviance(result.x))
    early[used] = next((x for value, x in trace if value <= close), result.x[used])
    before, after = (model._all_margins(x, None, None) for x in (early, result.x))
    if (abs(after - before) > np.maximum(MOVE, SHARE * abs(before))).any():
        return endless(model, result, result.x - early)
    if result.status == Status.STALLED:  # It may yet meet the user's tolerance.
        counts = {key: result[key] for key in ("nit", "n_phi", "n_beta")}
        result = minimize(model, result.x, lam, tol=tol, **arguments)
        result.update({key: result[key] + count for key, count in counts.items()})
    return result


def most_used(model: Model, places: Index) -> int:
    """Of some places in x: the most that are slopes of one output."""
    slopes = places[places < model._size - model._n_intercepts]
    return int(np.bincount(slopes // model._matrix.shape[1]).max(initial=0))


def endless(model: Model, result: Result, ray: Vector) -> Result:
    norms, count = model._design.norms, model._size - model._n_intercepts
    moves = (abs(ray[:count]).reshape(-1, len(norms)) * norms).max(axis=0)
    name = names_of(result.feature_names, [moves.argmax()])[0]
    words = f"the coefficient of {name}" if moves.any() else "the intercept"
    result.update(success=False, status=int(Status.NO_MINIMIZER), message=ENDLESS.format(words))
    return result

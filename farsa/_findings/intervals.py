"""`intervals`: the debiased lasso (van de Geer, Bühlmann, Ritov and Dezeure 2014)."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._api.cross_validate import cross_validate
from .._api.least_squares import LeastSquares
from .._api.minimize import minimize
from .._api.names import in_order
from .._api.penalty import strengths
from .._api.refit import refit
from .._common.checks import Index, Vector, nonnegative
from .._common.effects import Effects, names_of, table_of
from .._common.result import Result
from .._data.matrix import BaseMatrix
from .._models.log_link import Poisson
from .._models.losses import Binomial, Logistic
from .._models.model import Model
from .nodewise import Nodewise

# With so many events for each column, maximum likelihood needs no penalty.
EVENTS_PER_COLUMN = 10


def intervals(
    f_obj: Any,
    which: Any = None,
    *,
    level: float = 0.95,
    lam: float | None = None,
    penalty_factor: Any = 1.0,
    seed: Any = 0,
    row_groups: Any = None,
    n_threads: int | None = None,
) -> Effects:
    """Confidence intervals for coefficients, selected or not, even with more columns than rows.

    A lasso's estimate is corrected by one Newton step, with an inverse of the Hessian that comes from a lasso
    of each column on the others. With rows to spare, neither has a penalty, and the intervals are the usual
    ones.

    Parameters
    ----------
    f_obj : LeastSquares, Logistic, Binomial or Poisson
        A model of one response, in this process. Its columns are standardized here in any case.
    which : int, name, or a list or a mask of those, optional
        The coefficients, or columns of a table. By default all. Choose them before you look at y.
    level : float
        The chance that an interval covers its coefficient.
    lam : float, optional
        That of the first fit. By default `cross_validate` chooses it.
    penalty_factor : float, array_like, dict or Series
        As for `path`. Give 0 to a covariate that must be adjusted for in full, and inf to leave one out.
    seed, row_groups, n_threads
        As for `cross_validate`. The standard errors take the rows as independent all the same.

    Returns
    -------
    Effects
        A level of a table's column is compared with the first, which has no row. A column that is constant,
        or that the others explain, has the estimate NaN and an endless interval.

    Notes
    -----
    The model must be right: the rows are independent, the errors of least squares have one variance, and
    counts are not overdispersed. With many columns, few must have effects: well under ``sqrt(N)``, in theory.
    A weight counts as a row's precision, its trials or its exposure.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(100, 300))
    >>> model = farsa.LeastSquares(X, X[:, 0] + random.normal(size=100), intercept=True)
    >>> found = farsa.intervals(model, [0, 1])
    >>> (found.lower > 0).tolist(), (found.p_value < 0.001).tolist()
    ([True, False], [True, False])
    """
    require_served(f_obj)
    if not 0 < nonnegative("level", level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level}")
    model, n = f_obj._twin(_standardize=True)._with(), f_obj._matrix.n_cols
    factors = strengths("penalty_factor", in_order(model, "penalty_factor", penalty_factor, 1.0), model)[:n]
    against, is_shown = hold_first_levels(model, factors)
    columns = np.flatnonzero(is_shown) if which is None else chosen(model, which, is_shown)
    factors[model._design.norms == 0] = np.inf
    if not model._n_intercepts:  # A constant column is the user's own.
        factors[(model._deviations() == 0) & (factors < np.inf)] = 0

    fit = first_fit(model, factors, lam, {"seed": seed, "row_groups": row_groups}, n_threads)
    weights, means = model._given_weights(), model.predict(fit.x)
    n_rows, dispersion = np.count_nonzero(weights), 1.0
    if (spare := n_rows - np.count_nonzero(fit.coef) - model._n_intercepts) < 1:
        raise ValueError(f"the fit has a coefficient for each of the {n_rows} rows; use a larger lam")
    if isinstance(model, LeastSquares):
        dispersion, curvatures = 2 * model.value(fit.x) * weights.sum() / spare, weights
    else:
        curvatures = (
            np.where(weights > 0, means if isinstance(model, Poisson) else means * (1 - means), 0) * weights
        )
    nodewise = Nodewise(model, curvatures, factors, n_threads)
    known, inverse = np.unique(columns[is_open := factors[columns] < np.inf], return_inverse=True)
    estimates, errors = np.full((2, len(columns)), np.nan)
    if len(known):
        squares, products, slopes = nodewise.scores(
            known, model.gradient(fit.x) * weights.sum() / curvatures.sum()
        )
        # The fit has used up some rows' worth of the residuals (Bellec and Zhang 2022).
        gain = n_rows / spare if nodewise.cut else 1.0
        estimates[is_open] = (fit.coef[known] - gain * slopes / products)[inverse]
        errors[is_open] = (np.sqrt(gain * dispersion * squares / curvatures.sum()) / products)[inverse]

    errors[np.isnan(errors)], centres = np.inf, np.nan_to_num(estimates)
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.nan_to_num(-abs(centres) / errors)
    is_exact = isinstance(model, LeastSquares)
    width = errors * (stdtrit(spare, (1 + level) / 2) if is_exact else ndtri((1 + level) / 2))
    return table_of(
        names=np.array(names_of(fit.feature_names, columns), object),
        against=against[columns] if any(against[columns]) else None,
        estimate=estimates,
        standard_error=errors,
        lower=centres - width,
        upper=centres + width,
        p_value=2 * (stdtr(spare, sizes) if is_exact else ndtr(sizes)),
        note=f"{100 * level:g}% intervals, one at a time"
        + ", by the debiased lasso." * bool(nodewise.cut or fit.lam),
    )


def require_served(f_obj: Any) -> None:
    if not isinstance(f_obj, (LeastSquares, Logistic, Binomial, Poisson)):
        raise TypeError(
            f"intervals are for LeastSquares, Logistic, Binomial and Poisson, not {type(f_obj).__name__}"
        )
    if f_obj._loss.each:
        raise ValueError("intervals are for one response, and y has several")
    if not (isinstance(f_obj._matrix, BaseMatrix) and f_obj._matrix.is_local):
        raise ValueError("intervals need the columns of X in this process, and so no operator or Dask array")


def hold_first_levels(model: Model, factors: Vector) -> tuple[Any, Any]:
    """Give them a factor of inf. Returns what each coefficient is compared with, and which are to be shown.

    Without an intercept, the first column of levels stands in for one.
    """
    against, is_shown = np.full(len(factors), "", object), factors < np.inf
    for number, (first, own) in enumerate(model._labels().get("_levels", {}).items()):
        places = first + np.flatnonzero([name is not None for name in own])
        is_shown[first : first + len(own)] &= [name is not None for name in own]
        if number or model._n_intercepts:
            held = places[np.append(factors[places] == np.inf, True).argmax() % len(places)]
            against[places], factors[held], is_shown[held] = own[held - first], np.inf, False
    return against, is_shown


def chosen(model: Model, which: Any, is_shown: Any) -> Index:
    """The places of the coefficients in `which`. A name goes before a number."""
    n, schema = len(is_shown), model._schema
    if (given := np.atleast_1d(np.asarray(which, object))).ndim > 1:
        raise ValueError(f"which must be a list, but has shape {given.shape}")
    if len(given) and all(isinstance(key, (bool, np.bool_)) for key in given):
        if len(given) != n:
            raise ValueError(f"a mask for which must have length {n}, not {len(given)}")
        return np.flatnonzero(given.astype(bool) & is_shown)
    named: dict[Any, Any] = {}
    if schema:
        columns = np.split(np.arange(n), abs(schema.widths).cumsum()[:-1])
        named = {name: [j] for j, name in enumerate(schema.feature_names)}
        named |= {name: own[is_shown[own]] for name, own in zip(schema.names, columns, strict=True)}
    places: list[int] = []
    for key in given:
        if key not in named and not (isinstance(key, (int, np.integer)) and -n <= key < n):
            raise ValueError(f"which has {key!r}, which is neither the name nor the number of a coefficient")
        own = named[key] if key in named else [key % n]
        if not (len(own) and is_shown[own].all()):
            raise ValueError(
                f"which has {key!r}, which is left out, has no rows, or is what others are compared with"
            )
        places += list(own)
    return np.array(places, np.int64)


def first_fit(
    model: Model, factors: Vector, lam: Any, folds: dict[str, Any], n_threads: int | None
) -> Result:
    """It has its `lam` too. With rows and events to spare that is 0, unless such a fit has no minimizer."""
    weights, n_cols, fit = model._given_weights(), np.count_nonzero(factors < np.inf), None
    if lam is None and not Nodewise.cut_for(np.count_nonzero(weights), n_cols):
        y = model._rows.response
        events = weights @ (y if isinstance(model, Poisson) else np.clip(y, 0, 1))
        events = events if isinstance(model, Poisson) else min(events, weights.sum() - events)
        if isinstance(model, LeastSquares) or events >= EVENTS_PER_COLUMN * n_cols:
            start = np.append(1e-300 * (factors < np.inf), np.zeros(model._n_intercepts))
            fit = Result(refit(model, start, n_threads=n_threads), lam=0.0)
    if lam is None and not (fit and fit.success):
        search = cross_validate(model, penalty_factor=factors, n_threads=n_threads, **folds)
        fit = Result(search.result(), lam=search.lam_best)
    if fit is None:
        lams = np.where(factors < np.inf, factors.clip(max=1e300) * nonnegative("lam", lam), np.inf)
        fit = Result(minimize(model, lam=lams, n_threads=n_threads), lam=lam)
    if not fit.success:
        raise ValueError(f"the first fit, which the intervals correct, has failed. {fit.message}")
    return fit

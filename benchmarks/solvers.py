"""farsa, in the ways that are raced. A solver prepares, which is not timed, and returns `fit(tol)`, which is.

A `tol` of None is the solver's default. farsa's clock includes building the objective from X as it is stored.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from job import Job
from scipy.special import expit, log_ndtr

#: It returns an answer for `Job.objectives`. None stands for a job that the solver cannot do.
Fit = Callable[[Any], Any] | None
LOSSES = {"gaussian": "LeastSquares", "binomial": "Logistic"}


def probit(z: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
    """As in docs/own-function.md."""
    logs = log_ndtr(t := y * z)
    ratios = np.exp(-t * t / 2 - logs) / np.sqrt(2 * np.pi)
    return -logs, -y * ratios, ratios * (ratios + t)


def logistic(job: Job) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """f and its gradient in NumPy, without an intercept."""
    X, transposed, signs = job.X, job.X.T, 2 * job.y - 1

    def function(x: np.ndarray) -> tuple[float, np.ndarray]:
        t = signs * (X @ x)
        return np.logaddexp(0, -t).mean(), transposed @ (-signs * expit(-t)) / len(t)

    return function


def model_of(job: Job, X: Any) -> Any:
    import farsa

    options = {"sample_weight": job.weights, "offset": job.offset, "standardize": job.standardize}
    if job.family == "cox":
        return farsa.Cox(X, *job.y.T, job.start, job.strata, **options)
    if job.family == "probit":
        return farsa.RowLoss(X, 2 * job.y - 1, probit, intercept=True, **options)
    return getattr(farsa, LOSSES.get(job.family, job.family.title()))(
        X, job.y, intercept=job.intercept, **options
    )


def by_farsa(job: Job, n_threads: int = 1, X: Any = None) -> Fit:
    import farsa

    if job.bed:
        return lambda tol: farsa.path(
            model_of(job, farsa.load_bed(job.bed)), min_ratio=job.min_ratio, n_threads=n_threads
        )
    X = X if X is not None else job.X if job.factors is None else job.table()
    groups = farsa.Groups("columns", np.ones(job.n_cols)) if job.is_joint else job.groups
    lam = np.where(np.eye(job.n_cols), np.inf, job.lams) if job.own_column_dropped else float(job.lams[0])
    path = {"lams": job.lams, "l2_ratio": job.l2_ratio, "concave": "mcp" if job.task == "mcp" else None}

    def fit(tol: float | None) -> Any:
        model, options = model_of(job, X), {"groups": groups, "tol": tol, "n_threads": n_threads}
        if job.task == "intervals":
            return farsa.intervals(model, n_threads=n_threads)
        if job.task == "solve":
            found = farsa.minimize(model, lam=lam, **options)
        elif job.task in ("path", "mcp"):
            found = farsa.path(model, **path, **options)
        else:
            found = farsa.cross_validate(model, folds=job.folds, relax=job.task == "relax", **path, **options)
        assert found.success
        if job.task == "solve":
            return found.sparse_coef if "response_funs" in found else found.x
        return found.get("path", found).sparse_coefs

    return fit


def by_gradient(job: Job) -> Fit:
    import farsa

    function = logistic(job)
    return lambda tol: farsa.minimize(function, np.zeros(job.n_cols), float(job.lams[0]), jac=True).x


def by_estimator(job: Job) -> Fit:
    from farsa.estimators import LassoCV, LogisticRegressionCV

    model, pairs = None, job.pairs()
    if job.family == "gaussian":
        model = LassoCV(alphas=job.lams, cv=pairs)
    elif job.family in ("binomial", "multinomial"):  # C multiplies a sum over the training rows.
        model = LogisticRegressionCV(Cs=1 / (job.lams * len(pairs[0][0])), cv=pairs)
    return None if model is None else lambda tol: model.fit(job.X, job.y) and None


def on_cluster(job: Job) -> Fit:
    """Two worker processes of one thread, over loopback, hold four blocks of rows."""
    import dask.array as da
    from distributed import Client, wait

    Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    wait(X := da.from_array(job.X, (-(-job.n_rows // 4), -1), asarray=False).persist())
    (fit := by_farsa(job, X=X))(0.1)  # The workers import farsa.
    return fit


OURS: dict[str, Callable[[Job], Fit]] = {
    "farsa": by_farsa,
    "farsa by a callable": by_gradient,
    "farsa on Dask": on_cluster,
    "two threads": partial(by_farsa, n_threads=2),
    "the estimator": by_estimator,
}

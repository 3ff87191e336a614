"""Each solver behind one interface: `prepare(instance)`, which is not timed, returns `fit(tol)`, which is.

`prepare` gives the solver the layout that it prefers, and returns None for a task that it cannot do.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from datasets import in_layout
from tasks import Instance

Fit = Callable[[float], Any] | None
MANY = 1_000_000  # Iteration limits are set so that only the tolerance or the clock ends a fit.
MAX_DENSE_HESSIAN = 25_000  # columns; glum forms all of the Hessian


def joined(instance: Instance, w: Any, b: Any) -> np.ndarray:
    return np.append(w, b) if instance.task.intercept else np.ravel(w)


def farsa_fit(instance: Instance, by_columns: bool) -> Fit:
    import farsa

    X, task, lam = in_layout(instance.X, by_columns), instance.task, instance.lam

    def fit(tol: float) -> Any:
        objective = farsa.Logistic(X, instance.y, intercept=task.intercept)
        return farsa.minimize(objective, None, lam, tol=tol, n_threads=task.threads).x

    return fit


def liblinear(instance: Instance) -> Fit:
    from liblinear import liblinearutil as library

    task = instance.task
    flags = f"-q -s 6 -c {1 / (instance.lam * instance.n_rows)!r}" + " -B 1 -R" * task.intercept
    if task.threads > 1:
        flags += f" -m {task.threads}"
    problem = library.problem(instance.y, sp.csr_matrix(instance.X), 1 if task.intercept else -1)

    def fit(tol: float) -> Any:
        model = library.train(problem, library.parameter(f"{flags} -e {tol}"))
        w = np.ctypeslib.as_array(model.w, (instance.n_cols + task.intercept,))
        return w * model.label[0]  # w is for the first label.

    return fit


def skglm(instance: Instance) -> Fit:
    from skglm import datafits, penalties, solvers

    X, task = in_layout(instance.X, True), instance.task

    def fit(tol: float) -> Any:
        solver = solvers.ProxNewton(tol=tol, max_iter=MANY, fit_intercept=task.intercept)
        return solver.solve(X, instance.y, datafits.Logistic(), penalties.L1(instance.lam))[0]

    return fit


def celer(instance: Instance) -> Fit:
    import celer as library

    if instance.task.intercept:
        return None
    X = in_layout(instance.X, True)

    def fit(tol: float) -> Any:
        alphas = [instance.lam * instance.n_rows]
        return library.celer_path(
            X, instance.y, "logreg", alphas=alphas, tol=tol, max_iter=1000, use_PN=True
        )[1].ravel()

    return fit


def glum(instance: Instance) -> Fit:
    from glum import GeneralizedLinearRegressor

    if instance.n_cols > MAX_DENSE_HESSIAN:
        return None
    X, y = in_layout(instance.X, True), (instance.y > 0).astype(float)

    def fit(tol: float) -> Any:
        model = GeneralizedLinearRegressor(
            family="binomial", alpha=instance.lam, l1_ratio=1, fit_intercept=instance.task.intercept,
            gradient_tol=tol, max_iter=MANY,
        ).fit(X, y)  # fmt: skip
        return joined(instance, model.coef_, model.intercept_)

    return fit


def adelie(instance: Instance) -> Fit:
    import adelie as library

    X, y, task = in_layout(instance.X, True), (instance.y > 0).astype(float), instance.task
    wrap = library.matrix.sparse if sp.issparse(X) else library.matrix.dense

    def fit(tol: float) -> Any:
        state = library.grpnet(
            wrap(X, n_threads=task.threads), library.glm.binomial(y), lmda_path=np.array([instance.lam]),
            intercept=task.intercept, tol=tol * 1e-2, irls_tol=tol * 1e-2, max_iters=100 * MANY,
            early_exit=False, progress_bar=False, n_threads=task.threads,
        )  # fmt: skip
        return joined(instance, state.betas[-1].toarray(), state.intercepts[-1])

    return fit


def lbfgsb(instance: Instance) -> Fit:
    """The paper's Appendix C: x = u - v with u, v >= 0."""
    from scipy.optimize import Bounds, minimize
    from scipy.special import expit

    X, y, n, lam = instance.X, instance.y, instance.n_cols, instance.lam
    free = int(instance.task.intercept)

    def value_and_gradient(u: np.ndarray) -> tuple[float, np.ndarray]:
        t = y * (X @ (u[:n] - u[n : 2 * n]) + u[2 * n :].sum())
        slopes = -y * expit(-t) / len(y)
        g = X.T @ slopes
        value = np.logaddexp(0, -t).mean() + lam * u[: 2 * n].sum()
        return value, np.concatenate([lam + g, lam - g, [slopes.sum()] * free])

    def fit(tol: float) -> Any:
        u = minimize(
            value_and_gradient, np.zeros(2 * n + free), jac=True, method="L-BFGS-B",
            bounds=Bounds(np.append(np.zeros(2 * n), [-np.inf] * free), np.inf),
            options={"gtol": tol, "ftol": 0, "maxiter": MANY, "maxfun": MANY},
        ).x  # fmt: skip
        return np.append(u[:n] - u[n : 2 * n], u[2 * n :])

    return fit


SOLVERS: dict[str, Callable[[Instance], Fit]] = {
    "farsa": lambda instance: farsa_fit(instance, by_columns=True),
    "farsa-rows": lambda instance: farsa_fit(instance, by_columns=False),
    "liblinear": liblinear,
    "skglm": skglm,
    "celer": celer,
    "glum": glum,
    "adelie": adelie,
    "lbfgsb": lbfgsb,
}

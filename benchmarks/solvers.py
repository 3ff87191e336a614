"""Each solver behind one interface: `prepare(instance)`, which is not timed, returns `fit(tol)`, which is.

`prepare` gives the solver the layout that it prefers, and returns None for a task that it cannot do.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from glmnet import FAMILIES, Glmnet
from tasks import Instance

Fit = Callable[[float], Any] | None
MANY = 1_000_000  # Iteration limits are set so that only the tolerance or the clock ends a fit.
MAX_DENSE_HESSIAN = 25_000  # columns; glum forms all of the Hessian


def joined(instance: Instance, w: Any, b: Any) -> np.ndarray:
    w = np.reshape(w, (-1, len(instance.classes) * instance.n_cols))
    return np.c_[w, np.reshape(b, (len(w), -1))] if instance.task.intercept else w


def farsa_fit(instance: Instance, by_columns: bool = True) -> Fit:
    import farsa

    X, task, lam = instance.matrix(by_columns=by_columns), instance.task, instance.lam
    loss = getattr(farsa, task.loss)

    def fit(tol: float) -> Any:
        objective = loss(X, instance.y, intercept=task.intercept)
        return farsa.minimize(objective, None, lam, tol=tol, n_threads=task.threads).x

    return fit


def farsa_default(instance: Instance) -> Fit:
    fit: Any = farsa_fit(instance)
    return lambda tol: fit(None)


def liblinear(instance: Instance) -> Fit:
    from liblinear import liblinearutil as library

    task, number = instance.task, {"Logistic": 6, "SquaredHinge": 5}.get(instance.task.loss)
    if number is None:
        return None
    flags = f"-q -s {number} -c {1 / (instance.lam * instance.n_rows)!r}" + " -B 1 -R" * task.intercept
    if task.threads > 1:
        flags += f" -m {task.threads}"
    problem = library.problem(instance.y, sp.csr_matrix(instance.X), 1 if task.intercept else -1)

    def fit(tol: float) -> Any:
        model = library.train(problem, library.parameter(f"{flags} -e {tol}"))
        w = np.ctypeslib.as_array(model.w, (instance.n_cols + task.intercept,))
        return w * model.label[0]  # w is for the first label.

    return fit


def sklearn(instance: Instance) -> Fit:
    from sklearn.linear_model import Lasso, LogisticRegression

    task = instance.task
    if task.loss not in ("LeastSquares", "Multinomial"):
        return None
    X = instance.matrix(by_columns=task.loss == "LeastSquares")

    def fit(tol: float) -> Any:
        common = {"tol": tol, "max_iter": MANY, "fit_intercept": task.intercept}
        if task.loss == "Multinomial":
            model = LogisticRegression(
                C=1 / (instance.lam * instance.n_rows), l1_ratio=1, solver="saga", **common
            )
        else:
            tall = not sp.issparse(X) and instance.n_rows > instance.n_cols
            model = Lasso(instance.lam, precompute=tall, copy_X=task.intercept, **common)
        return joined(instance, model.fit(X, instance.y).coef_, model.intercept_)

    return fit


def skglm(instance: Instance) -> Fit:
    from skglm import datafits, penalties, solvers

    task = instance.task
    name = {"LeastSquares": "Quadratic"}.get(task.loss, task.loss)
    if not hasattr(datafits, name):
        return None
    X, method = (
        instance.matrix(by_columns=True),
        solvers.AndersonCD if name == "Quadratic" else solvers.ProxNewton,
    )

    def fit(tol: float) -> Any:
        solver = method(tol=tol, max_iter=MANY, fit_intercept=task.intercept)
        return solver.solve(X, instance.y, getattr(datafits, name)(), penalties.L1(instance.lam))[0]

    return fit


def celer(instance: Instance) -> Fit:
    import celer as library

    task, X = instance.task, instance.matrix(by_columns=True)
    if task.loss == "LeastSquares":

        def lasso(tol: float) -> Any:
            model = library.Lasso(instance.lam, tol=tol, max_iter=1000, fit_intercept=task.intercept)
            return joined(instance, model.fit(X, instance.y).coef_, model.intercept_)

        return lasso
    if task.intercept or task.loss != "Logistic":
        return None
    options = {"alphas": instance.lams * instance.n_rows, "max_iter": 1000, "use_PN": True, "prune": True}
    return lambda tol: library.celer_path(X, instance.y, "logreg", tol=tol, **options)[1].T


def glum(instance: Instance) -> Fit:
    from glum import GeneralizedLinearRegressor

    task = instance.task
    family = {"Logistic": "binomial", "LeastSquares": "normal", "Poisson": "poisson"}.get(task.loss)
    if family is None or instance.n_cols > MAX_DENSE_HESSIAN:
        return None
    X, y = instance.matrix(by_columns=True), (instance.y > 0) * 1.0 if family == "binomial" else instance.y

    def fit(tol: float) -> Any:
        model = GeneralizedLinearRegressor(
            family=family,
            alpha=instance.lam,
            l1_ratio=1,
            fit_intercept=task.intercept,
            gradient_tol=tol,
            max_iter=MANY,
        ).fit(X, y)
        return joined(instance, model.coef_, model.intercept_)

    return fit


def adelie(instance: Instance) -> Fit:
    import adelie as library

    X, y, task, glm = instance.matrix(by_columns=True), instance.y, instance.task, library.glm
    family = {
        "Logistic": lambda: glm.binomial((y > 0) * 1.0),
        "LeastSquares": lambda: glm.gaussian(y),
        "Poisson": lambda: glm.poisson(y),
    }.get(task.loss)  # Its multinomial model penalizes groups, which is another problem.
    if family is None:
        return None
    wrap = library.matrix.sparse if sp.issparse(X) else library.matrix.dense

    def fit(tol: float) -> Any:
        state = library.grpnet(
            wrap(X, n_threads=task.threads),
            family(),
            lmda_path=instance.lams,
            intercept=task.intercept,
            tol=tol * 1e-2,
            irls_tol=tol * 1e-2,
            max_iters=100 * MANY,
            early_exit=False,
            progress_bar=False,
            n_threads=task.threads,
        )
        return joined(instance, state.betas.toarray(), state.intercepts)

    return fit


def glmnet(instance: Instance) -> Fit:
    if (family := FAMILIES.get(instance.task.loss)) is None:
        return None
    X = instance.matrix(by_columns=True)
    return Glmnet(X, family, instance.task.intercept, y=instance.y, lams=instance.lams)


def lbfgsb(instance: Instance) -> Fit:
    """The paper's Appendix C: x = u - v with u, v >= 0."""
    from scipy.optimize import Bounds, minimize
    from scipy.special import expit

    if instance.task.loss != "Logistic":
        return None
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
            value_and_gradient,
            np.zeros(2 * n + free),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(np.append(np.zeros(2 * n), [-np.inf] * free), np.inf),
            options={"gtol": tol, "ftol": 0, "maxiter": MANY, "maxfun": MANY},
        ).x
        return np.append(u[:n] - u[n : 2 * n], u[2 * n :])

    return fit


SOLVERS: dict[str, Callable[[Instance], Fit]] = {
    "farsa": farsa_fit,
    "farsa-rows": partial(farsa_fit, by_columns=False),
    "farsa-default": farsa_default,
    "liblinear": liblinear,
    "sklearn": sklearn,
    "skglm": skglm,
    "celer": celer,
    "glum": glum,
    "adelie": adelie,
    "lbfgsb": lbfgsb,
    "glmnet": glmnet,
}

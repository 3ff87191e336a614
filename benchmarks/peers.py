"""The other solvers, behind the interface of solvers.py. Each gets X beforehand, in its best layout."""

import contextlib
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from job import FOLDS, Job
from r_glmnet import Glmnet
from solvers import Fit, logistic

MANY = 1_000_000  # Iteration limits are set so that only the tolerance or the clock ends a fit.
MOST_COLUMNS = 20_000  # for glum and SPAMS, which form all of the Hessian


def given(tol: float | None, *names: str, share: float = 1.0) -> dict[str, float]:
    """The arguments that set a tolerance, unless it is to be the default."""
    return {} if tol is None else dict.fromkeys(names or ["tol"], tol * share)


def glmnet(job: Job) -> Fit:
    if not job.is_joint and (job.groups is not None or job.has_responses):
        return None
    vectors = {
        name: getattr(job, name) for name in ("y", "offset", "start", "strata", "weights", "standardize")
    }
    vectors |= {
        "lams": job.lams * (1 + job.l2_ratio),
        "alpha": 1 / (1 + job.l2_ratio),
        "relax": job.task == "relax",
    }
    vectors["folds"] = job.folds if job.task in ("cv", "relax") else None
    return Glmnet(job.by_columns(), "mgaussian" if job.is_joint else job.family, job.intercept, **vectors)


def glmstar(job: Job) -> Fit:
    """The Python port of glmnet."""
    from glmnet import GaussNet, LogNet
    from glmnet.paths.fastnet import FastNetControl

    if job.family not in ("gaussian", "binomial") or job.groups is not None or job.task != "path":
        return None
    X, control = job.by_columns(), FastNetControl(fdev=0, devmax=1, maxit=1000 * MANY)
    settings = {
        "lambda_values": job.lams * (1 + job.l2_ratio),
        "alpha": 1 / (1 + job.l2_ratio),
        "control": control,
    }

    def fit(tol: None) -> Any:
        model = (GaussNet if job.family == "gaussian" else LogNet)(standardize=job.standardize, **settings)
        return np.c_[model.fit(X, job.y).coefs_, model.intercepts_]

    return fit


def adelie(job: Job) -> Fit:
    """Its own cross-validation takes neither folds nor a grid. This one holds rows out as that does."""
    import adelie as library

    settings: dict[str, Any] = {"max_iters": 100 * MANY, "early_exit": False, "progress_bar": False}
    if job.bed:
        matrix, family = adelie_genotypes(job), getattr(library.glm, job.family)(job.y)
        return lambda tol: library.grpnet(matrix, family, min_ratio=job.min_ratio, **settings)
    if job.n_outputs > 1 and job.groups is None:  # It has no l1 penalty for that.
        return None
    X, y = (
        job.scaled_columns(),
        np.eye(job.n_outputs)[job.y.astype(int)] if job.family == "multinomial" else job.y,
    )
    matrix = (library.matrix.sparse if sp.issparse(X) else library.matrix.dense)(X)
    starts = None if job.groups is None else np.unique(job.groups, return_index=True)[1]
    # Its l2 term has the groups' weights, which are all alike where there is one. It divides f by the
    # outputs.
    ratio = job.l2_ratio / (1 if starts is None else np.sqrt(job.n_outputs * job.n_cols / len(starts)))
    settings |= {
        "groups": starts,
        "offsets": job.offset,
        "intercept": job.intercept,
        "alpha": 1 / (1 + ratio),
    }
    settings |= {
        "lmda_path": job.lams * (1 + ratio) / job.n_outputs,
        "penalty": np.ones(job.n_cols) if job.is_joint else None,
    }

    def loss(counts: Any) -> Any:
        if job.family == "cox":
            start, rows = np.zeros(len(y)) if job.start is None else job.start, {"strata": job.strata}
            return library.glm.cox(
                start, *y.T.copy(), weights=counts * job.shares, tie_method="breslow", **rows
            )
        name = "multigaussian" if job.is_joint else job.family
        return getattr(library.glm, name)(np.ascontiguousarray(y), weights=counts * job.shares)

    def fit(tol: float | None) -> Any:
        path = partial(library.grpnet, matrix, **settings, **given(tol, "tol", "irls_tol", share=0.01))
        for k in range(FOLDS if job.task == "cv" else 0):
            state, held_out = path(loss(job.folds != k)), loss(job.folds == k)
            for margins in library.diagnostic.predict(
                matrix, state.betas, state.intercepts, offsets=job.offset
            ):
                held_out.loss(margins)
        betas = (state := path(loss(1.0))).betas
        if job.n_outputs > 1:  # It keeps a column's outputs together.
            betas = betas[:, np.arange(betas.shape[1]).reshape(-1, job.n_outputs).T.ravel()]
        betas = betas @ sp.diags(np.tile(1 / job.units, job.n_outputs)) if job.standardize else betas
        return sp.hstack([betas, state.intercepts.reshape(betas.shape[0], -1)]) if job.intercept else betas

    return fit


def adelie_genotypes(job: Job) -> Any:
    """In its own format, which it reads into memory."""
    import adelie as library

    values = np.array([2, -9, 1, 0], np.int8)[np.arange(256)[:, None] >> [0, 2, 4, 6] & 3]
    lines = np.fromfile(f"{job.bed}.bed", np.uint8, offset=3).reshape(-1, (len(job.y) + 3) // 4)
    with tempfile.TemporaryDirectory() as folder:
        file = library.io.snp_unphased(f"{folder}/calls.snpdat")
        file.write(
            np.asfortranarray(values[lines].reshape(len(lines), -1)[:, : len(job.y)].T), impute_method="mean"
        )
        return library.matrix.snp_unphased(file)


def sklearn(job: Job) -> Fit:
    from sklearn.linear_model import ElasticNetCV, Lasso, MultiTaskLasso, enet_path

    is_plain = job.weights is None and not job.own_column_dropped and (job.groups is None or job.is_joint)
    if job.family != "gaussian" or not is_plain:
        return None
    X, y = job.scaled_columns(), np.asfortranarray(job.y)
    if job.task == "solve":
        has_gram = not sp.issparse(X) and (
            job.n_cols < 5000 if job.has_responses else job.n_cols < job.n_rows
        )
        model = MultiTaskLasso if job.is_joint else partial(Lasso, precompute=has_gram)
        return lambda tol: (
            model(job.lams[0], tol=tol, max_iter=MANY, fit_intercept=False, copy_X=False).fit(X, y).coef_
        )
    grid = {"alphas": job.lams * (1 + job.l2_ratio), "l1_ratio": 1 / (1 + job.l2_ratio), "max_iter": MANY}
    if job.task == "cv":
        return lambda tol: ElasticNetCV(cv=job.pairs(), **grid).fit(X, y) and None
    means = np.asarray(X.mean(axis=0)).ravel()  # Dense columns come centred.
    centring = {"X_offset": means, "X_scale": np.ones(job.n_cols)} if sp.issparse(X) else {}

    def fit(tol: None) -> Any:
        w = enet_path(X, y - y.mean(), **grid, copy_X=False, **centring)[1]
        return np.r_[w / job.units[:, None], [y.mean() - means @ w]].T

    return fit


def biglasso(job: Job) -> Fit:
    """It always standardizes, which factors on an l1 penalty can undo."""
    is_plain = job.weights is None and job.groups is None and (job.standardize or not job.l2_ratio)
    if job.task != "path" or job.family != "binomial" or sp.issparse(job.X) or not is_plain:
        return None
    import pybiglasso

    X, deviations = np.asfortranarray(job.X), job.X.std(axis=0)
    settings = {"alpha": 1 / (1 + job.l2_ratio), "lambdas": job.lams * (1 + job.l2_ratio), "n_threads": 1}
    settings |= {"penalty_factor": job.units / np.where(deviations, deviations, 1), "max_iter": MANY}

    def fit(tol: None) -> Any:
        found = pybiglasso.biglasso(X, job.y, stop_on_saturation=False, **settings)
        return sp.hstack([found.coef.T, found.intercept[:, None]])

    return fit


def glum(job: Job) -> Fit:
    import glum as library
    import tabmat

    if job.n_cols > MOST_COLUMNS:
        return None
    X = job.by_columns() if job.factors is None else tabmat.from_df(job.table(), cat_threshold=1)
    family = {"gaussian": "normal", "tweedie": library.TweedieDistribution(1.5)}.get(job.family, job.family)
    settings = {"family": family, "l1_ratio": 1, "fit_intercept": job.intercept, "max_iter": MANY}
    settings |= (
        {"alpha": job.lams[0]} if job.task == "solve" else {"alpha": list(job.lams), "alpha_search": True}
    )

    def fit(tol: float | None) -> Any:
        model = library.GeneralizedLinearRegressor(**settings, **given(tol, "gradient_tol"))
        model.fit(X, job.y, sample_weight=job.weights, offset=job.offset)
        return model.coef_ if job.task == "solve" else np.c_[model.coef_path_, model.intercept_path_]

    return fit


def liblinear(job: Job) -> Fit:
    from liblinear import liblinearutil as library

    problem, flags = (
        library.problem(2 * job.y - 1, sp.csr_matrix(job.X)),
        f"-q -s 6 -c {1 / job.lams[0] / job.n_rows}",
    )

    def fit(tol: float) -> Any:
        model = library.train(problem, library.parameter(f"{flags} -e {tol}"))
        return np.ctypeslib.as_array(model.w, (job.n_cols,)) * model.label[0]  # w is for the first label.

    return fit


def skglm(job: Job) -> Fit:
    import skglm as library
    from skglm import datafits, penalties, solvers

    X, lam, is_squares = job.by_columns(), job.lams[0], job.family == "gaussian"
    y, loss = (
        (np.asfortranarray(job.y), datafits.Quadratic) if is_squares else (2 * job.y - 1, datafits.Logistic)
    )
    if job.has_responses:
        model = partial(library.MultiTaskLasso, lam, fit_intercept=False, max_iter=1000)
        return (lambda tol: model(tol=tol).fit(X, y).coef_) if job.is_joint else None
    method = solvers.AndersonCD if is_squares else solvers.ProxNewton
    if job.task == "solve":
        return lambda tol: method(tol=tol, max_iter=MANY, fit_intercept=False).solve(
            X, y, loss(), penalties.L1(lam)
        )[0]
    if is_squares:
        return lambda tol: library.MCPRegression(gamma=3).path(X, y, job.lams)

    def path(tol: None) -> None:
        w = np.zeros(job.n_cols + 1)
        for lam in job.lams:
            w = method().solve(X, y, loss(), penalties.MCPenalty(lam, 3), w, X @ w[:-1] + w[-1])[0]

    return path


def skein(job: Job) -> Fit:
    import skein_glm as library

    X, model = (
        job.by_columns(),
        library.MCPPathRegressor if job.family == "gaussian" else library.LogisticMCPPathRegressor,
    )
    return lambda tol: model(3, lambdas=job.lams).fit(X, job.y)


def celer(job: Job) -> Fit:
    import celer as library

    X, Y = job.by_columns(), np.asfortranarray(job.y.reshape(job.n_rows, -1))
    if job.family == "binomial":
        options = {"alphas": job.lams * job.n_rows, "max_iter": 1000, "use_PN": True, "prune": True}
        return lambda tol: library.celer_path(X, 2 * job.y - 1, "logreg", tol=tol, **options)[1].T
    if job.is_joint:
        return lambda tol: library.homotopy.mtl_path(X, Y, alphas=job.lams, tol=tol)[1][..., 0]

    def one(k: int, tol: float) -> np.ndarray:
        weights = np.where(np.arange(job.n_cols) == k, np.inf, 1.0) if job.own_column_dropped else None
        return library.celer_path(
            X, Y[:, k], "lasso", alphas=job.lams, tol=tol, weights=weights, prune=True, max_iter=1000
        )[1][:, 0]

    return lambda tol: np.array([one(k, tol) for k in range(job.n_outputs)])


def spams(job: Job) -> Fit:
    """Its homotopy is exact."""
    import spams as library

    if job.is_joint or job.n_cols > MOST_COLUMNS:
        return None
    X, Y, settings = (
        job.by_columns(),
        np.asfortranarray(job.y),
        {"lambda1": job.lams[0] * job.n_rows, "mode": 2, "numThreads": 1},
    )
    if job.own_column_dropped:
        weights = np.asfortranarray(1 + 1e9 * np.eye(job.n_cols))
        return lambda tol: library.lassoWeighted(Y, X, weights, **settings).T
    return lambda tol: library.lasso(Y, X, **settings).T


def lbfgsb(job: Job) -> Fit:
    """The paper's Appendix C: x = u - v with u, v >= 0."""
    from scipy.optimize import Bounds, minimize

    function, n, lam = logistic(job), job.n_cols, job.lams[0]

    def split(u: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(u[:n] - u[n:])
        return value + lam * u.sum(), np.append(lam + gradient, lam - gradient)

    def fit(tol: float) -> Any:
        options = {"gtol": tol, "ftol": 0, "maxiter": MANY, "maxfun": MANY}
        u = minimize(
            split, np.zeros(2 * n), jac=True, method="L-BFGS-B", bounds=Bounds(0, np.inf), options=options
        ).x
        return u[:n] - u[n:]

    return fit


def owlqn(job: Job) -> Fit:
    import lbfgs

    function, last = logistic(job), np.zeros(job.n_cols)

    def write_gradient(x: np.ndarray, gradient: np.ndarray) -> float:
        (value, gradient[:]), last[:] = function(x), x
        return value

    def fit(tol: float) -> Any:
        options = {"orthantwise_c": job.lams[0], "line_search": "wolfe", "epsilon": tol, "m": 10}
        with contextlib.suppress(lbfgs.LBFGSError):
            lbfgs.fmin_lbfgs(write_gradient, np.zeros(job.n_cols), **options)
        return last.copy()

    return fit


def hidimstat(job: Job) -> Fit:
    from hidimstat import DesparsifiedLasso

    return lambda tol: DesparsifiedLasso().fit(job.X, job.y).importance()


#: By the name of the package that has it.
PEERS: dict[str, Callable[[Job], Fit]] = {
    "scikit-learn": sklearn,
    "pybiglasso": biglasso,
    "liblinear-official": liblinear,
    "skein-glm": skein,
    "spams-bin": spams,
    "scipy": lbfgsb,
    "pylbfgs": owlqn,
} | {peer.__name__: peer for peer in (glmnet, glmstar, adelie, glum, skglm, celer, hidimstat)}

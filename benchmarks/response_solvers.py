"""Times one solver on one job with many responses, in a process of its own, and prints the outcome as JSON.

    python response_solvers.py FILE SOLVER OPTIMUM SECONDS

Each function prepares, which is not timed, and returns a call that takes a tolerance and gives a row of
coefficients for each response; or None for a job that its solver cannot do. A peer gets the loosest tolerance
that brings F within 1e-6 of OPTIMUM. A fit that takes longer than SECONDS ends the process.
"""

import json
import signal
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from glmnet import Glmnet

Fit = Callable[[Any], Any] | None
MANY, REPEAT_SECONDS, TURNS_SECONDS = 1_000_000, 1.0, 6.0


class Job:
    """Least squares without an intercept. In a joint job, each column is a group of weight 1."""

    def __init__(self, file: Path) -> None:
        stored = np.load(file)
        self.X, self.Y, self.is_joint = stored["X"], stored["Y"], file.stem.startswith("joint")
        self.drops_own = "own_column_dropped" in stored
        slopes = self.Y.T @ self.X / len(self.X)
        if self.drops_own:
            np.fill_diagonal(slopes, 0)
        self.lam = float(stored["share"] * self.sizes(slopes).max())
        self.columns = np.asfortranarray(self.X), np.asfortranarray(self.Y)

    def sizes(self, W: np.ndarray) -> np.ndarray:
        return np.linalg.norm(W, axis=0) if self.is_joint else abs(W)

    def value(self, W: Any) -> float:
        W = W.toarray() if sp.issparse(W) else W
        assert not (self.drops_own and W.diagonal().any())
        return float(((self.Y - self.X @ W.T) ** 2).mean(axis=0).sum() / 2 + self.lam * self.sizes(W).sum())


def by_farsa(job: Job, n_threads: int = 1) -> Fit:
    """It takes X as it is stored. The peers get a copy by columns beforehand."""
    import farsa

    n = job.X.shape[1]
    lam = np.where(np.eye(n), np.inf, job.lam) if job.drops_own else job.lam
    groups = farsa.Groups("columns", np.ones(n)) if job.is_joint else None

    def fit(tol: float | None) -> Any:
        model = farsa.LeastSquares(job.X, job.Y)
        result = farsa.minimize(model, lam=lam, groups=groups, tol=tol, n_threads=n_threads)
        assert result.success
        return result.coef if job.is_joint else result.sparse_coef

    return fit


def by_spams(job: Job) -> Fit:
    """Its homotopy is exact. It stores the Gram matrix of all columns."""
    import spams

    (X, Y), n = job.columns, job.X.shape[1]
    if job.is_joint or n > 20_000:
        return None
    settings = {"lambda1": job.lam * len(X), "mode": 2, "numThreads": 1}
    if job.drops_own:
        weights = np.asfortranarray(1 + 1e9 * np.eye(n))
        return lambda tol: spams.lassoWeighted(Y, X, weights, **settings).T
    return lambda tol: spams.lasso(Y, X, **settings).T


def by_sklearn(job: Job) -> Fit:
    from sklearn.linear_model import Lasso, MultiTaskLasso

    (X, Y), settings = job.columns, {"fit_intercept": False, "max_iter": MANY, "copy_X": False}
    if job.is_joint:
        return lambda tol: MultiTaskLasso(job.lam, tol=tol, **settings).fit(X, Y).coef_
    if job.drops_own:
        return None
    return lambda tol: Lasso(job.lam, tol=tol, precompute=X.shape[1] < 5000, **settings).fit(X, Y).coef_


def by_celer(job: Job) -> Fit:
    import celer

    X, Y = job.columns
    if job.is_joint:
        return lambda tol: celer.homotopy.mtl_path(X, Y, alphas=np.array([job.lam]), tol=tol)[1][..., 0]

    def one(k: int, tol: float) -> np.ndarray:
        weights = np.where(np.arange(X.shape[1]) == k, np.inf, 1.0) if job.drops_own else None
        return celer.celer_path(X, Y[:, k], "lasso", alphas=[job.lam], tol=tol, weights=weights)[1][:, 0]

    return lambda tol: np.array([one(k, tol) for k in range(Y.shape[1])])


def by_skglm(job: Job) -> Fit:
    from skglm import MultiTaskLasso

    if not job.is_joint:
        return None
    X, Y = job.columns
    model = partial(MultiTaskLasso, job.lam, fit_intercept=False, max_iter=1000)
    model().fit(np.asfortranarray(X[:20, :20]), np.asfortranarray(Y[:20]))  # It compiles.
    return lambda tol: model(tol=tol).fit(X, Y).coef_


def by_adelie(job: Job) -> Fit:
    """It divides the loss by the number of responses, and keeps a column's coefficients together."""
    import adelie

    if not job.is_joint:
        return None
    X, (n, count) = job.columns[0], (job.X.shape[1], job.Y.shape[1])
    settings = {"intercept": False, "early_exit": False, "progress_bar": False, "max_iters": 100 * MANY}
    settings |= {"penalty": np.ones(n), "lmda_path": np.array([job.lam / count])}

    def fit(tol: float) -> np.ndarray:
        state = adelie.grpnet(
            X, adelie.glm.multigaussian(np.ascontiguousarray(job.Y)), tol=tol / 100, **settings
        )
        return state.betas.toarray().reshape(n, count).T

    return fit


class ByGlmnet(Glmnet):
    def __call__(self, tol: float) -> Any:
        return self.fit(tol / 100).reshape(-1, self.X.shape[1])


def by_glmnet(job: Job) -> Fit:
    if not job.is_joint:
        return None
    (peer := ByGlmnet(job.columns[0], "mgaussian", False, y=job.Y, lams=np.array([job.lam]))).start()
    return peer


PEERS = {name[3:]: fit for name, fit in globals().items() if name.startswith("by_") and name != "by_farsa"}


def timed(fit: Any, tol: float | None, patience: float = 0) -> tuple[float, Any]:
    signal.setitimer(signal.ITIMER_REAL, patience)
    start, answer = perf_counter(), fit(tol)
    seconds = getattr(fit, "seconds", perf_counter() - start)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return seconds, answer


def measure(job: Job, fit: Any, tols: Any, optimum: float, patience: float) -> dict[str, float] | None:
    for tol in tols:
        seconds, answer = timed(fit, tol, patience)
        if (error := job.value(answer) / optimum - 1) <= 1e-6:
            more = (timed(fit, tol)[0] for _ in range(int(REPEAT_SECONDS / seconds) + (seconds < 3)))
            return {"seconds": min([seconds, *more]), "error": max(error, 0)}
    return None


def thread_turns(job: Job) -> dict[str, float]:
    """The best times on one thread and on two, which take turns."""
    fits, start, times = [by_farsa(job, count) for count in (1, 2)], perf_counter(), []
    while perf_counter() < start + TURNS_SECONDS:
        times.append([timed(fit, None)[0] for fit in fits])
    return dict(zip(("one", "two"), np.min(times, axis=0).tolist(), strict=True))


def main(file: str, solver: str, optimum: str, patience: str) -> Any:
    warnings.simplefilter("ignore")
    job = Job(Path(file))
    if solver == "reference":
        return job.value(timed(by_farsa(job, 2), 1e-9)[1])
    if solver == "two threads":
        return thread_turns(job)
    fit, tols = (
        (by_farsa(job), [None]) if solver == "farsa" else (PEERS[solver](job), 10 ** -np.arange(1, 14, 0.5))
    )
    return fit and measure(job, fit, tols, float(optimum), float(patience))


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))

"""Times one solver on one whole job, in a process of its own, and prints the outcome as JSON.

    python job_solvers.py FILE SOLVER {path,cv} [SECONDS]

Each function prepares, which is not timed, and returns what is: a call that gives the path on all rows, or
None if it has none to give. It returns None itself for a job that its solver cannot do. A run that takes
longer than SECONDS ends the process.
"""

import json
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter
from timeit import timeit
from typing import Any

import datasets
import numpy as np
import scipy.sparse as sp
from glmnet import FAMILIES, Glmnet
from job import Job
from scipy.special import log_ndtr

Run = Callable[[], Any] | None
# A job is repeated for this long, and its best time counts.
REPEAT_SECONDS = float(os.environ.get("REPEAT_SECONDS", "1.5"))
# One thread and two take turns for this long, since a machine's speed drifts.
TURNS_SECONDS = 10
MANY = 1_000_000  # Iteration limits are set so that only the tolerance ends a fit.


class Probit:
    """The loss of docs/own-function.md, with so many derivatives. It counts the seconds that it takes."""

    seconds = 0.0

    def __init__(self, order: int) -> None:
        self.order = order

    def __call__(self, z: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
        start, t = perf_counter(), y * z
        logs = log_ndtr(t)
        ratios = np.exp(-t * t / 2 - logs) / np.sqrt(2 * np.pi)
        found = -logs, -y * ratios, *([ratios * (ratios + t)] if self.order == 2 else [])
        Probit.seconds += perf_counter() - start
        return found


def farsa_function(job: Job, cv: bool, order: int = 2, **options: Any) -> Run:
    """It takes X as it is stored. The peers get a copy by columns beforehand."""
    import farsa

    loss = getattr(farsa, {family: name for name, family in FAMILIES.items()}.get(job.family, "RowLoss"))
    options = {"n_threads": 1, "groups": job.groups, "l2_ratio": job.l2_ratio} | options
    rows = {"sample_weight": job.weights, "standardize": job.standardize}

    def run() -> Any:
        if job.family == "cox":
            f = loss(job.X, *job.y.T, job.start, job.strata, **rows)
        elif job.family == "probit":
            f = loss(job.X, 2 * job.y - 1, Probit(order), intercept=True, **rows)
        else:
            f = loss(job.X, job.y, offset=job.offset, intercept=True, **rows)
        result = farsa.cross_validate(f, job.lams, folds=job.folds, **options) if cv else None
        path = farsa.path(f, job.lams, **options) if result is None else result.path
        assert (path if result is None else result).success
        return path.sparse_coefs

    return run


def farsa_estimator(job: Job, cv: bool) -> Run:
    from farsa.estimators import LassoCV, LogisticRegressionCV

    common: dict[str, Any] = {"cv": job.pairs()}
    model: Any
    if job.family == "gaussian":
        model = LassoCV(alphas=job.lams, **common)
    elif job.family in ("binomial", "multinomial"):
        # C multiplies a sum over the training rows.
        model = LogisticRegressionCV(Cs=1 / (job.lams * len(common["cv"][0][0])), **common)
    else:
        return None
    return partial(fit_only, model, job.X, job.y)


def fit_only(model: Any, X: Any, y: Any) -> None:
    model.fit(X, y)


def glmnet(job: Job, cv: bool) -> Run:
    if job.groups is not None:
        return None
    X, folds = datasets.in_layout(job.X, by_columns=True), job.folds if cv else None
    rows = {"offset": job.offset, "start": job.start, "strata": job.strata, "folds": folds}
    rows |= {
        "weights": job.weights,
        "alpha": np.array(1 / (1 + job.l2_ratio)),
        "standardize": np.array(job.standardize),
    }
    peer = Glmnet(X, job.family, job.intercept, y=job.y, lams=job.lams * (1 + job.l2_ratio), **rows)
    peer.start()
    return peer.fit


def adelie(job: Job, cv: bool) -> Run:
    """Its own cross-validation takes neither folds nor a grid. This one holds rows out as that does."""
    import adelie as library

    if job.family == "multinomial" and job.groups is None:  # It has no l1 penalty for that.
        return None
    X, y = job.scaled_columns(), job.y
    matrix = (library.matrix.sparse if sp.issparse(X) else library.matrix.dense)(X)
    starts = None if job.groups is None else np.unique(job.groups, return_index=True)[1]
    if job.family == "multinomial":
        y = np.eye(job.n_outputs)[y.astype(int)]

    # Its l2 term has the groups' weights, which are all alike where there is one.
    ratio = job.l2_ratio / (1 if starts is None else np.sqrt(job.n_outputs * job.n_cols / len(starts)))

    def family(weights: np.ndarray) -> Any:
        weights = weights * job.shares
        if job.family == "cox":
            start = np.zeros(len(y)) if job.start is None else job.start
            return library.glm.cox(
                start, *y.T.copy(), strata=job.strata, weights=weights, tie_method="breslow"
            )
        return getattr(library.glm, job.family)(y, weights=weights)

    def path(weights: np.ndarray) -> Any:
        settings = {"max_iters": 100 * MANY, "early_exit": False, "progress_bar": False}
        return library.grpnet(
            matrix,
            family(weights),
            groups=starts,
            offsets=job.offset,
            alpha=1 / (1 + ratio),
            lmda_path=job.lams * (1 + ratio) / job.n_outputs,  # It divides the loss by that.
            intercept=job.intercept,
            **settings,
        )

    def run() -> Any:
        for k in range(job.folds.max() + 1 if cv else 0):
            state, held_out = path(1.0 * (job.folds != k)), family(1.0 * (job.folds == k))
            for margins in library.diagnostic.predict(
                matrix, state.betas, state.intercepts, offsets=job.offset
            ):
                held_out.loss(margins)
        state = path(np.ones(len(y)))
        betas = state.betas
        if job.n_outputs > 1:  # It keeps a column's classes together.
            betas = betas[:, np.arange(betas.shape[1]).reshape(-1, job.n_outputs).T.ravel()]
        betas = betas @ sp.diags(np.tile(1 / job.units, job.n_outputs)) if job.standardize else betas
        return sp.hstack([betas, state.intercepts.reshape(betas.shape[0], -1)]) if job.intercept else betas

    return run


def sklearn(job: Job, cv: bool) -> Run:
    from sklearn.linear_model import ElasticNetCV, enet_path

    if job.family != "gaussian" or job.groups is not None or job.weights is not None:
        return None
    X = job.scaled_columns()
    grid = {"alphas": job.lams * (1 + job.l2_ratio), "l1_ratio": 1 / (1 + job.l2_ratio), "max_iter": MANY}
    if cv:
        return partial(fit_only, ElasticNetCV(cv=job.pairs(), **grid), X, job.y)
    means = np.asarray(X.mean(axis=0)).ravel()  # Dense columns come centred.
    centring = {"X_offset": means, "X_scale": np.ones(job.n_cols)} if sp.issparse(X) else {}

    def run() -> Any:
        mean = job.y.mean()
        w = enet_path(X, job.y - mean, **grid, copy_X=False, **centring)[1]
        return np.r_[w / job.units[:, None], [mean - means @ w]].T

    return run


def biglasso(job: Job, cv: bool) -> Run:
    """It always standardizes, which factors on an l1 penalty can undo."""
    is_plain = job.weights is None and job.groups is None and (job.standardize or not job.l2_ratio)
    if cv or job.family != "binomial" or sp.issparse(job.X) or not is_plain:
        return None
    import pybiglasso

    X, deviations = np.asfortranarray(job.X), job.X.std(axis=0)
    settings = {"alpha": 1 / (1 + job.l2_ratio), "lambdas": job.lams * (1 + job.l2_ratio), "n_threads": 1}
    settings |= {"penalty_factor": job.units / np.where(deviations, deviations, 1), "max_iter": MANY}

    def run() -> Any:
        found = pybiglasso.biglasso(X, job.y, stop_on_saturation=False, **settings)
        return sp.hstack([found.coef.T, found.intercept[:, None]])

    return run


def coxnet(job: Job, cv: bool) -> Run:
    """scikit-survival's has neither late entry nor strata."""
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    if cv or job.start is not None or job.strata is not None:
        return None
    X, y = np.asfortranarray(job.X), Surv.from_arrays(job.y[:, 1] > 0, job.y[:, 0])
    return lambda: CoxnetSurvivalAnalysis(alphas=job.lams, l1_ratio=1, max_iter=MANY).fit(X, y).coef_.T


SOLVERS: dict[str, Callable[[Job, bool], Run]] = {
    "farsa": farsa_function,
    "reference": partial(farsa_function, tol=1e-8, n_threads=2),
    "slopes": partial(farsa_function, order=1),
    "estimator": farsa_estimator,
    "glmnet": glmnet,
    "adelie": adelie,
    "sklearn": sklearn,
    "biglasso": biglasso,
    "coxnet": coxnet,
}


def resident(field: str) -> int:
    """Bytes of this process in memory, on Linux: "VmRSS" now, and "VmHWM" at the most."""
    return 1024 * int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0])


def measure(job: Job, run: Callable[[], Any], patience: float) -> dict[str, Any]:
    times: list[float] = []
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident("VmRSS")
    while sum(times) < REPEAT_SECONDS:
        start = perf_counter()
        signal.setitimer(signal.ITIMER_REAL, patience)
        answer = run()
        signal.setitimer(signal.ITIMER_REAL, 0)
        times.append(getattr(getattr(run, "__self__", None), "seconds", perf_counter() - start))
        if len(times) == 1:
            peak = resident("VmHWM") - before
    values = None if answer is None else job.objectives(answer).tolist()
    inside = {"inside": Probit.seconds / sum(times)} if Probit.seconds else {}
    return {"seconds": min(times), "bytes": peak, "values": values, **inside}


def thread_turns(job: Job) -> dict[str, float]:
    """The seconds that the same number of cross-validations take on one thread, and on two.

    A "pair" is one in each of two processes at once, which shows what the machine's second core can give.
    """
    one, two = (farsa_function(job, True, n_threads=threads) for threads in (1, 2))
    ours, theirs = multiprocessing.Pipe()

    def on_call() -> None:
        while theirs.recv():
            theirs.send(bool(one().nnz))

    def pair() -> None:
        ours.send(True)
        one()
        ours.recv()

    multiprocessing.get_context("fork").Process(target=on_call, daemon=True).start()
    totals = {"one": 0.0, "two": 0.0, "pair": 0.0}
    while sum(totals.values()) < TURNS_SECONDS:
        for name, run in zip(totals, (one, two, pair), strict=True):
            totals[name] += timeit(run, number=1)
    return totals


def main(file: str, solver: str, kind: str, patience: str = "0") -> None:
    warnings.simplefilter("ignore")
    job = Job(Path(file))
    assert len(job.lams)  # They are found before any clock starts.
    if solver == "two threads":
        print(json.dumps(thread_turns(job)))
    else:
        run = SOLVERS[solver](job, kind == "cv")
        print(json.dumps(measure(job, run, float(patience)) if run else None))


if __name__ == "__main__":
    main(*sys.argv[1:])

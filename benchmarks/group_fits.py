"""Times single solves with a group penalty, and prints a row of JSON for each value of lam.

    python group_fits.py FILE

A peer gets the loosest tolerance that brings it within 1e-6 of the optimum. farsa keeps its default.
"""

import json
import os
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import repeat
from typing import Any

os.environ |= {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "NUMBA")}

import celer
import numpy as np
import skglm
from job import Job

import farsa

# The places of the values of lam in the job's path.
PLACES = 50, 80
MANY = 100_000
Fit = Callable[[Job, float, Any], np.ndarray]


def by_farsa(job: Job, lam: float, tol: float | None) -> np.ndarray:
    loss = farsa.LeastSquares if job.family == "gaussian" else farsa.Logistic
    return farsa.minimize(loss(job.X, job.y, intercept=True), lam=lam, tol=tol, groups=job.groups).x


def by_skglm(job: Job, lam: float, tol: float) -> np.ndarray:
    sizes = np.bincount(job.groups)
    groups = np.append(0, sizes.cumsum()).astype(np.int32), np.arange(job.n_cols, dtype=np.int32)
    penalty, settings = skglm.penalties.WeightedGroupL2(lam, np.sqrt(sizes), *groups), {"fit_intercept": True}
    if job.family == "gaussian":
        loss, y = skglm.datafits.QuadraticGroup(*groups), job.y
        solver = skglm.solvers.GroupBCD(MANY, MANY, tol=tol, **settings)
    else:
        loss, y = skglm.datafits.LogisticGroup(*groups), 2 * job.y - 1
        solver = skglm.solvers.GroupProxNewton(max_iter=MANY, tol=tol, **settings)
    return solver.solve(job.X, y, loss, penalty)[0]


def by_celer(job: Job, lam: float, tol: float) -> np.ndarray:
    sizes = np.bincount(job.groups)
    fit = celer.GroupLasso(sizes.tolist(), lam, MANY, tol=tol, weights=np.sqrt(sizes)).fit(job.X, job.y)
    return np.append(fit.coef_, fit.intercept_)


def seconds(run: Callable[[], Any]) -> float:
    return min(repeat(run, number=1, repeat=3))


def race(job: Job, place: int, peers: dict[str, Fit]) -> dict[str, Any]:
    lam = float(job.lams[place])
    best = by_farsa(job, lam, 1e-10)
    optimum, times = job.objective(best, lam), {"farsa": seconds(partial(by_farsa, job, lam, None))}
    for name, fit in peers.items():
        for tol in 10 ** -np.arange(1, 12, 0.5):
            if job.objective(fit(job, lam, tol), lam) <= optimum * (1 + 1e-6):
                times[name] = seconds(partial(fit, job, lam, tol))
                break
    return {"place": place, "support": int(np.count_nonzero(best)), "seconds": times}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    given = Job(Path(sys.argv[1]))
    given.X = np.asfortranarray(given.X)
    rivals = {"skglm": by_skglm} | ({"celer": by_celer} if given.family == "gaussian" else {})
    print(json.dumps([race(given, place, rivals) for place in PLACES]))

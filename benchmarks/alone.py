"""Measurements that need no race. Each runs in a process of its own, and prints one row as JSON."""

import contextlib
import cProfile
import ctypes
import json
import os
import pstats
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import datasets
import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit

import farsa

# Where the time goes: the functions whose time, with what they call, makes up each part.
PARTS = {
    "input": [("linear.py", "__init__")],
    "evaluations": [("margins.py", name) for name in ("evaluate", "shorten", "accept", "full_gradient")],
    "Hessians": [("subproblem.py", "_prepare")],
    "subproblems": [("subproblem.py", "_step")],
}


def seconds(action: Callable[[], object]) -> float:
    start = perf_counter()
    action()
    return perf_counter() - start


def fitter(X: Any, y: np.ndarray, lam: float) -> Callable[..., Any]:
    def fit(tol: float | None, threads: int = 1, data: Any = X) -> Any:
        os.environ["OMP_NUM_THREADS"] = str(threads)
        return farsa.minimize(farsa.Logistic(data, y), None, lam, tol=tol)

    return fit


def loosest_tolerance(fit: Callable[..., Any], optimum: float, threads: int = 1) -> float:
    return next(tol for tol in 10.0 ** -np.arange(1, 8) if fit(tol, threads).fun <= optimum * (1 + 1e-6))


def peak_bytes(action: Callable[[], object]) -> int:
    """How far the resident memory rises during `action`. Linux only."""

    def field(name: str) -> int:
        return 1024 * int(re.findall(rf"{name}:\s+(\d+)", Path("/proc/self/status").read_text())[0])

    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = field("VmRSS")
    action()
    return field("VmHWM") - before


def anatomy(folder: str, name: str) -> dict[str, Any]:
    rows, y = datasets.load(folder, name)
    X = datasets.in_layout(rows, by_columns=True)
    fit, size = fitter(X, y, 1 / len(y)), datasets.size_in_bytes(X)
    memory = {}
    if size > 50e6:
        for label, data in {"columns": X, "rows": rows, "float32": X.astype(np.float32)}.items():
            memory[label] = peak_bytes(lambda data=data: fit(None, 1, data)) / datasets.size_in_bytes(data)
    optimum = fit(None).fun
    tol, tol_for_two = (loosest_tolerance(fit, optimum, threads) for threads in (1, 2))
    runs = {
        "pass": lambda: rows.T @ y,
        "one": lambda: fit(tol),
        "two": lambda: fit(tol_for_two, 2),
        "default": lambda: fit(None),
    }
    rounds = [{key: seconds(run) for key, run in runs.items()} for _ in range(2 if size > 50e6 else 6)]
    profile = cProfile.Profile()
    total = seconds(lambda: profile.runcall(fit, tol))
    spent = {
        (Path(file).name, function): row[3]
        for (file, _, function), row in pstats.Stats(profile).stats.items()
    }
    return {
        "label": name,
        "seconds": {key: min(times[key] for times in rounds) for key in runs},
        "shares": {part: sum(spent.get(key, 0) for key in keys) / total for part, keys in PARTS.items()},
        "memory": memory,
    }


def growth(folder: str, name: str, share: str) -> dict[str, Any]:
    X, y = datasets.load(folder, name)
    X = datasets.in_layout(X, by_columns=True)
    fit = fitter(X, y, float(share) * abs(X.T @ y).max() / 2 / len(y))
    memory, result = datasets.size_in_bytes(X) + peak_bytes(lambda: fit(None)), fit(None)
    assert result.success
    return {
        "seconds": min(seconds(lambda: fit(None)) for _ in range(3)),
        "bytes": memory,
        "support": int(np.count_nonzero(result.x)),
    }


def gradients(folder: str, name: str, most: int = 3000) -> dict[str, Any]:
    """The evaluations of value and gradient until one is within 1e-6 of the optimum."""
    import lbfgs

    X, y = datasets.load(folder, name)
    lam, n = 1 / len(y), X.shape[1]
    optimum = farsa.minimize(farsa.Logistic(X, y), None, lam, tol=1e-10).fun

    def count(run: Callable[[Any, Callable[[], bool]], object]) -> int:
        hits: list[bool] = []

        def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
            t = y * (X @ x)
            value = np.logaddexp(0, -t).mean()
            hits.append(value + lam * abs(x).sum() <= optimum * (1 + 1e-6))
            return value, X.T @ (-y * expit(-t)) / len(y)

        with contextlib.suppress(lbfgs.LBFGSError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            run(evaluate, lambda: any(hits) or len(hits) >= most)
        return hits.index(True) + 1 if any(hits) else most

    def ours(evaluate: Any, done: Callable[[], bool]) -> None:
        farsa.minimize(evaluate, np.zeros(n), lam, jac=True)

    def owlqn(evaluate: Any, done: Callable[[], bool]) -> None:
        def write_gradient(x: np.ndarray, g: np.ndarray) -> float:
            value, g[:] = evaluate(x)
            return value

        options = {"orthantwise_c": lam, "line_search": "wolfe", "epsilon": 1e-12, "m": 10}
        lbfgs.fmin_lbfgs(write_gradient, np.zeros(n), lambda *state: int(done()), **options)

    def lbfgsb(evaluate: Any, done: Callable[[], bool]) -> None:
        def split(u: np.ndarray) -> tuple[float, np.ndarray]:
            value, g = evaluate(u[:n] - u[n:])
            return value + lam * u.sum(), np.r_[lam + g, lam - g]

        def callback(u: np.ndarray) -> None:
            if done():
                raise StopIteration

        options = {"ftol": 0, "gtol": 0}
        minimize(
            split, np.zeros(2 * n), jac=True, bounds=Bounds(0, np.inf), options=options, callback=callback
        )

    runs = {"farsa": ours, "OWL-QN": owlqn, "L-BFGS-B": lbfgsb}
    return {"label": name, "counts": {solver: count(run) for solver, run in runs.items()}}


if __name__ == "__main__":
    print(
        json.dumps({"anatomy": anatomy, "growth": growth, "gradients": gradients}[sys.argv[1]](*sys.argv[2:]))
    )

"""Measurements that need no race. Each runs in a process of its own, and prints one row as JSON."""

import cProfile
import ctypes
import json
import os
import pstats
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import datasets
import numpy as np

import farsa

# Where the time goes: the functions whose time, with what they call, makes up each part.
PARTS = {
    "input": [("model.py", "__init__")],
    "evaluations": [("evaluator.py", name) for name in ("evaluate", "gradient")],
    "Hessians": [("curvature.py", name) for name in ("take", "use")],
    "subproblems": [("newton.py", "solve")],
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
        for label, data in {"columns": X, "rows": rows}.items():
            for kind in ("float64", "float32"):
                copy = data.astype(kind, copy=False)
                peak = peak_bytes(partial(fit, None, 1, copy))
                memory[f"{label}, {kind}"] = peak / datasets.size_in_bytes(copy)
    optimum = fit(None).fun
    tol, tol_for_two = (loosest_tolerance(fit, optimum, threads) for threads in (1, 2))
    runs = {
        "pass": lambda: rows.T @ y,
        "one": lambda: fit(tol),
        "two": lambda: fit(tol_for_two, 2),
        "rows": lambda: fit(tol, 1, rows),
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


def lam_for(f: Any, support: int) -> float:
    """A lam whose solution has so many nonzeros, to within a hundredth, by bisection of its logarithm."""
    lam, factor, passed = farsa.lam_max(f), 2.0, False
    while factor > 1.001:
        excess = np.count_nonzero(farsa.minimize(f, None, lam).x) / support - 1
        if abs(excess) <= 0.01:
            break
        if passed := passed or excess > 0:
            factor **= 0.5
        lam *= factor if excess > 0 else 1 / factor
    return lam


def growth(folder: str, name: str, support: str) -> dict[str, Any]:
    X, y = datasets.load(folder, name)
    X = datasets.in_layout(X, by_columns=True)
    fit = fitter(X, y, lam_for(farsa.Logistic(X, y), int(support)))
    memory, result = datasets.size_in_bytes(X) + peak_bytes(lambda: fit(None)), fit(None)
    assert result.success
    return {
        "seconds": min(seconds(lambda: fit(None)) for _ in range(3)),
        "bytes": memory,
        "support": int(np.count_nonzero(result.x)),
    }


if __name__ == "__main__":
    print(json.dumps({"anatomy": anatomy, "growth": growth}[sys.argv[1]](*sys.argv[2:])))

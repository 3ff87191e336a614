"""Solves on a Dask cluster of worker processes on loopback: their costs, and a race against dask-glm.

    python benchmarks/cluster.py FOLDER [--only NAME ...]

FOLDER holds covtype.npz. Each problem gets a new client process and a new cluster. It needs Linux and 16 GB.
"""

import argparse
import json
import re
import subprocess
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from timeit import timeit
from typing import Any
from unittest.mock import patch

import dask
import dask.array as da
import datasets
import numpy as np
import psutil
import scipy.sparse as sp
from distributed import Client, LocalCluster, wait
from markdown import table

import farsa

# dask-glm gets twice as many iterations each time, until it is accurate or takes this many times our time.
PATIENCE = 10


@dataclass(frozen=True)
class Problem:
    n_blocks: int
    height: int = 0  # of a block; 0 for a problem from FOLDER
    width: int = 0
    sparse: bool = False
    race: bool = False
    n_workers: int = 2
    memory_limit: str = "8GB"


PROBLEMS = {
    "covtype": Problem(4, race=True),
    "dense, 1 GB": Problem(8, 156_250, 100, race=True),
    "dense, 4.2 GB": Problem(32, 164_000, 100, n_workers=4, memory_limit="2GB"),
    "dense, 28 columns": Problem(8, 350_000, 28),
    "sparse text": Problem(8, 100_000, 500_000, sparse=True),
}


def seeded_block(problem: Problem, seed: int) -> tuple[Any, np.ndarray]:
    """Dense columns correlate by 0.5; sparse rows have 36 words of a heavy-tailed vocabulary."""
    random, truth = np.random.default_rng([1, seed]), np.random.default_rng(0)
    height, width = problem.height, problem.width
    x = truth.laplace(size=width) * (truth.random(width) < 0.3)
    if problem.sparse:
        words = (width * random.random(36 * height) ** 4).astype(int)
        X = sp.csr_matrix((np.ones(len(words)), (np.arange(len(words)) // 36, words)), (height, width))
    else:
        X = random.standard_normal((height, width))
        X += random.standard_normal((height, 1))
        x *= 2 / np.linalg.norm(x)
    return X, np.where(X @ x + random.logistic(size=height) > 0, 1.0, -1.0)


def stored_block(folder: str, name: str, part: int, parts: int) -> tuple[Any, np.ndarray]:
    X, y = datasets.load(folder, name)
    rows = np.array_split(np.arange(len(y)), parts)[part]
    return X[rows].toarray() if sp.issparse(X) else X[rows], y[rows]


def load(folder: str, name: str) -> tuple[da.Array, da.Array]:
    """X and y, made on the workers and kept there."""
    problem, parts = PROBLEMS[name], range(PROBLEMS[name].n_blocks)
    if problem.height:
        pairs = [dask.delayed(seeded_block)(problem, part) for part in parts]
    else:
        pairs = [dask.delayed(stored_block)(folder, name, part, len(parts)) for part in parts]
    pairs = dask.persist(*pairs)
    shapes = dask.compute(*(pair[0].shape for pair in pairs))
    meta = sp.csr_matrix((0, 0)) if problem.sparse else np.empty((0, 0))
    X = da.concatenate([da.from_delayed(p[0], s, meta=meta) for p, s in zip(pairs, shapes, strict=True)])
    y = da.concatenate([da.from_delayed(p[1], s[:1], float) for p, s in zip(pairs, shapes, strict=True)])
    X, y = dask.persist(X, y)
    wait([X, y])
    return X, y


def value(X: da.Array, y: da.Array, x: np.ndarray, lam: float) -> float:
    """F, by NumPy."""
    point, pairs = dask.delayed(x), zip(X.to_delayed().ravel(), y.to_delayed(), strict=True)
    sums = [dask.delayed(lambda A, b, x: np.logaddexp(0, -b * (A @ x)).sum())(*pair, point) for pair in pairs]
    return sum(dask.compute(*sums)) / len(y) + lam * abs(x).sum()


def in_one_process(folder: str, name: str, lam: float) -> tuple[float, float]:
    """The seconds of the same job on one thread, building included; and a proven lower bound on F."""
    problem = PROBLEMS[name]
    if problem.height:
        blocks, labels = zip(*(seeded_block(problem, part) for part in range(problem.n_blocks)), strict=True)
        X, y = (
            sp.vstack(blocks, format="csr") if problem.sparse else np.vstack(blocks),
            np.concatenate(labels),
        )
    else:
        X, y = datasets.load(folder, name)
    seconds = timeit(lambda: farsa.minimize(farsa.Logistic(X, y), None, lam, n_threads=1), number=1)
    result = farsa.minimize(farsa.Logistic(X, y), None, lam, tol=1e-8)
    return seconds, result.fun - result.gap


def loopback_bytes() -> int:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def race(X: da.Array, y: da.Array, lam: float, bound: float, cap: float) -> dict[str, Any]:
    """For each solver: the time of its longest run that fell short, and the error of its last run."""
    from dask_glm import algorithms

    # Its other solvers refuse an l1 penalty.
    solvers = {"proximal_grad": {"tol": 0}, "admm": {"abstol": 0, "reltol": 0}}
    outcomes, targets = {}, (y > 0).astype(float).persist()
    for name, options in solvers.items():
        short, error = 0.0, np.inf
        for count in 2 ** np.arange(12):
            start = perf_counter()
            x = getattr(algorithms, name)(
                X, targets, regularizer="l1", lamduh=lam * len(y), max_iter=count, normalize=False, **options
            )
            seconds = perf_counter() - start
            last, error = error, value(X, y, np.asarray(x), lam) / bound - 1
            short = short if error <= 1e-6 else seconds
            if error <= 1e-6 or seconds > cap or error == last:
                break
        outcomes[name] = {"seconds": short, "error": error, "stalled": bool(error == last)}
    return outcomes


def measure(client: Client, folder: str, name: str) -> dict[str, Any]:
    X, y = load(folder, name)
    problem, n_rows = PROBLEMS[name], len(y)
    lam = (10 if problem.sparse else 1) / n_rows
    farsa.minimize(farsa.Logistic(X[:1000], y[:1000]), None, 0.01)  # The workers import farsa.
    start = perf_counter()
    objective = farsa.Logistic(X, y)
    built, before = perf_counter(), loopback_bytes()
    with patch.object(client, "gather", wraps=client.gather) as gather:
        result = farsa.minimize(objective, None, lam)
    end, traffic = perf_counter(), loopback_bytes() - before
    peak = 1024 * int(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0])
    alone, bound = in_one_process(folder, name, lam)
    error = value(X, y, result.x, lam) / bound - 1
    if not (result.success and error <= 1e-6):
        raise SystemExit(f"{name}: {result.message} The error is at most {error:.1e}.")
    return {
        "shape": X.shape,
        "build": built - start,
        "solve": end - built,
        "alone": alone,
        "nit": result.nit,
        "support": int(np.count_nonzero(result.x)),
        "trips": gather.call_count,
        "bytes": traffic,
        "client": peak,
        "peers": race(X, y, lam, bound, PATIENCE * (end - start)) if problem.race else {},
    }


def report(rows: dict[str, Any]) -> str:
    header = ["problem", "rows", "columns", "blocks", "support", "build, s", "solve, s", "one process, s"]
    header += ["iterations", "trips an iteration", "kB an iteration", "client, MB"]
    costs, races = [], []
    for name, row in rows.items():
        times = [f"{row[key]:.1f}" for key in ("build", "solve", "alone")]
        each = f"{row['trips'] / row['nit']:.1f}", f"{row['bytes'] / row['nit'] / 1e3:,.0f}"
        sizes = [f"{size:,}" for size in (*row["shape"], PROBLEMS[name].n_blocks, row["support"])]
        costs.append([name, *sizes, *times, row["nit"], *each, row["client"] // 10**6])
        ours = row["build"] + row["solve"]
        for solver, peer in row["peers"].items():
            lead = "stalls" if peer["stalled"] else f">{peer['seconds'] // ours:.0f}"
            races.append(
                [name, f"{ours:.1f}", solver, f"{peer['seconds']:.0f}", f"{peer['error']:.0e}", lead]
            )
    race_header = ["problem", "farsa, s", "dask-glm", "short of 1e-6 after, s", "its last error", "lead"]
    return f"{table(header, costs)}\n\n{table(race_header, races)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("--only", nargs="+", choices=list(PROBLEMS), default=list(PROBLEMS))
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        warnings.simplefilter("ignore")
        problem = PROBLEMS[name := arguments.only[0]]
        shape = {
            "n_workers": problem.n_workers,
            "threads_per_worker": 1,
            "memory_limit": problem.memory_limit,
        }
        with LocalCluster(host="127.0.0.1", dashboard_address=None, **shape) as cluster, Client(cluster) as c:
            print(json.dumps(measure(c, arguments.folder, name)))
        return
    rows = {}
    for name in arguments.only:
        command = [sys.executable, __file__, arguments.folder, "--child", "--only", name]
        rows[name] = json.loads(
            subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1]
        )
        print(name, rows[name], file=sys.stderr, flush=True)
    print(report(rows))


if __name__ == "__main__":
    main()

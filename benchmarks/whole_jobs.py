"""Race farsa against its peers on whole paths and cross-validations, and print the report.

    python benchmarks/whole_jobs.py FOLDER [--kinds path cv] [--only NAME ...]

FOLDER holds the jobs as .npz files; see job.py. docs/performance-jobs.md has the method.
"""

import argparse
import contextlib
import json
import os
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

import datasets
import numpy as np
import report
from machine import describe, interpreter

# A peer is stopped when it has taken this many times as long as one that finished, and these many seconds.
PATIENCE, LEAST_PATIENCE = 1.2, 3.0
PACKAGES = {"biglasso": "pybiglasso"}


def timed(file: Path, solver: str, task: Any, patience: float = 0, script: str = "job_solvers.py") -> Any:
    limits = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "NUMBA")}
    command = [
        interpreter(PACKAGES.get(solver, solver)),
        Path(__file__).with_name(script),
        file,
        solver,
        task,
        patience,
    ]
    child = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, env=os.environ | limits, start_new_session=True
    )
    try:
        output = child.communicate()[0]
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)  # R would go on.
    if child.returncode == -signal.SIGALRM:
        return {"cut": patience}
    if child.returncode:
        raise SystemExit(f"{solver} failed on {file.stem}")
    return json.loads(output.splitlines()[-1])


def judge(row: dict[str, Any], known: list[list[float]]) -> None:
    """Replace each solver's values of F by its worst error, against the least of all and of those `known`."""
    values = {name: entry.pop("values", None) for name, entry in row.items() if entry}
    least = np.min([found for found in values.values() if found] + known or [0], axis=0)
    for name, found in values.items():
        if found:
            row[name]["error"] = float(((found - least) / abs(least)).max())


def race(file: Path, kind: str, order: list[str], patience: float = 0) -> dict[str, Any]:
    """The peers run in this `order`. The first has so many seconds, or any number for 0."""
    row: dict[str, Any] = {"farsa": timed(file, "farsa", kind)}
    fastest = 0.0
    for peer in order:
        row[peer] = timed(file, peer, kind, max(PATIENCE * fastest, LEAST_PATIENCE) if fastest else patience)
        fastest = min(
            (row[name]["seconds"] for name in order if "seconds" in (row.get(name) or {})), default=0
        )
    judge(row, [reference(file)])
    if kind == "cv":
        row["estimator"] = timed(file, "estimator", kind)
        row["two threads"] = timed(file, "two threads", kind) if row["farsa"]["seconds"] > 1 else None
    return {
        "label": file.stem,
        "bytes": datasets.size_in_bytes(datasets.load(str(file.parent), file.stem)[0]),
    } | row


@cache
def reference(file: Path) -> list[float]:
    """F at farsa's points for a tolerance of 1e-8."""
    return (timed(file, "reference", "path") or {})["values"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("--kinds", nargs="+", default=["path", "cv"], choices=["path", "cv"])
    parser.add_argument("--suite", help="the name under which to save the paths, such as neighbours")
    parser.add_argument("--only", nargs="+", help="the jobs to take from FOLDER")
    parser.add_argument("--output", type=Path, default=Path("build/results.json"))
    arguments = parser.parse_args()

    output, names = arguments.output, arguments.only or sorted(datasets.names_in(arguments.folder))
    results = report.load(output)
    results["jobs_machine"] = describe(["glmnet", "adelie", "scikit-learn", "pybiglasso"])
    for kind in arguments.kinds:
        suite = arguments.suite or kind
        paths, results[suite] = {row["label"]: row for row in results.get("path", [])}, []
        for name in names:
            print(f"{kind}: {name}", file=sys.stderr, flush=True)
            # The peer with the fastest path goes first, so that the others can be stopped sooner.
            seconds = {
                peer: (paths.get(name, {}).get(peer) or {}).get("seconds", 1e9) for peer in report.JOB_PEERS
            }
            order = sorted(seconds, key=seconds.__getitem__) if kind == "cv" else report.JOB_PEERS
            results[suite].append(race(Path(arguments.folder, f"{name}.npz"), kind, order))
            report.save(results, output)
        print(f"\n{report.section(suite, results)}\n")


if __name__ == "__main__":
    main()

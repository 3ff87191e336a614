"""Races the solvers on a task, one at a time."""

import json
import os
import subprocess
import sys
from dataclasses import asdict, dataclass, field
from math import inf
from pathlib import Path
from typing import Any

import datasets
import numpy as np
from solvers import farsa_fit
from tasks import Instance, Task

ACCURACIES = [1e-3, 1e-6]
OURS = ["farsa", "farsa-rows"]
# A peer's first cap is this many times our time, and the cap grows by CAP_GROWTH until some peer finishes.
FIRST_CAP, LEAST_CAP, CAP_GROWTH = 8, 0.02, 4
REMATCHES, REMATCH_SECONDS = 2, 0.7
# Peers that cannot share an environment with the others get their own.
OWN_ENVIRONMENTS = {"adelie": "adelie", "liblinear-multicore": "liblinear-multicore"}


def interpreter(package: str) -> str:
    if package not in OWN_ENVIRONMENTS:
        return sys.executable
    home = Path(
        os.environ.get("FARSA_BENCH_VENVS", Path(__file__).parent.parent / "build"), f"venv-{package}"
    )
    python = str(home / "bin" / "python")
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-q", OWN_ENVIRONMENTS[package], "threadpoolctl"], check=True
        )
        (home / "ready").touch()
    return python


@dataclass
class Entry:
    """One solver on one task. `seconds` has a time for each accuracy that was reached."""

    seconds: dict[str, float] = field(default_factory=dict)
    tol: float | None = None
    cap: float | None = None  # the cap that cut it off, if one did
    rung: int = 0  # where its tolerances start

    @property
    def time(self) -> float:
        return self.seconds.get(str(ACCURACIES[-1]), inf)


class Racer:
    def __init__(self, cap: float) -> None:
        self.cap = cap
        self.workers: dict[tuple[str, int], subprocess.Popen[str]] = {}

    def _worker(self, solver: str, threads: int) -> "subprocess.Popen[str]":
        if (solver, threads) not in self.workers:
            python = interpreter("liblinear-multicore" if solver == "liblinear" and threads > 1 else solver)
            limits = {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "OPENBLAS", "NUMBA")}
            self.workers[solver, threads] = subprocess.Popen(
                [python, str(Path(__file__).with_name("worker.py")), solver],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=os.environ | limits,
            )  # fmt: skip
        return self.workers[solver, threads]

    def _run(self, solver: str, task: Task, optima: list[float], cap: float, entry: Entry) -> Entry:
        worker = self._worker(solver, task.threads)
        assert worker.stdin and worker.stdout
        pending = [accuracy for accuracy in ACCURACIES if str(accuracy) not in entry.seconds] or ACCURACIES[
            -1:
        ]
        request = {
            "task": asdict(task),
            "optima": optima,
            "cap": cap,
            "rung": entry.rung,
            "accuracies": pending,
        }
        print(json.dumps(request), file=worker.stdin, flush=True)
        for reply in map(json.loads, worker.stdout):
            if "capped" in reply:
                entry.cap = cap if reply["capped"] else None
                return entry
            if "rung" in reply:
                entry.rung = reply["rung"]
            elif reply["error"] < -2e-7:
                raise SystemExit(f"{solver} went below the optimum of {task.label()}")
            else:
                key = str(reply["accuracy"])
                entry.seconds[key], entry.tol = (
                    min(reply["seconds"], entry.seconds.get(key, inf)),
                    reply["tol"],
                )
        raise SystemExit(f"{solver} did not start; install the peers with: pip install '.[bench]'")

    def race(self, task: Task, peers: list[str], *, exact: bool = True, lead: float = 1.5) -> dict[str, Any]:
        """Without `exact`, a peer is cut off at `lead` times our time."""
        instance = Instance(task)
        fit = farsa_fit(instance)
        assert fit
        best = fit(1e-9 if exact else 1e-7)
        optima = instance.objectives(best).tolist()
        ours = {solver: self._run(solver, task, optima, self.cap, Entry()) for solver in OURS[: 1 + exact]}
        leader = min(ours, key=lambda solver: ours[solver].time)
        cap = max((FIRST_CAP if exact else lead) * min(ours[leader].time, self.cap), LEAST_CAP)
        racing = theirs = {peer: Entry() for peer in peers}
        while racing:
            cap = min(cap, self.cap)
            for peer, entry in racing.items():
                # A peer that needs longer than one that has finished cannot be the fastest.
                fastest = min(other.time for other in theirs.values())
                self._run(peer, task, optima, min(cap, max(2 * fastest, LEAST_CAP)), entry)
            if not exact or cap == self.cap or any(entry.time < inf for entry in racing.values()):
                break
            racing, cap = {peer: entry for peer, entry in racing.items() if entry.cap}, cap * CAP_GROWTH
        # A machine's speed drifts, so the leaders take turns again.
        entries, rivals = ours | theirs, sorted(theirs, key=lambda peer: theirs[peer].time)[:1]
        close = entries[rivals[0]].time < 2 * ours[leader].time
        for _ in range(REMATCHES if exact or close else 0):
            for solver in [*ours, *rivals]:
                if entries[solver].time < REMATCH_SECONDS:
                    self._run(solver, task, optima, self.cap, entries[solver])
        return {
            "label": task.label(),
            "large": datasets.entries(instance.X) >= datasets.LARGE_ENTRIES,
            "support": int(np.count_nonzero(np.atleast_2d(best)[-1])),
            "solvers": {
                name: {"seconds": e.seconds, "tol": e.tol, "cap": e.cap} for name, e in entries.items()
            },
        }

"""Races the solvers on a task, one at a time."""

import json
import os
import subprocess
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import datasets
from solvers import SOLVERS
from tasks import Instance, Task

ACCURACIES = [1e-3, 1e-6]
OURS = ["farsa", "farsa-rows"]
PEERS = [name for name in SOLVERS if name not in OURS]
# A peer's first cap is this many times our time, and the cap grows by CAP_GROWTH until some peer finishes.
FIRST_CAP, LEAST_CAP, CAP_GROWTH = 10, 0.1, 3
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
    rung: int = 0


class Racer:
    def __init__(self, peers: list[str], cap: float) -> None:
        self.peers, self.cap = peers, cap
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

    def _run(self, solver: str, task: Task, optimum: float, cap: float, entry: Entry) -> Entry:
        worker = self._worker(solver, task.threads)
        assert worker.stdin and worker.stdout
        pending = [accuracy for accuracy in ACCURACIES if str(accuracy) not in entry.seconds]
        request = {
            "task": asdict(task),
            "optimum": optimum,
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
            elif reply["error"] < -1e-8:
                raise SystemExit(f"{solver} went below the optimum of {task.label()}")
            else:
                entry.seconds[str(reply["accuracy"])], entry.tol = reply["seconds"], reply["tol"]
        raise SystemExit(f"{solver} did not start; install the peers with: pip install '.[bench]'")

    def race(self, task: Task) -> dict[str, Any]:
        instance = Instance(task)
        fit = SOLVERS["farsa"](instance)
        assert fit
        best = fit(1e-10)
        optimum, goal = instance.objective(best), str(ACCURACIES[-1])
        entries = {solver: self._run(solver, task, optimum, self.cap, Entry()) for solver in OURS}
        cap = max(FIRST_CAP * min(entry.seconds.get(goal, self.cap) for entry in entries.values()), LEAST_CAP)
        racing = {peer: Entry() for peer in self.peers}
        entries |= racing
        while racing:
            cap = min(cap, self.cap)
            for peer, entry in racing.items():
                finished = [other.seconds[goal] for other in racing.values() if goal in other.seconds]
                # A peer that needs longer than one that has finished cannot be the fastest.
                self._run(peer, task, optimum, min([cap] + [max(2 * t, LEAST_CAP) for t in finished]), entry)
            if cap == self.cap or any(goal in entry.seconds for entry in racing.values()):
                break
            racing, cap = {peer: entry for peer, entry in racing.items() if entry.cap}, cap * CAP_GROWTH
        return {
            "label": task.label(),
            "large": datasets.entries(instance.X) >= datasets.LARGE_ENTRIES,
            "support": int((best != 0).sum()),
            "solvers": {
                name: {"seconds": e.seconds, "tol": e.tol, "cap": e.cap} for name, e in entries.items()
            },
        }

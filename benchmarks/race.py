"""Races the solvers on a task, one at a time."""

import json
import os
import subprocess
from dataclasses import asdict, dataclass, field
from math import inf
from pathlib import Path
from typing import Any

import datasets
import numpy as np
from machine import interpreter
from solvers import farsa_fit
from tasks import Instance, Task

ACCURACIES = [1e-3, 1e-6]
# A peer's first cap is this many times our time, and the cap grows by CAP_GROWTH until some peer finishes.
FIRST_CAP, LEAST_CAP, CAP_GROWTH = 8, 0.02, 4
# A peer that has taken this many times as long as one that finished is not the fastest, despite any drift.
PATIENCE = 1.5
# A machine's speed drifts, so the leaders take turns again, if each takes less than these seconds.
REMATCHES, REMATCH_SECONDS = 2, 3.0


@dataclass
class Entry:
    """One solver on one task. `seconds` has a time for each accuracy that was reached."""

    seconds: dict[str, float] = field(default_factory=dict)
    tol: float | None = None
    cap: float | None = None  # the cap that cut it off, if one did
    power: float = 1  # Its next tolerance is 10 to the minus this.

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
        pending = [accuracy for accuracy in ACCURACIES if str(accuracy) not in entry.seconds]
        request = {"task": asdict(task), "optima": optima, "cap": cap, "power": entry.power}
        request |= {"accuracies": pending or ACCURACIES[-1:], "settled": not pending}
        print(json.dumps(request), file=worker.stdin, flush=True)
        for reply in map(json.loads, worker.stdout):
            if "capped" in reply:
                entry.cap = cap if reply["capped"] else None
                return entry
            if "power" in reply:
                entry.power = reply["power"]
            elif reply["error"] < -2e-7:
                raise SystemExit(f"{solver} went below the optimum of {task.label()}")
            else:
                key = str(reply["accuracy"])
                entry.seconds[key] = min(reply["seconds"], entry.seconds.get(key, inf))
                entry.tol = 10**-entry.power
        raise SystemExit(f"{solver} did not start; install the peers with: pip install '.[bench]'")

    def race(self, task: Task, peers: list[str], ours: tuple[str, ...] = ("farsa",)) -> dict[str, Any]:
        instance = Instance(task)
        fit = farsa_fit(instance)
        assert fit
        best = fit(1e-9)
        optima = instance.objectives(best).tolist()
        entries = {solver: self._run(solver, task, optima, self.cap, Entry()) for solver in ours}
        cap = max(FIRST_CAP * entries[ours[0]].time, LEAST_CAP)
        entries |= (theirs := self._until_one_finishes(peers, task, optima, cap))
        rival = min(theirs, key=lambda peer: theirs[peer].time)
        for solver in [*ours, rival] * REMATCHES:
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

    def _until_one_finishes(
        self, peers: list[str], task: Task, optima: list[float], cap: float
    ) -> dict[str, Entry]:
        """Give all peers ever more time, up to the racer's cap."""
        racing = entries = {peer: Entry() for peer in peers}
        while racing:
            cap = self.cap if 2 * cap > self.cap else cap
            # Those that have come furthest go first, so that the others can be stopped sooner.
            for peer in sorted(racing, key=lambda peer: min(entries[peer].seconds.values(), default=inf)):
                fastest = min(entry.time for entry in entries.values())
                self._run(peer, task, optima, min(cap, max(PATIENCE * fastest, LEAST_CAP)), entries[peer])
            if cap == self.cap or any(entry.time < inf for entry in racing.values()):
                break
            racing, cap = {peer: entry for peer, entry in racing.items() if entry.cap}, cap * CAP_GROWTH
        return entries

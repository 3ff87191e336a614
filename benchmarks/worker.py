"""Times one solver, in its own interpreter: reads a request a line, and writes replies, which the last ends.

Each request runs in a forked child, so that a fit can be cut off without losing what a JIT has compiled.
"""

import contextlib
import json
import os
import signal
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import scipy.sparse as sp
from job import Job
from peers import PEERS
from r_glmnet import Glmnet
from solvers import OURS

ACCURACY, LAST_POWER = 1e-6, 14
# A fit is repeated until so many seconds have passed, and its best time counts.
REPEAT_SECONDS = 0.6


def resident(field: str) -> int:
    """Bytes of this process in memory, on Linux."""
    return 1024 * int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0])


def timed(fit: Any, tol: float | None, cap: float) -> tuple[float, Any]:
    """The alarm ends the process."""
    signal.setitimer(signal.ITIMER_REAL, cap + isinstance(fit, Glmnet) / 2)
    start, answer = perf_counter(), fit(tol)
    seconds = getattr(fit, "seconds", perf_counter() - start)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return seconds, answer


def loosest(job: Job, fit: Any, request: dict[str, Any], send: Callable[..., None]) -> Any:
    """The tolerance that is enough, to half a power of ten, with its time and its answer; or None."""

    def attempt(power: float) -> Any:
        seconds, answer = timed(fit, 10**-power, request["cap"])
        is_enough = job.objectives(answer)[0] <= request["optimum"] * (1 + ACCURACY)
        return (10**-power, seconds, answer) if is_enough else None

    for power in range(request.get("power", 1), LAST_POWER + 1):
        send(power=power)  # With a greater cap, it goes on from here.
        if found := attempt(power):
            send(seconds=found[1])
            return attempt(power - 0.5) or found
    return None


def measure(solver: str, request: dict[str, Any], send: Callable[..., None]) -> None:
    if (fit := (OURS | PEERS)[solver](job := Job(**request["job"]))) is None:
        return
    Path("/proc/self/clear_refs").write_text("5")  # It resets the peak.
    before, tol = resident("VmRSS") - resident("RssFile"), request.get("tol")
    found = (
        loosest(job, fit, request, send) if "optimum" in request else (tol, *timed(fit, tol, request["cap"]))
    )
    if found is None:
        return
    (tol, seconds, answer), peak = found, resident("VmHWM") - resident("RssFile") - before
    send(seconds=seconds, megabytes=round(peak / 1e6), values=job.objectives(answer))
    spent = seconds
    while spent < REPEAT_SECONDS and "tol" not in request:
        spent += (again := timed(fit, tol, 2 * request["cap"])[0])
        seconds = min(seconds, again)
    send(seconds=seconds)


def warm_up(solver: str, settings: dict[str, Any], done: set[Any]) -> None:
    """Load the solver in this process. skglm compiles for each kind of job."""
    if solver == "skglm" or not (done or solver in ("glmnet", "farsa on Dask") or "bed" in settings):
        with contextlib.suppress(Exception):  # A corner of the data may be no job at all.
            job = Job(**settings, is_tiny=True)
            if (kind := (job.task, job.family, job.is_joint, sp.issparse(job.X))) not in done:
                done.add(kind)
                (OURS | PEERS)[solver](job)(1e-6 if job.task == "solve" else None)


def main(solver: str) -> None:
    replies, done = os.fdopen(os.dup(1), "w"), set[Any]()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    warnings.simplefilter("ignore")

    def send(**reply: Any) -> None:
        print(json.dumps(reply), file=replies, flush=True)

    for request in map(json.loads, sys.stdin):
        warm_up(solver, request["job"], done)
        with tempfile.TemporaryDirectory() as scratch:
            if (child := os.fork()) == 0:
                os.setpgid(0, 0)
                tempfile.tempdir = scratch
                try:
                    measure(solver, request, send)
                except BaseException:
                    traceback.print_exc()
                    os._exit(1)
                os._exit(0)
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child, signal.SIGKILL)  # whatever the child has started
        send(end="cut" if code == -signal.SIGALRM else "failed" if code else "done")


if __name__ == "__main__":
    main(sys.argv[1])

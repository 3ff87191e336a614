"""Times one solver, in its own interpreter: reads a request a line, and writes a reply a line.

Each request runs in a forked child, so that a fit can be cut off without losing what a JIT has compiled.
"""

import contextlib
import json
import os
import signal
import sys
import warnings
from dataclasses import replace
from functools import lru_cache, partial
from time import perf_counter
from typing import Any, TextIO

import numpy as np
from glmnet import Glmnet
from solvers import SOLVERS, Fit
from tasks import Instance, Task

# Tolerances fall by powers of ten down to this one. The last of those steps is then halved so many times.
LAST_POWER, HALVINGS = 14, 2
# A fit is repeated for this long, and at least once unless it is slow. Its best time counts.
REPEAT_SECONDS, SLOW_SECONDS = 0.1, 1.0
COLD_SECONDS = 0.2


def timed(fit: Any, tol: float, cap: float) -> tuple[float, Any]:
    signal.setitimer(signal.ITIMER_REAL, cap + isinstance(fit, Glmnet) / 2)
    start = perf_counter()
    answer = fit(tol)
    seconds = perf_counter() - start
    signal.setitimer(signal.ITIMER_REAL, 0)
    return fit.seconds if isinstance(fit, Glmnet) else seconds, answer


def climb(instance: Instance, fit: Any, request: dict[str, Any], replies: TextIO) -> None:
    """Tighten the tolerance from the request's `power` on, and report when each accuracy is first reached."""
    pending, cap, optima = request["accuracies"], request["cap"], np.array(request["optima"])

    def attempt(power: float) -> tuple[float, float]:
        seconds, answer = timed(fit, 10**-power, cap)
        return seconds, float(((instance.objectives(answer) - optima) / abs(optima)).max())

    def report(power: float, seconds: float, error: float) -> None:
        send({"power": power})
        for _ in range(0 if seconds > SLOW_SECONDS else 1 + int(REPEAT_SECONDS / seconds)):
            seconds = min(seconds, timed(fit, 10**-power, 2 * cap)[0])
        for accuracy in pending:
            if error <= accuracy:
                send({"accuracy": accuracy, "seconds": seconds, "error": error})

    send = partial(send_to, replies)
    if isinstance(fit, Glmnet):
        fit.start()
    if cap < COLD_SECONDS:
        timed(fit, 0.1, COLD_SECONDS)  # A fresh child first has to fault its pages in.
    for power in np.arange(request["power"], LAST_POWER + 1).tolist():
        send({"power": power})
        seconds, error = attempt(power)
        if error <= pending[0]:
            report(power, seconds, error)
            if error <= pending[-1]:
                break
            pending = [accuracy for accuracy in pending if error > accuracy]
    else:
        return
    for step in 0.5 ** np.arange(1, HALVINGS + 1) if power > 1 and not request["settled"] else []:
        seconds, error = attempt(power - step)
        if error <= pending[-1]:
            report(power := power - step, seconds, error)


def send_to(replies: TextIO, reply: dict[str, Any]) -> None:
    print(json.dumps(reply), file=replies, flush=True)


@lru_cache(1)
def prepare(solver: str, task: Task) -> tuple[Instance, Fit]:
    instance = Instance(task)
    return instance, SOLVERS[solver](instance)


def warm_up(solver: str, task: Task) -> None:
    """Load and compile in the parent, on one thread, since OpenMP's threads do not survive a fork."""
    from threadpoolctl import threadpool_limits

    tiny = Instance(replace(task, tiny=True, share=0.5, threads=1))
    if (fit := SOLVERS[solver](tiny)) and not isinstance(fit, Glmnet):
        with threadpool_limits(1), contextlib.suppress(ValueError):
            fit(1e-6)


def main(solver: str) -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    warnings.simplefilter("ignore")
    warm = set()
    for request in map(json.loads, sys.stdin):
        task = Task(**request["task"])
        instance, fit = prepare(solver, task)
        if fit and (kind := (task.loss, type(instance.X), task.intercept)) not in warm:
            warm.add(kind)
            warm_up(solver, task)
        if (child := os.fork()) == 0:
            os.setpgid(0, 0)
            try:
                if fit:
                    climb(instance, fit, request, replies)
            except Exception as error:
                print(f"{solver} failed on {task.label()}: {error!r}", file=sys.stderr)
            os._exit(0)
        capped = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGALRM
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)  # whatever the child has started
        send_to(replies, {"capped": capped})


if __name__ == "__main__":
    main(sys.argv[1])

"""Times one solver, in its own interpreter: reads a request a line, and writes a reply a line.

Each request runs in a forked child, so that a fit can be cut off without losing what a JIT has compiled.
"""

import json
import os
import signal
import sys
import warnings
from dataclasses import replace
from time import perf_counter
from typing import Any, TextIO

from solvers import SOLVERS
from tasks import Instance, Task

TOLERANCES = [10.0**-power for power in range(1, 15)]
# A fit is repeated for this long, at least twice unless it is very slow, and its best time counts.
REPEAT_SECONDS, SLOW_SECONDS = 0.5, 3.0


def climb(solver: str, task: Task, request: dict[str, Any], replies: TextIO) -> None:
    """Tighten the tolerance from `rung` on, and report the time at which each accuracy is first reached."""
    instance = Instance(task)
    fit = SOLVERS[solver](instance)
    pending = list(request["accuracies"])

    def timed(tol: float) -> tuple[float, Any]:
        signal.setitimer(signal.ITIMER_REAL, request["cap"])
        start = perf_counter()
        answer = fit(tol) if fit else None
        seconds = perf_counter() - start
        signal.setitimer(signal.ITIMER_REAL, 0)
        return seconds, answer

    for rung in range(request["rung"], len(TOLERANCES) if fit else 0):
        print(json.dumps({"rung": rung}), file=replies, flush=True)
        first, answer = timed(TOLERANCES[rung])
        error = (instance.objective(answer) - request["optimum"]) / abs(request["optimum"])
        if error <= pending[0]:
            request["cap"] *= 2
            repeats = 0 if first > SLOW_SECONDS else min(max(2, int(REPEAT_SECONDS / first)), 300)
            seconds = min([first] + [timed(TOLERANCES[rung])[0] for _ in range(repeats)])
            request["cap"] /= 2
            while pending and error <= pending[0]:
                reply = {
                    "accuracy": pending.pop(0),
                    "seconds": seconds,
                    "tol": TOLERANCES[rung],
                    "error": error,
                }
                print(json.dumps(reply), file=replies, flush=True)
        if not pending:
            return


def main(solver: str) -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    warnings.simplefilter("ignore")
    warm = set()
    for line in sys.stdin:
        request = json.loads(line)
        task = Task(**request["task"])
        if task.loss not in warm:
            # On one thread, since OpenMP's threads do not survive a fork.
            warm.add(task.loss)
            for name in ("correlated-200x50", "text-200x100"):
                if fit := SOLVERS[solver](Instance(replace(task, name=name, share=0.5, threads=1))):
                    with one_thread():
                        fit(1e-3)
        if (child := os.fork()) == 0:
            try:
                climb(solver, task, request, replies)
            except Exception as error:
                print(f"{solver} failed on {task.label()}: {error!r}", file=sys.stderr)
            os._exit(0)
        capped = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGALRM
        print(json.dumps({"capped": capped}), file=replies, flush=True)


def one_thread() -> Any:
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


if __name__ == "__main__":
    main(sys.argv[1])

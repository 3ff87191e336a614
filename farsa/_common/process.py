"""What the host process decides: how many cores a job may use, and how arithmetic rounds."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache, partial, wraps
from math import ceil, inf
from pathlib import Path
from typing import ParamSpec, TypeVar

from .._kernels.cpu import restore_rounding, round_to_nearest
from .checks import whole_number
from .deadline import Deadline

Parameters = ParamSpec("Parameters")
Outcome = TypeVar("Outcome")
# In seconds. Ctrl-C does not end a wait on Windows, or if the system hands the signal to another thread.
LONGEST_WAIT = 0.1


def rounding_to_nearest(function: Callable[Parameters, Outcome]) -> Callable[Parameters, Outcome]:
    """Run `function` in the default rounding mode, and then give the caller's own back."""

    @wraps(function)
    def wrapper(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Outcome:
        mode = round_to_nearest()
        try:
            return function(*arguments, **keywords)
        finally:
            restore_rounding(mode)

    return wrapper


def thread_count(n_threads: int | None, work: float) -> int:
    """`n_threads`, or by default the cores that this process may use. Small work gets one."""
    if n_threads is not None:
        return min(whole_number("n_threads", n_threads, 1), 256)
    if work < 100_000:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Schedulers and joblib set this to keep nested libraries from crowding each other.
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    return ceil(min(cores, (limit.isdecimal() and int(limit)) or inf, cpu_quota()))


def in_threads(
    task: Callable[[int, int], Outcome], count: int, n_threads: int, deadline: Deadline
) -> list[Outcome]:
    """`task(number, threads)` for so many numbers, side by side. The last few share any spare threads.

    An error in one, or Ctrl-C, which reaches only the calling thread, cancels the `deadline` that they watch.
    """
    if n_threads == 1 or count == 1:
        return [task(number, n_threads) for number in range(count)]
    last = count % n_threads
    threads = [1] * (count - last) + [n_threads // (last or 1)] * last
    with ThreadPoolExecutor(n_threads) as pool:
        try:
            futures = [pool.submit(copy_context().run, partial(task, *pair)) for pair in enumerate(threads)]
            pending = set(futures)
            while pending:
                done, pending = wait(pending, LONGEST_WAIT, FIRST_EXCEPTION)
                for future in done:
                    future.result()
        except BaseException:
            deadline.cancel()
            pool.shutdown(cancel_futures=True)
            raise
    return [future.result() for future in futures]


@cache
def cpu_quota(root: str = "/") -> float:
    """The cores' worth of time that Linux's control groups allow this process, or inf."""
    least = inf
    for folder in control_groups(Path(root)):
        # Version 2 has the quota and its period in one file, and version 1 in two. No quota is "max" or -1.
        words = words_in(folder / "cpu.max") or [
            *words_in(folder / "cpu.cfs_quota_us"),
            *words_in(folder / "cpu.cfs_period_us"),
        ]
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            least = min(least, int(words[0]) / int(words[1]))
    return least


def control_groups(root: Path) -> Iterator[Path]:
    """The process's groups and all above them. A container may mount its own group as the top one."""
    for line in words_in(root / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            own = Path(group.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / folder for folder in (own, *own.parents))


def words_in(file: Path) -> list[str]:
    try:
        return file.read_text(errors="replace").split()
    except OSError:
        return []

"""Counting, printing and limiting the iterations."""

from collections.abc import Callable

import numpy as np

from .._common.result import Result, Status
from .._penalty.l1 import Penalty
from .iterate import Iterate

HEADER = " iter kind                    F   |beta|    |phi|     step  nonzeros"


class Monitor:
    """Watches one solve."""

    def __init__(
        self, max_iter: int, callback: Callable[[Result], object] | None = None, verbose: bool = False
    ) -> None:
        self.max_iter, self.callback, self.verbose = max_iter, callback, verbose
        self.nit = self.n_phi = 0
        self.stopped = False
        self.penalty: Penalty | None = None  # that of the F to report, while the point has another

    def interruption(self, point: Iterate) -> Status | None:
        """The reason not to take another iteration, if there is one."""
        if self.stopped:
            return Status.STOPPED
        if self.nit >= self.max_iter:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if point.deadline.has_passed() else None

    def record(self, point: Iterate, kind: str, step: float) -> None:
        self.nit += 1
        self.n_phi += kind == "phi"
        if self.verbose or self.callback is not None:
            self._report(point, kind, step)

    def _report(self, point: Iterate, kind: str, step: float) -> None:
        value = point.value
        if self.penalty is not None:
            value = point.smooth + self.penalty.value(point.working.expand(point.x))
        if self.verbose:
            if self.nit == 1:
                print(HEADER)
            print(
                f"{self.nit:5d} {kind:>4} {value:20.13e} {point.beta:8.1e} {point.phi:8.1e} "
                f"{step:8.2g} {np.count_nonzero(point.x):9d}",
                flush=True,
            )
        if self.callback is not None:
            state = Result(x=point.solution(), fun=value, nit=self.nit, kind=kind)
            state.update(beta=point.beta, phi=point.phi)
            try:
                self.callback(state)
            except StopIteration:
                self.stopped = True

"""The moment after which a job does no more than it must."""

from math import inf
from time import monotonic
from typing import Any

from .checks import nonnegative


class Deadline:
    """Solves in several threads may share one."""

    def __init__(self, seconds: float = inf) -> None:
        self.end = monotonic() + seconds

    @classmethod
    def of(cls, max_time: Any) -> "Deadline":
        """From the argument `max_time`. Our own front ends may pass a deadline that they keep hold of."""
        if isinstance(max_time, Deadline):
            return max_time
        return cls() if max_time is None else cls(nonnegative("max_time", max_time))

    def has_passed(self) -> bool:
        return monotonic() >= self.end

    def cancel(self) -> None:
        self.end = -inf

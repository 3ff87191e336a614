"""Solves on the same columns: each runs Algorithm 1 until it needs all slopes, and eight share that pass."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from .._common.options import Options
from .._common.result import Result
from .._kernels.panel import LANES
from .default import DefaultVariant, Paused
from .driver import farsa
from .iterate import Iterate
from .monitor import Monitor
from .solve import conclude


class Turn(NamedTuple):
    """A solve that has its start. The `label` is the caller's."""

    label: Any
    point: Iterate
    variant: DefaultVariant
    monitor: Monitor


def in_turns(turns: Iterator[Turn], count: int, options: Options) -> Iterator[tuple[Any, Result]]:
    """The labels of so many turns with their results, as they end.

    A solve begins only when a lane is free. But the last few join the queue, or they would have passes alone.
    """
    ready: list[Turn] = []
    waiting: list[Turn] = []
    while ready or waiting or count:
        if ready:
            turn = ready.pop()
        elif count and min(len(waiting), count) < LANES:
            turn, count = next(turns), count - 1
        else:
            ready, waiting = waiting[:LANES], waiting[LANES:]
            if len(ready) > 1:
                evaluators, states = zip(*((t.point.evaluator, t.point.state) for t in ready), strict=True)
                evaluators[0].share_pass(evaluators, states)
            continue
        label, point, variant, monitor = turn
        variant.supplied, variant.pauses = point.state if variant.pauses else None, True
        try:
            status = farsa(point, variant, options, monitor)
        except Paused:
            waiting.append(turn)
        else:
            variant.pauses = False
            yield label, conclude(point, status, variant.finish(point), monitor)

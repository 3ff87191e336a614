"""Solves on the same columns: each runs Algorithm 1 until it needs all slopes, and eight share that pass."""

from collections.abc import Iterator
from itertools import islice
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


def in_turns(turns: Iterator[Turn], options: Options) -> Iterator[tuple[Any, Result]]:
    """The labels with their results, as they end. A solve begins only when a lane is free."""
    ready: list[Turn] = []
    waiting: list[Turn] = []
    while (turn := ready.pop() if ready else next(islice(turns, LANES - len(waiting)), None)) or waiting:
        if turn is None:
            ready, waiting = waiting, []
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

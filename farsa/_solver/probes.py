"""A last look at a user's function: a convex f lies above its tangents, so a dip below one is a fault."""

from collections.abc import Iterator

import numpy as np

from .._common.checks import Vector
from .iterate import Iterate


def probes(point: Iterate, *, thoroughly: bool) -> Iterator[tuple[Vector, Vector, float]]:
    """For `Evaluator.fault`: along x, and if `thoroughly` in other directions and lengths."""
    problem, directions = point.subproblem(orthant=False), [point.x]
    if thoroughly:
        steepest, squared_norm = problem.steepest()
        directions.append(point.x * np.random.default_rng(0).standard_normal(problem.size))
        directions.append(steepest * (max(point.size(), point.reference) / (squared_norm or 1)))
    size = max(abs(point.smooth), point.excess) + 3e-6 * point.reference
    for d in directions:
        for length in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5) if thoroughly else (1e-3,):
            yield problem.project(d, length)[0], problem.project(d, -length)[0], size

"""A last look at a user's function: a convex f lies above its tangents, so a dip below one is a fault."""

import numpy as np

from .._common.result import Status
from .._kernels.operators import dot
from .._protocol import DIP, Audit
from .iterate import Iterate


def diagnose(point: Iterate, audit: Audit, *, thoroughly: bool) -> Status | None:
    """Probe f on both sides of x: along x, and if `thoroughly` in other directions and lengths."""
    model, directions = point.model(orthant=False), [point.x]
    if thoroughly:
        steepest, squared_norm = model.steepest()
        directions.append(point.x * np.random.default_rng(0).standard_normal(model.size))
        directions.append(steepest * (max(point.size(), point.reference) / (squared_norm or 1)))
    for d in directions:
        for length in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5) if thoroughly else (1e-3,):
            ends = [model.project(d, step)[0] for step in (length, -length)]
            rises = [
                point.evaluator.evaluate(y) - point.smooth - dot(y - point.x, point.gradient) for y in ends
            ]
            noise = DIP * max(abs(point.smooth), point.excess) + 1e-12 * point.reference
            if min(rises) < -noise and -min(rises) > audit.noise_between(*map(point.evaluator.expand, ends)):
                return Status.NOT_CONVEX if max(rises) < 0 else Status.WRONG_GRADIENT
    return point.evaluator.fault

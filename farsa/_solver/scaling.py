"""When to have a guess of scale measured. That takes about twenty gradients, and most solves do without."""

import numpy as np

from .._common.checks import Vector
from .._tuning import GUESSED_STEPS, MISJUDGED, MOST_STEPS, ROUGH_TOL
from .iterate import Iterate
from .newton import Newton


class ScaleWatch:
    def __init__(self, point: Iterate, newton: Newton) -> None:
        self.point, self.newton = point, newton
        self.contradicted = self.stuck = False  # Each is a reason only once.

    def observe(self, change: Vector) -> None:
        """With true scales, each entry of `change` over its scale is a cosine, times a common factor."""
        point, steps = self.point, self.newton.hessians
        cosines = (abs(change) / point.working.penalty.scale)[point.gradient != 0]
        news = not self.contradicted and len(cosines) > 1 and cosines.max() > MISJUDGED * np.median(cosines)
        is_operator = point.evaluator.floor.attainable is not None
        if steps == 2 * MOST_STEPS or (steps == 2 * GUESSED_STEPS and is_operator):
            point.evaluator.improve_hessians()
        slow = steps == GUESSED_STEPS and (
            point.evaluator.learn is None or point.relative_measure > ROUGH_TOL
        )
        if news or slow or steps == 2 * MOST_STEPS:
            self.contradicted |= bool(news)
            self.newton.expire()
            self._measure()

    def try_harder(self) -> bool:
        """Tells whether there was anything left to try."""
        first, self.stuck = not self.stuck, True
        if first:
            self._measure()
        return first

    def _measure(self) -> None:
        point, index = self.point, self.point.working.index
        assert point.evaluator.measure_scale is not None
        point.refocus(None)
        point.evaluator.measure_scale(point.working.penalty.probe_sides(point.x), point.size())
        point.refocus(index)

"""When to have a guess of scale measured. That takes about twenty gradients, and most solves do without."""

import numpy as np

from .._common.checks import Vector
from .iterate import Iterate
from .newton import Newton

# A guess is measured when a step shows it to be off by this factor, and after so many Hessians.
MISJUDGED, SLOW_STEPS = 1e4, 64
# Slow steps are no reason if the relative measure is already below this.
NEARLY_DONE = 1e-4
# After so many, a quasi-Newton matrix gives way to a true Hessian, and the scale is measured again.
# The second is for an operator, whose products are exact.
QUASI_NEWTON_STEPS, OPERATOR_STEPS = 400, 128


class ScaleWatch:
    def __init__(self, point: Iterate, newton: Newton) -> None:
        self.point, self.newton = point, newton
        self.contradicted = self.stuck = False  # Each is a reason only once.

    def observe(self, change: Vector) -> None:
        """With true scales, each entry of `change` over its scale is a cosine, times a common factor."""
        point, steps = self.point, self.newton.hessians
        cosines = (abs(change) / point.working.penalty.scale)[point.gradient != 0]
        news = not self.contradicted and len(cosines) > 1 and cosines.max() > MISJUDGED * np.median(cosines)
        if steps == QUASI_NEWTON_STEPS or (
            steps == OPERATOR_STEPS and point.evaluator.floor.attainable is not None
        ):
            point.evaluator.improve_hessians()
        slow = steps == SLOW_STEPS and (point.evaluator.learn is None or point.relative_measure > NEARLY_DONE)
        if news or slow or steps == QUASI_NEWTON_STEPS:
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

"""How far a Newton step goes: its damping and its over-relaxation."""

from .iterate import Iterate

# The Hessian is damped by r * measure^2 / |F|, so that no step promises more than |F| / r. This is the range
# of the regularization r, which grows after a step that had to be shortened.
LEAST_REGULARIZATION, MOST_REGULARIZATION = 1e-10, 1e2
# Steps are over-relaxed only while they gain more than this share of |F|.
FAR = 0.05


class StepControl:
    def __init__(self, relaxation: float) -> None:
        self.regularization, self.relaxation = (
            LEAST_REGULARIZATION,
            relaxation,
        )  # H_k is divided by the latter.

    def observe(self, point: Iterate, step: float, gain: float, shortfall: float) -> None:
        """The relaxation follows the `shortfall`: the share of the step's first slope left at its end."""
        far = gain > FAR * point.excess and shortfall > 0.01
        wanted = self.relaxation * step * (1 + shortfall) if far else 1.0
        self.relaxation = 1.0 if wanted <= 1 else min(wanted, point.evaluator.limits.relaxation)
        if step < 0.5:
            self.regularization = min(self.regularization / max(step, 1e-3) ** 2, MOST_REGULARIZATION)
        elif self.regularization > LEAST_REGULARIZATION:
            self.regularization /= 10

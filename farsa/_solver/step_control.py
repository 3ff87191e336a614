"""How far a Newton step may go: its damping, its over-relaxation and its trust region."""

from .._kernels.model import Model
from .iterate import Iterate

# The Hessian is damped by r * measure^2 / |F|, so that no step promises more than |F| / r. This is the range
# of the regularization r. After a step that had to be shortened, it grows from at least the middle value.
LEAST_REGULARIZATION, WARY_REGULARIZATION, MOST_REGULARIZATION = 1e-10, 1e-6, 1e2
# Steps are over-relaxed only while they gain more than this share of |F|.
FAR = 0.05
# The evaluator's radii widen by this factor with each whole step in a row.
TRUST_GROWTH = 1.5


class StepControl:
    def __init__(self, relaxation: float) -> None:
        self.regularization = LEAST_REGULARIZATION
        self.relaxation = relaxation  # The Hessian is divided by this.
        self.trust = 1.0  # the multiple of the evaluator's radii that a step may take

    def adjusted(self, point: Iterate, model: Model) -> Model:
        if (radii := point.evaluator.limits.radii) is not None:
            return model.adjusted(self.relaxation, self.trust * radii)
        return model if self.relaxation == 1 else model.adjusted(self.relaxation, None)

    def observe(self, point: Iterate, step: float, gain: float, shortfall: float) -> None:
        """The relaxation follows the `shortfall`: the share of the step's first slope left at its end."""
        if gain > FAR * point.excess and shortfall > 0.01:
            wanted = self.relaxation * step * (1 + shortfall)
            self.relaxation = min(max(wanted, 1.0), point.evaluator.limits.relaxation)
        else:
            self.relaxation = 1.0
        self.trust = TRUST_GROWTH * self.trust if step == 1 and self.trust < 1e100 else 1.0
        if step < 0.5:
            grown = max(self.regularization, WARY_REGULARIZATION) / max(step, 1e-3) ** 2
            self.regularization = min(grown, MOST_REGULARIZATION)
        elif self.regularization > LEAST_REGULARIZATION:
            self.regularization /= 10

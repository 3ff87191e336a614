"""The method in use, and when to take a new Hessian or a better one."""

from math import inf, nan

from ..._common.checks import Vector
from ..._kernels.subproblem import Subproblem
from ..iterate import Iterate
from .choice import choose
from .method import Experience, Method

# Keeps H_k positive definite (Remark 3.2), at the level of rounding error.
LEAST_DAMPING = 1e-14
# A loss that only tends to its floor loses its curvature on the way. Below this excess, so does the damping.
FADED = 1e-6
# A method that the user chose gives way to our own choice after so many Hessians.
HOPELESS_STEPS = 200
# Past this condition number, neither sweeps nor float32 are of use.
ILL_CONDITIONED = 1e7


class Curvature:
    """Solves the model of each iteration at `point`. `choice` is that of `Options.subproblem`."""

    def __init__(self, point: Iterate, choice: str) -> None:
        self.point, self.experience = point, Experience(None if choice == "auto" else choice)
        if point.evaluator.conditioning.condition > ILL_CONDITIONED:
            self.experience.refine()
        self.method: Method | None = None
        self.reusable = True  # False has the next step take a new Hessian
        self.hessians = 0  # since this penalty was taken up
        self.decrease = self.measure = inf  # what the last step predicted, and where it started

    def restart(self) -> None:
        """Forget the last step's progress: the penalty has changed."""
        self.decrease, self.measure, self.hessians = inf, inf, 0
        if (method := self.lasting()) and self.point.penalty.ridge(0.0).any():
            method.reset(self.point.penalty.ridge(LEAST_DAMPING))

    def lasting(self) -> Method | None:
        """The last method, if it can still be used."""
        method = self.method
        return method if method and method.lasts and method.candidates is self.point.candidates else None

    def solve(self, model: Subproblem, regularization: float) -> Vector:
        """A step for `model`. A new Hessian is damped by `regularization` times the relative measure."""
        method = self.lasting()
        if not (method and self.reusable) or (d := method.solve_again(model, self.decrease)) is None:
            del method  # Its matrices go before the next are made.
            d = self._renew(regularization).solve(model)
        self.decrease, self.measure = -model.slope(d), self.point.measure
        return d

    def _renew(self, regularization: float) -> Method:
        point, experience, least = self.point, self.experience, LEAST_DAMPING
        if point.excess < FADED and point.evaluator.floor.attainable is False:
            least *= point.excess / FADED
        self.hessians += 1
        if self.hessians > HOPELESS_STEPS:
            experience.forced = None
        self.method, self.reusable = None, True
        self.method = choose(point, regularization * point.relative_measure() + least, experience)
        return self.method

    def for_proofs(self) -> Method:
        """A method whose matrix agrees with its Hessian's minorants."""
        if method := self.lasting():
            method.reset()
        return method or self._renew(0.0)

    def renewed(self) -> Method:
        """A method with a new Hessian, for a proof. It does not count as a step's."""
        self.hessians -= 1
        return self._renew(0.0)

    def curvature(self, v: Vector) -> float:
        """v' H_k v, for the last step's matrix."""
        return self.method.curvature(v) if self.method else nan

    def forecast(self) -> float:
        """The decrease in F that the next step will bring."""
        if self.measure == inf or not self.method or self.method.candidates is not self.point.candidates:
            return inf
        return self.method.forecast(self.decrease, self.measure)

    def promises_gap(self, gap: float, aim: float) -> bool:
        """Whether the method's proof will reach this gap, which is the share `aim` of F."""
        method = self.method
        return method is not None and aim <= method.loosest_aim and self.forecast() * method.gap_ratio < gap

    def expire(self) -> None:
        """Use the present Hessian for no further step, and for no proof."""
        if self.method:
            self.method.lasts = False

    def try_harder(self) -> bool:
        """Turn to a better Hessian or a surer method. Tells whether there is one."""
        method, experience, estimated = self.method, self.experience, False
        self.expire()
        if method and not method.exact:
            estimated, method.exact, experience.effort = True, True, experience.effort + 2
        if self.point.evaluator.improve_hessians():
            return True
        if experience.forced or experience.products == inf or (method and not method.iterative):
            return estimated
        experience.sweeps = experience.products = inf
        return True

"""The tracking of a path, in lanes for its next values of lam. Algorithm 1 gets the points that this misses.

Each round evaluates f in all lanes in one pass, and proves what it can. The lanes that are left take Newton's
step, and predictions for new values take the others' places. docs/algorithm.md has the method and its proof.
"""

from contextlib import suppress
from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple, cast

import numpy as np

from .._common.checks import Index, Vector
from .._common.deadline import Deadline
from .._kernels.lanes import LaneSolver
from .._kernels.panel import LANES
from .._kernels.standard import Standard
from .._penalty.l1 import Penalty
from .._protocol import Evaluator, State
from .._tuning import (
    DOUBLE_ERROR,
    FEW_STEPS,
    GROUP_ADMISSION,
    L1_ADMISSION,
    LANE_SWEEPS,
    LANES_ADMITTED,
    LEAST_FREE_CURVATURE,
    LEAST_LANES,
    MOST_KEPT,
    OVERHEAD,
    SLOW_RATE,
    SLOW_STEPS,
    SPAN,
)
from .choice import DENSE, PRODUCTS, SWEEPS, Experience, Load, dense_cost
from .curvature import Curvature
from .solutions import Solutions
from .working_set import WorkingSet


class Lost(Exception):
    """The first lane needs Algorithm 1."""


@dataclass(slots=True)
class Lane:
    place: int  # among the path's values of lam
    steps: int = 0
    curvature: float = inf  # d'Hd of its last step
    rate: float = 0.0  # and that over the one before


class Proof(NamedTuple):
    """As in `LaneSolver`."""

    value: float
    gap: float
    rounding: float
    curvature: float


class Tracker:
    """`penalty` is that of lam = 1. `points` has a column for each of the `lanes`, on the working set."""

    lanes: list[Lane]
    lams: Vector
    points: Vector
    solver: LaneSolver | None

    def __init__(
        self,
        evaluator: Evaluator,
        penalty: Penalty,
        standard: Standard,
        solutions: Solutions,
        deadline: Deadline,
    ) -> None:
        self.evaluator, self.standard, self.solutions = evaluator, standard, solutions
        self.deadline = deadline
        self.working, self.origin = WorkingSet(evaluator, penalty), cast(Vector, evaluator.origin)
        self.is_quadratic = evaluator.curvature_rate == 0
        self.round_cost = evaluator.lane_cost + 2.5 * OVERHEAD
        kept = 0.3 if self.is_quadratic else 1  # Such a matrix and its factor only grow.
        load = Load(2 * LANES, kept, kept if penalty.l2_rates is None else 6)
        self.curvature = Curvature(self.working, deadline, Experience(sweeps=LANE_SWEEPS, effort=inf), load)
        self.whole_cost = dense_cost(evaluator.hessian(self.origin, None), penalty, inf, Load(LANES, 1, 0))
        self.magnitudes = cast(Vector, evaluator.magnitudes)
        self.score_magnitudes = penalty.score_bounds(self.magnitudes)
        self.near, self.far, self.ahead = L1_ADMISSION if penalty.is_separable else GROUP_ADMISSION
        self.matrix_error, self.width = 2 * DOUBLE_ERROR * evaluator.cancellation, LANES

    def follow(self) -> None:
        """From the nearest solution on, for as long as the points come out proven."""
        self._start()
        with suppress(Lost):
            while self.lanes and not self.deadline.has_passed():
                values, gradients = self._admit(*self._evaluate())
                solver = self._solver()
                steps, proofs = solver.steps(self.points, values, gradients, self.lams)
                left = self._prove(steps, list(map(Proof._make, proofs.tolist())))
                self._refill(solver, gradients, steps, left)
                del solver  # Its matrices go before the next are made.
        self.solver = self.curvature.minimizer = None

    def is_worth_starting(self) -> bool:
        self.width = LANES
        return len(self._next_places()) >= LEAST_LANES

    def trace(self) -> None:
        """A quadratic f is its own model. With its whole Hessian, no point needs another pass."""
        places, evaluator, curvature = self.solutions.pending, self.evaluator, self.curvature
        if (
            not self.is_quadratic
            or len(places) < LEAST_LANES
            or self.whole_cost > len(places) * self.round_cost
        ):
            return
        self.lanes, self.points, self.solver, self.slowness = [], self.origin[:, None], None, 0
        curvature.experience.forced = DENSE
        with suppress(Lost):
            value, state = evaluator.evaluate(self.origin)
            lams, gradient = self.solutions.lams[places], evaluator.gradient(state, None)
            rows, proofs = self._solver().trace(self.origin, value, gradient, lams)
            if proven := [k for k, p in enumerate(proofs.tolist()) if self._accepts(p[1], p[0], p[2])]:
                nits = rows[proven][:, self.working.penalty.lam > 0].any(axis=1)
                values, gaps = proofs[proven, :2].T
                self.solutions.add([places[k] for k in proven], None, rows[proven], values, gaps, nits)
        self.solver = curvature.minimizer = curvature.experience.forced = None

    def _next_places(self) -> list[int]:
        places, lams = self.solutions.pending[: self.width], self.solutions.lams
        return [place for place in places if lams[place] > SPAN * lams[places[0]]]

    def _start(self) -> None:
        x, self.lanes = self.solutions.nearest(self.origin), list(map(Lane, self._next_places()))
        self.working.focus(self.working.support(x))
        self.points = self.working.restrict(x)[:, None].repeat(LANES, axis=1)
        self.solver, self.age, self.slowness, self.is_first = None, 0, 0, True
        if self._takes_all():
            self._refocus(None)

    def _matrix_cost(self) -> float:
        return self.evaluator.hessian(self.points[:, 0], None).matrix_cost(inf)

    def _takes_all(self) -> bool:
        """Once all coordinates cost little more, they spare the search for those that enter."""
        is_all = self.working.penalty.size == len(self.origin)
        return is_all or (
            self.whole_cost < inf and self.whole_cost < 2 * (self._matrix_cost() + self.round_cost)
        )

    def _refocus(self, index: Index | None) -> None:
        old, new = cast(Index, self.working.index), np.arange(len(self.origin)) if index is None else index
        places = old.searchsorted(new)
        places[np.append(old, -1)[places] != new] = -1
        self.points = np.append(self.points, np.zeros((1, LANES)), axis=0).take(places, axis=0)
        self.working.focus(index)
        self.solver = None
        if index is not None and self._takes_all():
            self.curvature.minimizer = None
            return self._refocus(None)
        return self.curvature.follow(places)

    def _evaluate(self) -> tuple[Vector, State]:
        """A Hessian that is due goes first. It serves for as many rounds as it costs."""
        self.lams, self.age = self.solutions.lams[[lane.place for lane in self.lanes]], self.age + 1
        if not self.is_quadratic and (
            self.slowness
            or self.working.penalty.size > MOST_KEPT
            or (self.age > 1 and self.age * self.round_cost >= self._matrix_cost())
        ):
            self.solver = self.curvature.minimizer = None
        values, state = self.evaluator.evaluate(self.points)
        if self.lanes[0].steps >= FEW_STEPS or not abs(sum(values.tolist()[: len(self.lanes)])) < inf:
            raise Lost
        return values, state

    def _admit(self, values: Vector, state: State) -> tuple[Vector, Vector]:
        """Change the working set as the slopes ask. Returns the values, and the gradients on it."""
        working, penalty, read, self.clearance = self.working, self.working.full_penalty, None, inf
        if working.index is None and not self.is_first:
            return values, self.evaluator.gradient(state, None)
        if (scores := self.evaluator.slope_bounds(state, self.lams)) is not None:
            in_doubt = ~((scores := penalty.score_bounds(scores)) <= self.near * penalty.lam)
            in_doubt[working.index] = True
            read = np.flatnonzero(in_doubt)
        gradients = self.evaluator.gradient(state, read)
        scores = penalty.scores(gradients, self.lams, 0 if self.is_first else self.ahead, read, scores)
        if self.is_first and SPAN * penalty.dual_norm(scores) * self.lams[-1] > self.lams[0]:
            raise Lost  # The start is the solution for a much larger lam.
        if working.index is None:
            return values, gradients
        found = working.survey(scores, self.near, self.score_magnitudes)
        if len(found.near):
            used = np.einsum("jk->j", abs(self.points))
            if self.curvature.minimizer and not self.is_quadratic:  # Proofs measure the way from its point.
                used += abs(self.curvature.x)
            most = max(LANES_ADMITTED, working.penalty.size) + int(np.count_nonzero(used == 0))
            if (
                index := working.choose(found, working.penalty.support(used), self.far, most, most)[0]
            ) is not None:
                self._refocus(index)
            if working.index is None:
                return values, self.evaluator.gradient(state, None)
            found = working.survey(scores, inf, self.score_magnitudes)
        self.clearance = found.clearance
        return values, gradients.take(
            working.index if read is None else read.searchsorted(working.index), axis=0
        )

    def _solver(self) -> LaneSolver:
        """The last lane's Hessian suits the next ones too. Slow convergence moves it towards the first."""
        if self.solver is not None:
            return self.solver
        curvature, penalty = self.curvature, self.working.penalty
        if (minimizer := curvature.minimizer) is None:
            lane, self.age = max(len(self.lanes) - 1, 0) // 2**self.slowness, 0
            matrix = curvature.take(self.points[:, lane].copy(), None)
            if curvature.method == PRODUCTS:
                raise Lost
            minimizer = curvature.use(matrix)
        magnitudes, floor = self.working.restrict(self.magnitudes), self.evaluator.floor.value
        solver = LaneSolver(
            minimizer, penalty, magnitudes, self.standard, floor, self.matrix_error, self.is_quadratic
        )
        if len(solver.free_block) > 1 and not is_well_conditioned(solver.free_block):
            raise Lost
        self.solver, self.work = solver, minimizer.work
        return solver

    def _accepts(self, gap: float, value: float, rounding: float) -> bool:
        return self.standard.accepts(gap, value, abs(value - self.evaluator.floor.value), rounding)

    def _prove(self, steps: Vector, proofs: list[Proof]) -> list[int]:
        """Hand over the lanes whose proofs hold, and return the others' numbers."""
        # No deficit is below half the step's curvature, which often spares the pass that bounds it.
        gaps = {k: p.gap + p.curvature / 2 for k, p in enumerate(proofs) if self.clearance >= 0}
        gaps = {k: gap for k, gap in gaps.items() if self._accepts(gap, proofs[k].value, proofs[k].rounding)}
        if moved := [k for k in gaps if proofs[k].curvature]:
            drifts = self.points.take(moved, axis=1) - self.curvature.x[:, None]
            ratios, peak = self.curvature.hessian.deficit_ratios(drifts, steps.take(moved, axis=1))
            for k, ratio in zip(moved, ratios, strict=True):
                value, gap, rounding, curvature = proofs[k]
                gaps[k] = gap + ratio * curvature
                # By Cauchy and Schwarz, a step changes a slope by at most the root of d'Hd and of H[j, j].
                if not (
                    sqrt(peak * curvature) <= self.clearance * self.lams[k]
                    and self._accepts(gaps[k], value, rounding)
                ):
                    del gaps[k]
        if done := list(gaps):
            places, nits = [self.lanes[k].place for k in done], [self.lanes[k].steps for k in done]
            rows, values = self.points.take(done, axis=1).T, [proofs[k].value for k in done]
            self.solutions.add(places, self.working.index, rows, values, list(gaps.values()), nits)
        for lane, proof in zip(self.lanes, proofs, strict=True):
            lane.rate, lane.curvature = proof.curvature / (lane.curvature or inf), proof.curvature
            lane.steps += 1
        return [k for k in range(len(proofs)) if k not in gaps]

    def _refill(self, solver: LaneSolver, gradients: Vector, steps: Vector, left: list[int]) -> None:
        """The lanes that are `left` take their steps, up to the first that is too far from the Hessian."""
        lanes = [self.lanes[k] for k in left]
        if self.slowness and left[:1] == [0] and lanes[0].rate > 1:
            raise Lost  # Newton's steps grow even on a new Hessian, and need a line search.
        is_slow = any(lane.rate > SLOW_RATE for lane in lanes)
        self.slowness = is_slow + max(lanes[0].steps - SLOW_STEPS, 0) if lanes else 0
        lost = [k for k, lane in enumerate(lanes) if not (lane.rate <= 1 or self.is_quadratic)]
        self.width = max(lost[0], LEAST_LANES) if lost else min(self.width + 2, LANES)
        left = left[: max(lost[0], LEAST_LANES - 1)] if lost else left
        new = self._next_places()[len(left) :]
        nodes = 1 if self.is_first or self.is_quadratic else 3  # of the polynomial that extrapolates
        self.points = solver.advance(
            self.points, gradients, self.lams, steps, left, self.solutions.lams[new], nodes
        )
        self.lanes, self.is_first = lanes[: len(left)] + [Lane(place, 1) for place in new], False
        if self.curvature.method == SWEEPS and (minimizer := self.curvature.minimizer):
            self.curvature.note((minimizer.work - self.work) / self.curvature.load.solves)
            self.work = minimizer.work
            if minimizer.ran_out:
                self.solver = self.curvature.minimizer = None


def is_well_conditioned(matrix: Vector) -> bool:
    if not (matrix.diagonal().min() > 0 and np.isfinite(matrix).all()):
        return False
    roots = np.sqrt(matrix.diagonal())
    return bool(np.linalg.eigvalsh(matrix / roots / roots[:, None])[0] > LEAST_FREE_CURVATURE)

"""The next points of a path, which share a pass and a Hessian. `tracking` has their schedule."""

from dataclasses import dataclass
from math import inf, log, sqrt
from typing import Any, cast

import numpy as np

from .._common.checks import ROUNDOFF, Index, Vector
from .._common.deadline import Deadline
from .._kernels.lanes import CURVATURE, VALUE, LaneSolver
from .._kernels.panel import LANES
from .._kernels.selection import clearance
from .._kernels.slack_set import SlackSet
from .._kernels.standard import Standard
from .._penalty.l1 import Penalty
from .._protocol import State
from .._tuning import (
    DOUBLE_ERROR,
    FEW_COORDINATES,
    FEW_STEPS,
    FORECASTS,
    GROUP_ADMISSION,
    KEPT_SHARE,
    L1_ADMISSION,
    LANE_SWEEPS,
    LEAST_LANES,
    LOOSE_RATIO,
    OVERHEAD,
    SINGLE_ERROR,
    SLOW_RATE,
    SLOW_STEPS,
    SPAN,
)
from .choice import DENSE, PRODUCTS, SWEEPS, Experience, Load, choose, dense_cost, solve_cost
from .curvature import Curvature, moved, places_in
from .solutions import Solutions
from .solve import DEFAULT_TOL
from .working_set import Survey, WorkingSet


class Lost(Exception):
    """The first lane needs Algorithm 1."""


@dataclass(slots=True)
class Lane:
    place: int  # among the path's values of lam
    steps: int = 0
    curvature: float = inf  # d'Hd of its last step
    rate: float = 0.0  # and that over the one before

    def record(self, curvature: float, negligible: float) -> None:
        self.rate = 0 if curvature < negligible else curvature / (self.curvature or inf)
        self.steps, self.curvature = self.steps + 1, curvature


class Lanes:
    """`penalty` is that of lam = 1. `points` has a column for each `open` lane, on the working set."""

    open: list[Lane]
    lams: Vector
    points: Vector

    def __init__(
        self, evaluator: Any, penalty: Penalty, standard: Standard, solutions: Solutions, deadline: Deadline
    ) -> None:
        self.evaluator, self.standard, self.solutions = evaluator, standard, solutions
        self.working, self.origin = WorkingSet(evaluator, penalty), evaluator.origin
        self.is_quadratic, self.has_kinks = evaluator.curvature_rate == 0, evaluator.has_kinks
        kept = KEPT_SHARE / (1 + self.is_quadratic)  # Such a matrix and its factor only grow.
        load = Load(2 * LANES, kept, kept if penalty.l2_rates is None else 6, in_lanes=True)
        # Sweeps pay for each digit beyond the usual, and again in its proof.
        digits = max(log(standard.aim or ROUNDOFF) / log(DEFAULT_TOL), 1)
        experience = Experience(sweeps=2 * LANE_SWEEPS * digits**2, effort=inf)
        self.curvature = Curvature(self.working, deadline, experience, load)
        self.round_cost = evaluator.lane_cost + 2.5 * OVERHEAD
        self.whole_cost = dense_cost(
            evaluator.hessian(self.origin, None), penalty, experience, Load(LANES, 1, 0)
        )
        self.score_magnitudes = penalty.score_bounds(evaluator.magnitudes)
        self.near, self.far = L1_ADMISSION if penalty.is_separable else GROUP_ADMISSION
        self.open, self.points, self.width, self.slowness = [], self.origin[:, None], LANES, 0
        self.drop_hessian()

    def pays_whole(self, count: int) -> bool:
        """Whether so many points are found sooner on the dense Hessian of all coordinates."""
        penalty, hessian = self.working.penalty, self.evaluator.hessian(self.origin, None)
        load = Load(2 * count, 1, 1 if penalty.l2_rates is None else count, in_lanes=True)
        is_affordable = self.whole_cost <= count * self.round_cost
        return is_affordable and choose(hessian, penalty, self.curvature.experience, load)[0] == DENSE

    def needs_most(self, gradient: Vector, lams: Vector) -> bool:
        """Whether that holds if only the coordinates whose slopes at the origin pass a lam will enter."""
        if (excess := self.whole_cost - len(lams) / LANES * self.round_cost) <= 0:
            return True
        penalty = self.working.penalty
        share = np.count_nonzero(penalty.scores(gradient) >= penalty.times(lams[-1]).lam) / penalty.size
        return excess < 2 * share**2 * self.whole_cost

    def drop_hessian(self) -> None:
        self._solver: LaneSolver | None = None
        self.curvature.minimizer, self.is_stale = None, False

    def next_places(self) -> list[int]:
        places, lams = self.solutions.pending[: self.width], self.solutions.lams
        values = lams.take(places).tolist()
        return [place for place, lam in zip(places, values, strict=True) if lam > SPAN * values[0]]

    def start(self) -> None:
        """All begin at the nearest solution."""
        x, self.open = self.solutions.nearest(self.origin), list(map(Lane, self.next_places()))
        self.working.focus(self.working.support(x))
        self.points = self.working.restrict(x)[:, None].repeat(LANES, axis=1)
        self.age, self.slowness, self.idle, self.is_first = 0, 0, 0, True
        if self._takes_all():
            self._refocus(None)

    @property
    def _sweeps(self) -> bool:
        return self.curvature.method == SWEEPS

    def _matrix_cost(self) -> float:
        return self.evaluator.hessian(self.points[:, 0], None).matrix_cost(inf)

    def _takes_all(self) -> bool:
        """Once all coordinates cost little more, they spare the search for those that enter."""
        if self.working.penalty.size == len(self.origin):
            return True
        if self.is_quadratic and self._sweeps:  # Their copy then serves to the end.
            n_outside = len(self.origin) - self.working.penalty.size
            return bool(3 * n_outside < np.count_nonzero(self.points[:, 0]))
        return self.whole_cost < inf and self.whole_cost < 2 * (self._matrix_cost() + self.round_cost)

    def _refocus(self, index: Index | None) -> None:
        old, new = cast(Index, self.working.index), np.arange(len(self.origin)) if index is None else index
        self.points = moved(self.points, places := places_in(old, new))
        self.working.focus(index)
        self._solver = None
        if index is not None and self._takes_all():
            self.drop_hessian()
            return self._refocus(None)
        return self.curvature.follow(places)

    def evaluate(self) -> tuple[Vector, State]:
        """A Hessian that is due goes first. A matrix serves for about as many rounds as it costs."""
        self.lams, self.age = self.solutions.lams[[lane.place for lane in self.open]], self.age + 1
        if not self.is_quadratic:
            size, spent = self.working.penalty.size, self.age * self.round_cost
            spent += self.age * LANES / 3 * solve_cost(self.working.penalty, size)  # Some lanes need no step.
            if self.slowness or self._sweeps or (self.age > 1 and spent >= self._matrix_cost()):
                self.drop_hessian()
        values, state = self.evaluator.evaluate(self.points)
        if self.idle >= FEW_STEPS or not abs(sum(values.tolist()[: len(self.open)])) < inf:
            raise Lost
        return values, state

    def admit(self, state: State) -> Vector:
        """Change the working set as the slopes ask. Returns the gradients on it."""
        working, penalty, read = self.working, self.working.full_penalty, None
        if working.index is None and not self.is_first:
            return self.evaluator.gradient(state, None)
        if (scores := self.evaluator.slope_bounds(state, self.lams)) is not None:
            in_doubt = ~((scores := penalty.score_bounds(scores)) <= self.near * penalty.lam)
            in_doubt[working.index] = True
            read = penalty.completed(np.flatnonzero(in_doubt))
        gradients = self.evaluator.gradient(state, read)
        ahead = 0 if self.is_first else FORECASTS[self._sweeps or not penalty.is_separable]
        scores = penalty.scores(gradients, self.lams, ahead, read, scores)
        if self.is_first and SPAN * self._entry_lam(scores) > self.lams[0]:
            raise Lost  # The start is the solution for a much larger lam.
        if working.index is None:
            return gradients
        if len((found := working.survey(scores, self.near)).near):
            self._grow(found)
            if working.index is None:
                return self.evaluator.gradient(state, None)
        self.scores = scores
        return gradients.take(working.index if read is None else read.searchsorted(working.index), axis=0)

    def _entry_lam(self, scores: Vector) -> float:
        """At which the first zero enters, by the lanes' first `scores`."""
        is_zero = self.working.expand(self.points[:, 0]) == 0
        return self.working.full_penalty.dual_norm(scores * is_zero) * self.lams[-1]

    def _grow(self, found: Survey) -> None:
        used, penalty = np.einsum("jk->j", abs(self.points)), self.working.penalty
        if self.curvature.minimizer and not self.is_quadratic:  # Proofs measure the way from its point.
            used += abs(self.curvature.x).sum(axis=1) if self.has_kinks else abs(self.curvature.x)
        most = max(FEW_COORDINATES, penalty.size) + int(np.count_nonzero(used == 0))
        if (index := self.working.choose(found, penalty.support(used), self.far, most, most)[0]) is not None:
            self._refocus(index)

    def solver(self) -> LaneSolver:
        """A matrix is the last lane's, which suits the next ones too. Sweeps take the middle lane's.

        Slow convergence moves either towards the first lane. A curvature that can jump is taken in all lanes.
        """
        if self._solver is not None:
            return self._solver
        curvature, penalty = self.curvature, self.working.penalty
        if (minimizer := curvature.minimizer) is None:
            halvings, self.age = self.slowness + self._sweeps, 0
            lane = max(len(self.open) - 1, 0) // 2**halvings
            lanes = np.minimum(range(LANES), len(self.open) - 1) if self.has_kinks else lane
            matrix = curvature.take(self.points.take(lanes, axis=1), None)
            if curvature.method == PRODUCTS:
                raise Lost
            minimizer = curvature.use(matrix)
        magnitudes = self.working.restrict(self.evaluator.magnitudes)
        error = 2 * DOUBLE_ERROR * self.evaluator.cancellation
        is_model = self.is_quadratic or isinstance(minimizer, SlackSet)  # Then f is as its subproblem has it.
        solver = LaneSolver(
            minimizer, penalty, magnitudes, self.standard, self.evaluator.floor, error, is_model
        )
        if solver.free_blocks is not None and not all(map(is_well_conditioned, solver.free_blocks)):
            raise Lost
        self._solver, self.work = solver, minimizer.work
        return solver

    def step(self, values: Vector, gradients: Vector) -> tuple[Vector, Vector, Vector]:
        """Newton's step in each lane, the model's slopes after it, and the proof that they would give."""
        solver, curvature, patience = self.solver(), self.curvature, inf
        if self._sweeps and not self.is_quadratic and self.idle + 1 < SLOW_STEPS:
            sweep = LANES * curvature.hessian.sweep_cost(self.working.penalty, True)
            patience = self.round_cost / sweep + 2 * LANE_SWEEPS
            patience *= len(self.solutions.pending) > len(self.open)  # Else no point waits for a lane.
        return solver.steps(self.points, values, gradients, self.lams, patience)

    def prove(self, steps: Vector, proofs: Vector) -> list[int]:
        """Hand over the lanes whose proofs hold, and return the others' numbers."""
        curvatures = proofs[:, CURVATURE].tolist()
        gaps, peak = self._gaps(steps, proofs, curvatures)
        if self.working.index is not None and gaps:
            # By Cauchy and Schwarz, a step moves no slope by more than so many magnitudes, over lam.
            reaches = {k: sqrt(peak * curvatures[k]) / self.lams[k] for k in gaps}
            gaps = {k: gaps[k] for k in self._stay_within(steps, reaches)}
        if done := list(gaps):
            places, nits = [self.open[k].place for k in done], [self.open[k].steps for k in done]
            rows, values = self.points.take(done, axis=1).T, proofs[:, VALUE].take(done)
            self.solutions.add(places, self.working.index, rows, values, list(gaps.values()), nits)
        negligible = self.standard.aim / 3 * self._sweeps  # They may have stopped short.
        for k in (left := [k for k in range(len(proofs)) if k not in gaps]):
            self.open[k].record(curvatures[k], negligible * abs(proofs.item(k, VALUE)))
        return left

    def _worth(self, count: int) -> float:
        """What it saves to prove so many more lanes in this round."""
        return count / LANES * (self.round_cost + self.curvature.cost * self._sweeps)

    def _gaps(self, steps: Vector, proofs: Vector, curvatures: list[float]) -> tuple[dict[int, float], float]:
        """Those that hold on the working set, by lane; and the peak of `Hessian.deficit_ratios`."""
        proven, hessian = self.solver().proven, self.curvature.hessian
        by_rows = self.evaluator.curvature_rate == inf
        # No ratio is below this, which often spares the pass that bounds it.
        hopeful = proven(proofs, dict.fromkeys(range(len(proofs)), 1.0 if by_rows else 0.5))
        if not (stepped := [k for k in hopeful if curvatures[k]]):
            return hopeful, 0.0
        if by_rows:
            drifts = self.points - self.curvature.x.reshape(len(steps), -1)
            ratios, peak = hessian.deficit_ratios(drifts, steps * is_among(stepped))
            self.is_stale = inf in ratios
            return proven(proofs, {k: ratios[k] for k in hopeful}), peak
        moves = self.points.take(stepped, axis=1) - self.curvature.x[:, None], steps.take(stepped, axis=1)
        ratios, peak = hessian.deficit_ratios(*moves)
        gaps = proven(proofs, dict.fromkeys(hopeful, 0.0) | dict(zip(stepped, ratios, strict=True)))
        if len(gaps) < len(hopeful) and max(ratios) > LOOSE_RATIO:
            closer = hessian.close_ratios(*moves, self._worth(len(hopeful) - len(gaps)))
            gaps |= proven(proofs, dict(zip(stepped, closer, strict=False)))
        return dict(sorted(gaps.items())), peak

    def _stay_within(self, steps: Vector, reaches: dict[int, float]) -> list[int]:
        """Of some lanes, those whose steps leave all slopes outside the working set within lam."""
        penalty, sizes = self.working.full_penalty, self.score_magnitudes
        room = clearance(penalty, index := cast(Index, self.working.index), self.scores, sizes)
        clear = [k for k, reach in reaches.items() if reach <= room]
        if len(clear) == len(reaches) or not room > 0:
            return clear
        # That bound is loose by about the root of the number of rows, so the slopes in doubt are computed.
        in_doubt = penalty.completed(self.working.survey(self.scores + max(reaches.values()) * sizes, 1).near)
        chosen, worth = steps * is_among(list(reaches)), self._worth(len(reaches) - len(clear))
        if (changes := self.curvature.hessian.beyond(chosen, in_doubt, worth)) is None:
            return clear
        scores = penalty.scores(changes, self.lams, 0, in_doubt, np.zeros(len(sizes)))
        return list(reaches) if clearance(penalty, index, self.scores + 2 * scores, sizes) >= 0 else clear

    def refill(self, steps: Vector, slopes: Vector, left: list[int]) -> None:
        """The lanes that are `left` take their steps, up to the first that is too far from the Hessian."""
        lanes, lams = [self.open[k] for k in left], self.solutions.lams
        self._note_slowness(lanes, left[:1] == [0])
        lost = [k for k, lane in enumerate(lanes) if not (lane.rate <= 1 or self.is_quadratic)]
        self.width = max(lost[0], LEAST_LANES) if lost else min(self.width + 2, LANES)
        left = left[: max(lost[0], LEAST_LANES - 1)] if lost else left
        new = self.next_places()[len(left) :]
        known = self.lams[: left[-1] + 1] if lost else self.lams
        origins = left + [len(known) - 1] * (LANES - len(left))
        self._move(self.solver().advance(self.points, steps, slopes, known, left, lams[new]), origins)
        self.open, self.is_first = lanes[: len(left)] + [Lane(place, 1) for place in new], False
        self.curvature.experience.face = 2 * int(np.count_nonzero(self.points[:, 0])) + FEW_COORDINATES
        if self._sweeps and (minimizer := self.curvature.minimizer):
            rounds = LANES / max(len(self.lams) - len(lanes), 1) if minimizer.ran_out else 1  # for all lanes
            self.curvature.note(
                rounds * (minimizer.work - self.work) / self.curvature.load.solves + LANE_SWEEPS
            )
            self.work = minimizer.work
            self.is_stale = minimizer.ran_out or self.has_kinks or self.curvature.choice()[0] != SWEEPS
        if self.is_stale or self.curvature.hessian.n_slacks:
            self.drop_hessian()

    def _note_slowness(self, lanes: list[Lane], first_stays: bool) -> None:
        """Sweeps get a new Hessian in each round, so with them only the first lane can ask for more."""
        if (grows := first_stays and lanes[0].rate > 1) and self.slowness > 1:
            raise Lost  # Newton's steps grow even on a new Hessian near that lane, and need a line search.
        self.idle = self.idle + 1 if first_stays else 1  # the rounds that the first lane has had as such
        if self._sweeps or not lanes:
            lanes, rounds = lanes[:1], self.idle
        else:
            rounds = lanes[0].steps
        self.slowness = any(lane.rate > SLOW_RATE for lane in lanes) + max(rounds - SLOW_STEPS, grows)

    def _move(self, points: Vector, origins: list[int]) -> None:
        """Where Newton's step moves a rare column's margins by t > 1, an exponential needs about log(t)."""
        if (reaches := self.evaluator.reaches) is not None:
            moves = points - (before := self.points.take(origins, axis=1))
            spreads = abs(moves) * self.working.restrict(reaches)[:, None]
            far = (spreads > 1) & (points != 0)
            points[far] = before[far] + moves[far] * (1 + np.log(spreads[far])) / spreads[far]
        self.points = points


def is_among(lanes: list[int]) -> Index:
    return np.bincount(lanes, None, LANES)


def is_well_conditioned(matrix: Vector) -> bool:
    if not (matrix.diagonal().min() > 0 and np.isfinite(matrix).all()):
        return False
    roots = np.sqrt(matrix.diagonal())
    return bool(np.linalg.eigvalsh(matrix / roots / roots[:, None])[0] > SINGLE_ERROR)

"""The relaxed lasso (Meinshausen 2007) as glmnet has it: mixes of each solution with its refit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from .._common.checks import Vector
from .._common.process import in_threads
from .._common.result import PathResult, Result, Status, points_of, result_at
from .._data.folds import Fold
from .._kernels.panel import LANES
from .._models.model import Model
from .._solver.refits import Refits
from .._solver.solutions import Solutions
from .choice import recommended
from .folds import threads_for
from .job import PathJob
from .refit import most_used, refit

GAMMAS = np.linspace(0, 1, 5)
# A refit needs so many more rows than coefficients, besides its intercept.
SPARE_ROWS = 3


def refits_of(job: PathJob, model: Model, found: PathResult, n_threads: int) -> PathResult:
    """Those of a path whose lams fall, up to the first that has none. Any other failure is no success."""
    coefs, request, bounds = found.sparse_coefs, job.request, job.all_terms.bounds
    intercepts = np.arange(model._size - model._n_intercepts, model._size)
    index = np.union1d(coefs.indices, intercepts).astype(np.int64)
    starts = coefs[:, index].toarray()
    supports = (starts != 0) | (index >= model._size - model._n_intercepts)
    is_new = np.append(True, (supports[1:] != supports[:-1]).any(axis=1))
    starts, supports = starts[is_new], supports[is_new]
    most = np.count_nonzero(model._given_weights()) - SPARE_ROWS
    count = [*(most_used(model, index[own]) > most for own in supports), True].index(True)

    evaluator, coordinates = model._open(n_threads)
    lanes, last = Refits(evaluator, request.tol, job.deadline), coordinates.from_user(starts[0], index)
    solutions, done, pause = Solutions(-np.arange(count + 1.0), model._size, lambda *_: None), 0, 0
    success = True
    is_usual = bounds is None and request.options.variant == "default"
    while done < count:
        some, proven = supports[done : min(done + LANES, count)], []
        used = some.any(axis=0) | (evaluator.curvature_rate == 0)  # One Hessian then serves all.
        if is_usual and pause <= done and lanes.focus(index if used.all() else index[used]):
            proven = lanes.solve(some[:, used], last[used])
            pause = pause if proven else done + LANES
        for x, *summary in proven:
            last = np.zeros(len(index))
            last[used] = x
            solutions.add([done], index, last[None], *summary)
            done += 1
        if len(proven) < len(some):
            x = np.zeros(model._size)
            x[index] = starts[done]
            controls = {"tol": request.tol, "max_iter": job.max_iter, "options": request.options}
            own = refit(model, x, bounds=bounds, max_time=job.deadline, n_threads=n_threads, **controls)
            if not own.success:
                success = own.status == Status.NO_MINIMIZER
                break
            last = coordinates.from_user(own.x[index], index)
            solutions.add([done], index, last[None], own.fun, np.nan if own.gap is None else own.gap, own.nit)
            done += 1
    places = is_new.cumsum() - 1
    refits = points_of(solutions.result(coordinates.to_user, model._n_intercepts), places[places < done])
    refits.update(lams=found.lams[: len(refits.lams)], success=success)
    return refits


@dataclass
class Relaxation:
    """`paths` are on all rows and on the `folds`, with their coefficients."""

    job: PathJob
    folds: list[Fold]
    paths: list[PathResult]

    def __post_init__(self) -> None:
        job, whole = self.job, self.paths[0]
        self.model = cast(Model, job.request.problem)
        self.order = np.argsort(-whole.lams, kind="stable")
        refits = refits_of(job, self.model, points_of(whole, self.order), job.request.n_threads)
        self.order = self.order[: len(refits.lams)]
        outcomes = in_threads(
            self._of_fold, len(self.folds) * bool(len(self.order)), threads_for(job), job.deadline
        )
        self.order = self.order[: min((len(own.lams) for own, *_ in outcomes), default=0)]
        self.refits = [
            points_of(own, slice(len(self.order))) for own in (refits, *(own for own, *_ in outcomes))
        ]
        self.success = refits.success and all(own.success for own, *_ in outcomes)
        self.held_out = [(losses[:, : len(self.order)], least) for _, losses, least in outcomes]

    def _of_fold(self, number: int, n_threads: int) -> tuple[PathResult, Vector, float]:
        """Its refits; the held-out losses of their mixes; and the part of those that depends on y alone."""
        fold, found = self.folds[number], points_of(self.paths[number + 1], self.order)
        trained, counts = self.model._on_rows(fold.counts(held_out=False)), fold.counts(held_out=True)
        refits = refits_of(self.job, trained, found, n_threads)
        if not (len(refits.lams) and self.model._times(counts).any()):
            return refits, np.full((len(GAMMAS) - 1, len(refits.lams)), np.nan), 0.0
        coefs = sp.csr_array(sp.vstack([mixed(gamma, found, refits) for gamma in GAMMAS[:-1]]))
        losses, least = self.model._held_out_losses(counts, trained, coefs)
        return refits, losses.reshape(len(GAMMAS) - 1, -1), least

    def _beside(self, penalized: Vector, of_mixes: list[Vector]) -> Vector:
        """By fold, gamma and lam."""
        table = np.full((len(penalized), len(GAMMAS), penalized.shape[1]), np.nan)
        table[:, -1] = penalized
        if len(self.order):
            table[:, :-1, self.order] = of_mixes
        return table

    def losses(self, losses: Vector, deviances: Vector) -> tuple[Vector, Vector]:
        """Those of all mixes, given the penalized paths'."""
        own = [own for own, _ in self.held_out], [2 * (own - least) for own, least in self.held_out]
        return self._beside(losses, own[0]), self._beside(deviances, own[1])

    def scores(self, scores: Vector, score: Callable[[PathResult, Fold], Vector]) -> Vector:
        folds = enumerate(self.folds if len(self.order) else [], 1)
        mixes = [np.array([score(self.path(k, gamma), fold) for gamma in GAMMAS[:-1]]) for k, fold in folds]
        return self._beside(scores, mixes)

    def path(self, number: int, gamma: float) -> PathResult:
        """The mixes of one of the `paths`, with falling lams."""
        found, refits = points_of(self.paths[number], self.order), self.refits[number]
        unknown = np.full(len(self.order), np.nan)
        found.update(sparse_coefs=mixed(gamma, found, refits), funs=unknown, gaps=unknown)
        if not gamma:
            found.update({key: refits[key] for key in ("funs", "gaps", "statuses", "nits")}, success=True)
            found.pop("concave", None)
        if found.n_intercepts:
            found.intercept = (
                found.sparse_coefs[:, -found.n_intercepts :].toarray().reshape(found.intercept.shape)
            )
        return found

    def choice(self, curves: dict[str, Vector], means: Vector, errors: Vector) -> dict[str, Any]:
        """The fields of a `CVResult`. Of equals, the largest lam wins, and then the largest gamma."""
        lams = self.paths[0].lams
        ranks = len(GAMMAS) * lams.argsort().argsort() + np.arange(len(GAMMAS))[:, None]
        fields: dict[str, Any] = {"gammas": GAMMAS.copy(), "_relaxed": {}, "refits": self.path(0, 0)}
        fields["refits"].success = self.success
        for rule, rank in zip(
            ("best", "1se"), recommended(*map(np.ravel, (means, errors, ranks))), strict=True
        ):
            row, place = np.argwhere(ranks == rank)[0] if rank >= 0 else (-1, None)
            fields[f"gamma_{rule}"] = gamma = float(GAMMAS[row])
            fields[f"lam_{rule}"] = np.nan if place is None else float(lams[place])
            if place is not None and gamma < 1:
                fields["_relaxed"][rule] = self.result(gamma, place)
        shown = curves.get("mean_scores", curves["mean_losses"])
        best = int(GAMMAS.searchsorted(fields["gamma_best"]))
        fields |= {"relaxed_means": shown, "relaxed_standard_errors": errors}
        return fields | {name: curve[..., best, :] for name, curve in curves.items()}

    def result(self, gamma: float, place: int) -> Result:
        """On all rows, for a gamma below 1."""
        result = result_at(self.path(0, gamma), self.order.tolist().index(place))
        if gamma and result.success:
            words = (
                f"A mix of {gamma:g} of the penalized solution and {1 - gamma:g} of its refit. F is f alone."
            )
            result.update(fun=self.model.value(result.x), message=words)
        return result


def mixed(gamma: float, found: PathResult, refits: PathResult) -> sp.csr_array:
    return sp.csr_array(gamma * found.sparse_coefs[: len(refits.lams)] + (1 - gamma) * refits.sparse_coefs)

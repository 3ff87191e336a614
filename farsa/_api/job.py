"""The arguments of `path`, checked, and ready for the objective itself or for its folds."""

from collections.abc import Callable
from copy import copy
from math import inf
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from .._common.checks import Mask, Vector, finite_vector, log_grid, nonnegative, whole_number
from .._common.deadline import Deadline
from .._common.result import PathResult, Status, points_of
from .._models.model import Model
from .._problem import Coordinates, Problem
from .._solver.continuation import Continuation
from .._solver.iterate import Iterate
from .._solver.reweighting import Reweighting, Shape
from .._solver.solutions import Solutions
from .._tuning import LEAST_NARROWED
from .levels import has_levels, settled
from .penalty import nearest_start
from .request import Request
from .selection import Limit, NoPoint
from .terms import Terms

#: For each penalty: the multiple of lam from which its slope falls, and the usual one at which that is 0.
CONCAVE = {"mcp": (0, 3.0), "scad": (1, 3.7)}
#: It is told the last lam of some points that were found, and their number.
Report = Callable[[float, Any], None]


def before_separation(paths: list[PathResult]) -> Mask:
    """For a concave penalty: the points at which each of these has a minimizer.

    If the first path has selected nothing by then, all points count, so that their statuses show why.
    """
    has_one = np.all([found.statuses != Status.NO_MINIMIZER for found in paths], axis=0)
    counts = np.diff(paths[0].sparse_coefs.indptr)
    if has_one.all() or counts[has_one].max(initial=0) <= counts.min() < counts.max() or not has_one.any():
        return np.ones(len(has_one), bool)
    paths[0].separated_at = float(paths[0].lams[~has_one].max())
    return has_one


class PathJob:
    """`arguments` are all those of `path`, by name."""

    def __init__(self, arguments: dict[str, Any], lam_name: str = "penalty_factor") -> None:
        self.deadline, self.verbose = Deadline.of(arguments["max_time"]), bool(arguments["verbose"])
        derivatives = tuple(arguments[name] for name in ("jac", "hessp", "hess", "args"))
        controls = (arguments[name] for name in ("tol", "n_threads", "options"))
        self.request = Request(arguments["f_obj"], arguments["x0"], derivatives, *controls)
        self.max_iter = whole_number("max_iter", arguments["max_iter"], 0)
        self.l2_ratio = nonnegative("l2_ratio", arguments["l2_ratio"])
        if self.l2_ratio == inf and arguments["lams"] is None:
            raise ValueError("with l2_ratio=inf no lam makes all coefficients zero; pass the lams yourself")
        factors, l2, bounds = (arguments[name] for name in ("penalty_factor", "l2", "bounds"))
        self.terms = self.all_terms = self._check_terms(lam_name, factors, l2, bounds, arguments["groups"])
        self.grouping = self.terms.grouping
        most = arguments["max_nonzero"]
        self.max_nonzero = None if most is None else whole_number("max_nonzero", most, 0)
        self.concave = arguments["concave"]
        self.shape = self._shape(arguments["concave"], arguments["concavity"])
        self._opened: tuple[Continuation, Coordinates] | None = None  # It can go on from lam_max.
        self._from_lam_max = arguments["lams"] is None
        self.lams = self._lams(arguments["lams"], arguments["n_lams"], arguments["min_ratio"])

    def _shape(self, name: Any, concavity: Any) -> Shape | None:
        if name is None:
            if concavity is not None:
                raise ValueError('concavity needs concave="mcp" or "scad"')
            return None
        if not isinstance(name, str) or name not in CONCAVE:
            raise ValueError(f'concave must be "mcp", "scad" or None, not {name!r}')
        conflicts = {
            "groups": self.grouping,
            "Options.paper()": self.request.options.variant == "paper",
            "a ridge penalty alone": self.l2_ratio == inf,
        }
        for other in filter(conflicts.get, conflicts):
            raise ValueError(f"concave cannot be combined with {other}")
        knee, default = CONCAVE[name]
        concavity = default if concavity is None else nonnegative("concavity", concavity)
        if not knee + 1 < concavity < inf:
            raise ValueError(f"the concavity of {name} must be finite and above {knee + 1}, not {concavity}")
        return Shape(knee, 1 / (concavity - knee))

    def _check_terms(self, name: str, factors: Any, l2: Any, bounds: Any, groups: Any) -> Terms:
        return self.request.terms(name, factors, l2, bounds, groups)

    @classmethod
    def for_terms(cls, job: "PathJob", terms: Terms, lams: Vector) -> "PathJob":
        """A job with the controls of another."""
        other = object.__new__(cls)
        other.__dict__ = vars(job.with_lams(lams)) | {"terms": terms, "all_terms": terms}
        return other

    def with_lams(self, lams: Vector) -> "PathJob":
        other = copy(self)
        other.lams, other.terms, other._opened, other._from_lam_max = lams, self.all_terms, None, False
        return other

    def _lams(self, lams: Any, count: int, min_ratio: float | None) -> Vector:
        if lams is None:
            # With more columns than rows, a small lam only interpolates the data, so the path ends sooner.
            n_rows, n_cols = self.problem._matrix.shape if isinstance(self.problem, Model) else (1, 0)
            default_ratio = 1e-2 if n_cols > n_rows else 1e-3
            largest, ratio = self.lam_max(), default_ratio if min_ratio is None else min_ratio
            return log_grid(largest, whole_number("n_lams", count, 1), ratio, "min_ratio")
        values = finite_vector("lams", np.atleast_1d(lams), None).copy()
        nonnegative("lams", values.min(initial=0))
        whole_number("the length of lams", len(values), 1)
        return values

    def lam_max(self) -> float:
        self._opened = self.open(self.problem, self.request.n_threads)
        return self._opened[0].lam_max()

    def open(self, problem: Problem, n_threads: int) -> tuple[Continuation, Coordinates]:
        request = self.request
        terms = self.terms._replace(problem=problem)
        evaluator, penalty, coordinates = request.open(terms, n_threads, self.l2_ratio)
        point = Iterate(evaluator, penalty, self.deadline)
        if self.shape:
            units = coordinates.penalty_units
            return Reweighting(point, request.tol, request.options, self.shape, units), coordinates
        return Continuation(point, request.tol, request.options), coordinates

    @property
    def problem(self) -> Problem:
        """After `narrow`, it has only some of the user's coordinates."""
        return self.terms.problem

    def can_narrow(self) -> bool:
        is_long = len(self.lams) >= LEAST_NARROWED or self.shape is not None
        return self.l2_ratio < inf and is_long and self.terms.can_narrow(for_path=True)

    def narrow(self, least_lam: float) -> None:
        """Leave out the columns that cannot enter down to this lam, where that saves time."""
        if self.can_narrow():
            self._opened = None
            self.terms = self.terms.narrowed(least_lam, self.request.n_threads, for_path=True)

    def solve(
        self,
        problem: Problem,
        lams: Vector,
        n_threads: int,
        all_rows: bool,
        report: Report,
        start: Any = None,
    ) -> PathResult:
        """The path of this job's problem on `all_rows`, or with other weights, in its coordinates.

        It may go on from a `start`, which is a sparse row in the user's.
        """
        if problem is self.problem and self._opened is not None and n_threads == self.request.n_threads:
            (continuation, coordinates), self._opened = self._opened, None
        else:
            continuation, coordinates = self.open(problem, n_threads)
            if all_rows and self._from_lam_max:
                continuation.lam_max()
        solutions = Solutions(lams, problem._size, report)
        if start is not None:
            x, kept = start.toarray()[0], self.terms.coordinates
            solutions.start = nearest_start(x if kept is None else x[kept], continuation.base, coordinates)
        if all_rows and self.max_nonzero is not None:
            solutions.are_past = Limit.of(self.terms, self.max_nonzero).are_past
        continuation.solve_all(solutions, self.max_iter)
        return solutions.result(coordinates.to_user, problem._n_intercepts)

    def settle(self, problem: Problem, found: PathResult) -> PathResult:
        """Put a level of each factor at zero, in a path of `solve`, wherever F allows that."""
        if has_levels(problem) and not self.shape:
            model, has_ridge = cast(Model, problem), self.l2_ratio > 0
            coefs, changes = settled(model, self.terms, found.sparse_coefs, found.funs, found.lams, has_ridge)
            found.update(sparse_coefs=coefs, funs=found.funs + changes, gaps=found.gaps + changes.clip(0))
        return found

    def finish(self, found: PathResult) -> PathResult:
        """That of `solve` on all rows, as the user gets it."""
        if len(found.lams):
            found = self.settle(self.problem, found)
            found = found if self.max_nonzero is None else Limit.of(self.terms, self.max_nonzero).cut(found)
        if not len(found.lams):
            raise NoPoint(f"even the largest lam leaves more than max_nonzero={self.max_nonzero} nonzeros")
        if self.shape and self._from_lam_max:
            found = points_of(found, before_separation([found]))
        return self.present(found)

    def best_gains(self, solution: Any) -> Vector:
        """At a solution, as a sparse row: for each separate F, about the most that it would fall if lam let
        go of one coordinate.
        """
        evaluator, penalty, coordinates = self.request.open(self.all_terms)
        state = evaluator.evaluate(x := coordinates.from_user(solution.toarray()[0]))[1]
        beta, phi = penalty.times(0.0).measures(x, evaluator.gradient(state, None))
        return ((beta + phi) ** 2).max(keepdims=True) / 2

    def held_out_losses(self, counts: Vector, trained: Model, coefs: Any) -> tuple[Vector, Any]:
        return cast(Model, self.problem)._held_out_losses(counts, trained, coefs)

    def widened(self, coefs: sp.csr_array) -> sp.csr_array:
        """A path's solutions with all of the user's coordinates."""
        if (coordinates := self.terms.coordinates) is None:
            return coefs
        shape = coefs.shape[0], self.request.problem._size
        return sp.csr_array((coefs.data, coordinates[coefs.indices], coefs.indptr), shape)

    def present(self, found: PathResult) -> PathResult:
        """Give a settled path of `solve` all of the user's coordinates, and the fields of a model."""
        found["sparse_coefs"] = coefs = self.widened(found.sparse_coefs)
        if isinstance(model := self.request.problem, Model):
            intercepts = np.zeros((coefs.shape[0], model._loss.n_outputs))
            if model._n_intercepts:
                intercepts = coefs[:, -model._n_intercepts :].toarray()
            found["intercept"] = intercepts[:, 0] if model._loss.n_outputs == 1 else intercepts
            found.update(model._labels())
        if self.shape:
            found["concave"] = self.concave
        if grouping := self.grouping:
            found["groups"] = np.fromiter(grouping.labels, object)[grouping.ids]
            if isinstance(model, Model) and (deviations := model._deviations()) is not None:
                found["_deviations"] = deviations  # for `plot.group_path`
        return found

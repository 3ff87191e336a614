"""Responses without groups are separate problems. They share passes over X, and its Gram matrix."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import inf, nan
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from .._common.checks import Vector
from .._common.process import in_threads
from .._common.result import PathResult
from .._kernels.panel import LANES
from .._models.evaluator import values_at
from .._models.model import Model
from .._solver.iterate import Iterate
from .._solver.monitor import Monitor
from .._solver.solutions import Solutions
from .._solver.solve import standard_for, start
from .._solver.stopping import Stopping
from .._solver.turns import Turn, in_turns
from .._tuning import FEW_STEPS, L2_ENTRIES, OVERHEAD
from .gathering import Gathering, Starts, by_response, owners, places
from .job import PathJob, Report
from .penalty import nearest_start
from .pursuits import Pursuits, with_shared_gram
from .separate_terms import SeparateTerms
from .terms import Terms


class SeparateJob(PathJob):
    """Its `terms` are `SeparateTerms`, and each response's path is settled as soon as it is found."""

    terms: SeparateTerms

    def __init__(self, arguments: dict[str, Any], lam_name: str = "penalty_factor") -> None:
        if arguments["max_nonzero"] is not None:
            raise ValueError(
                "max_nonzero cannot serve several responses without groups, which share their lams"
            )
        super().__init__(arguments, lam_name)

    def _check_terms(self, name: str, factors: Any, l2: Any, bounds: Any, groups: Any) -> Terms:
        return SeparateTerms.checked(cast(Model, self.request.problem), name, factors, l2, bounds)

    def _job_of(self, model: Model, k: int, lams: Vector) -> PathJob:
        return PathJob.for_terms(self, self.terms.of(model, k), lams)

    def _in_shares(self, responses: Any, task: Callable[[Any, int], Any], n_threads: int) -> list[Any]:
        """`task(some, threads)`. Few responses share their threads, and small ones only wait for Python."""
        count = n_threads if self.problem._work > L2_ENTRIES else 1
        count = count if len(responses) >= 2 * LANES * count or len(self.lams) > 1 else 1
        parts = np.array_split(np.asarray(responses, np.int64), count := max(min(count, len(responses)), 1))
        return in_threads(
            lambda i, threads: task(parts[i].tolist(), threads), count, n_threads, self.deadline
        )

    def lam_max(self) -> float:
        model, self.lams = cast(Model, self.problem), np.ones(2)

        def largest(some: list[int], n_threads: int) -> float:
            jobs = (self._job_of(model, k, self.lams) for k in some)
            return max(job.open(job.problem, n_threads)[0].lam_max() for job in jobs)

        return max(self._in_shares(range(model._loss.n_outputs), largest, self.request.n_threads))

    def can_narrow(self) -> bool:
        return self.l2_ratio < inf and self.terms.can_narrow(for_path=True)

    def solve(
        self, problem: Any, lams: Vector, n_threads: int, all_rows: bool, report: Report, start: Any = None
    ) -> PathResult:
        model, options = with_shared_gram(problem, len(lams), n_threads), self.request.options
        shown = nan if self.terms.lam_name == "lam" else lams[-1]
        found = Gathering(model, lams, lambda share: report(shown, share * len(lams)))
        starts = None if start is None else self._starts(start)
        count, left = model._loss.n_outputs, cast(Any, range(model._loss.n_outputs))
        is_usual = (
            self.max_iter >= FEW_STEPS and options.variant == "default" and options.subproblem == "auto"
        )
        if is_usual and not self.shape and Pursuits.can_serve(self.terms, model, self.l2_ratio):
            work = count * len(lams) * model._matrix.n_cols**2  # A thread must repay its Python.
            parts = max(min(n_threads, count // LANES, work // (LANES * OVERHEAD)), 1)

            def pursue(i: int, _: int) -> list[int]:
                pursuits = Pursuits(self.request, self.terms, model, self.l2_ratio, self.deadline)
                return pursuits.solve(
                    range(count * i // parts, count * (i + 1) // parts), lams, found, starts
                )

            left = np.concatenate(in_threads(pursue, parts, parts, self.deadline))
        if len(left):
            is_one = len(lams) == 1 and options.variant == "default" and problem is self.problem
            is_one &= not self.shape
            self._in_shares(
                left, partial(self._take_turns if is_one else self._follow, found, starts), n_threads
            )
        return found.result()

    def _starts(self, start: Any) -> Starts:
        """What gives a response's part of the user's `start`, in this job's coordinates."""
        parts, kept = by_response(cast(Model, self.request.problem), start), self.terms.coordinates
        return parts if kept is None else lambda k: parts(k)[:, kept]

    def _follow(self, found: Gathering, starts: Starts, some: Iterable[int], n_threads: int) -> None:
        """A path's own points share its passes."""
        for k in some:
            job = self._job_of(found.model, k, found.lams)
            path = job.solve(job.problem, found.lams, n_threads, False, lambda *_: None, starts and starts(k))
            found.add_path(k, job.settle(job.problem, path))

    def _take_turns(self, found: Gathering, starts: Starts, some: list[int], n_threads: int) -> None:
        request = self.request

        def turns() -> Iterator[Turn]:
            for k in some:
                job, monitor = self._job_of(found.model, k, found.lams), Monitor(self.max_iter)
                evaluator, base, coordinates = request.open(job.terms, n_threads, self.l2_ratio)
                point = Iterate(evaluator, penalty := base.times(found.lams[0]), self.deadline)
                x0 = None if starts is None else nearest_start(starts(k).toarray()[0], penalty, coordinates)
                stopping = Stopping(standard_for(evaluator, request.tol))
                variant = start(point, x0, stopping, request.options, monitor)
                yield Turn((k, job, coordinates), point, variant, monitor)

        for (k, job, coordinates), result in in_turns(turns(), len(some), request.options):
            solutions = Solutions(found.lams, job.problem._size, lambda *_: None)
            solutions.add_result(0, result, result.x)
            path = solutions.result(coordinates.to_user, job.problem._n_intercepts)
            found.add_path(k, job.settle(job.problem, path))

    def settle(self, problem: Any, found: PathResult) -> PathResult:
        return found

    def best_gains(self, solution: Any) -> Vector:
        model, terms = cast(Model, self.request.problem), cast(SeparateTerms, self.all_terms)
        jobs = (PathJob.for_terms(self, terms.of(model, k), self.lams) for k in range(model._loss.n_outputs))
        parts = by_response(model, solution)
        return np.concatenate([job.best_gains(parts(k)) for k, job in enumerate(jobs)])

    def held_out_losses(self, counts: Vector, trained: Model, coefs: Any) -> tuple[Vector, Any]:
        """With a column for each response."""
        model = cast(Model, self.problem)
        held_out, parts, losses, least = model._held_out(counts, trained), by_response(model, coefs), [], []
        for k in range(model._loss.n_outputs):
            own = held_out._response(k, to_fit=False)
            losses.append(values_at(*own._open(1), parts(k)))
            least.append(own._loss.floor(own._rows, True).value)
        return np.transpose(losses), np.array(least)

    def widened(self, coefs: sp.csr_array) -> sp.csr_array:
        if (kept := self.terms.coordinates) is None:
            return coefs
        model = cast(Model, self.request.problem)
        responses, own = owners(cast(Model, self.problem), coefs.indices)
        return sp.csr_array(
            (coefs.data, places(model, responses, kept[own]), coefs.indptr), (coefs.shape[0], model._size)
        )

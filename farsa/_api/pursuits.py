"""Least squares for many responses from one Gram matrix. A kernel solves and proves one after another."""

from math import inf
from typing import Any, cast

import numpy as np

from .._common.checks import Index, Vector
from .._common.deadline import Deadline
from .._common.result import Status
from .._data.matrix import Matrix, uniform
from .._kernels.dense import DenseHessian
from .._kernels.lanes import VALUE, LaneSolver
from .._kernels.panel import LANES
from .._kernels.pursuit import Pursuit
from .._models.gram import gram_method
from .._models.model import Model
from .._models.outputs import in_lanes
from .._models.shared_gram import gram_of, n_columns
from .._solver.lanes import is_well_conditioned
from .._solver.solve import standard_for
from .._tuning import DOUBLE_ERROR, FULL_GRADIENTS, L2_ENTRIES, MOST_DENSE, OVERHEAD, USUAL_SWEEPS
from .gathering import Gathering, Starts
from .levels import has_levels
from .request import Request
from .separate_terms import SeparateTerms


def with_shared_gram(model: Model, n_lams: int, n_threads: int) -> Model:
    """The model with the Gram matrix of all its columns, if that costs less than it saves the responses."""
    (matrix, design), size = model._described, n_columns(model)
    if model._loss.curvature_rate or design.gram is not None or not isinstance(matrix, Matrix):
        return model
    cost = matrix.n_rows * gram_method(matrix, size, matrix.entries, design, single=False)[1] + 8 * size**2
    alone = (
        FULL_GRADIENTS * (matrix.pass_cost(matrix.entries) / LANES + OVERHEAD) * (1 + n_lams / USUAL_SWEEPS)
    )
    if size > MOST_DENSE or cost > model._loss.n_outputs * alone:
        return model
    weights = uniform(matrix.n_rows) if model._rows.weights is None else model._rows.weights
    return model._twin(_described=(matrix, design._replace(gram=gram_of(model, None, weights, n_threads))))


class Pursuits:
    """For one thread. The responses of the `model` share all `terms` but their l1 weights."""

    def __init__(
        self, request: Request, terms: SeparateTerms, model: Model, l2_ratio: float, deadline: Deadline
    ) -> None:
        self.model, self.deadline, self.factors = model, deadline, terms.lam if len(terms.lam) > 1 else None
        first = terms.of(model, 0)
        self.evaluator: Any
        self.evaluator, penalty, _ = request.open(
            first if self.factors is None else first._replace(lam=1.0), 1, l2_ratio
        )
        self.penalty, self.l1, gram = penalty, penalty.l1.copy(), model._design.gram
        assert gram is not None
        has_ridge = penalty.l2 is not None or penalty.l2_rates is not None  # That goes into the matrix.
        self.minimizer = minimizer = Pursuit(DenseHessian(gram.copy() if has_ridge else gram))
        minimizer.deadline = deadline
        standard = standard_for(self.evaluator, request.tol)
        error = 2 * DOUBLE_ERROR * self.evaluator.cancellation
        self.solver = LaneSolver(
            minimizer, penalty, self.evaluator.magnitudes, standard, self.evaluator.floor, error, True
        )

    @staticmethod
    def can_serve(terms: SeparateTerms, model: Model, l2_ratio: float) -> bool:
        design, are_shared = model._design, all(len(v) == 1 for v in (terms.l2, *(terms.bounds or ())))
        is_plain = design.gram is not None and design.shifts is None and design.units is None
        return is_plain and are_shared and not has_levels(model) and (len(terms.lam) == 1 or not l2_ratio)

    def solve(self, responses: range, lams: Vector, found: Gathering, starts: Starts) -> list[int]:
        """Returns the responses that are left, since a point has no proof and there is time to find one."""
        blocks = self.solver.free_blocks
        if not lams.all() or (blocks is not None and not is_well_conditioned(blocks[0])):
            return list(responses)
        order, left = np.argsort(-lams, kind="stable"), list[int]()
        step = LANES * min(max(L2_ENTRIES // (LANES * len(lams) * len(self.l1)), 1), 16)
        for first in range(responses.start, responses.stop, step):
            if 2 * len(left) > first - responses.start:  # It is of little use on these data.
                return [*left, *range(first, responses.stop)]
            left += self._solve(slice(first, min(first + step, responses.stop)), lams, order, found, starts)
        return left

    def _at_origin(self, some: slice) -> tuple[Vector, Vector, Vector]:
        """The responses' intercepts there, f, and its gradients."""
        rows, design = self.model._rows, self.model._design
        slopes = -rows.response[:, some].T
        if rows.offset is not None:
            slopes += rows.offset if rows.offset.ndim == 1 else rows.offset[:, some].T
        means = self.model._null.intercept[some] * design.intercept
        if design.intercept:
            slopes += means[:, None]
        weighted = slopes * (1 / slopes.shape[1] if rows.weights is None else rows.weights)
        return means, np.einsum("ki,ki->k", slopes, weighted) / 2, in_lanes(self.evaluator.all, weighted)

    def _within_domain(self, starts: list[Any], l1s: Vector | None) -> Vector:
        """As rows. Beside centred columns, the best intercept is the origin's."""
        penalty, rows = self.penalty, np.array([start.toarray()[0] for start in starts])
        rows[:, self.model._matrix.n_cols :] = 0
        rows *= (penalty.scale > 0) & ((self.l1 if l1s is None else l1s) < inf)
        return rows if penalty.lower is None else rows.clip(penalty.lower, penalty.upper)

    def _solve(self, some: slice, lams: Vector, order: Index, found: Gathering, starts: Starts) -> list[int]:
        design, n, l1s = cast(Any, self.model._design), self.model._matrix.n_cols, None
        means, values, gradients = self._at_origin(some)
        is_done = np.ones(count := len(values), bool)
        if self.factors is not None:  # A coordinate that is free for only some needs Algorithm 1.
            l1s, is_done = np.tile(self.l1, (count, 1)), self.factors[some].all(axis=1)
            np.multiply(l1s[:, :n], self.factors[some], l1s[:, :n], where=is_done[:, None])
        if self.deadline.has_passed():
            self.minimizer.budget = 0
        firsts = (
            None
            if starts is None
            else self._within_domain(list(map(starts, range(some.start, some.stop))), l1s)
        )
        rows, proofs = self.solver.trace(np.zeros(len(self.l1)), values, gradients, lams[order], l1s, firsts)
        gaps = np.full(len(proofs), inf)
        proven = self.solver.proven(proofs, dict.fromkeys(range(len(proofs)), 0.0))
        gaps[list(proven)] = list(proven.values())
        is_done &= (gaps.reshape(count, -1) < inf).all(axis=1) | (not self.minimizer.budget)
        rows, kept = rows.reshape(count, len(lams), -1), np.flatnonzero(is_done)
        rows = rows if len(kept) == count else rows[kept]
        if design.intercept:
            rows[..., n] += means[kept, None] - np.einsum("klj,j->kl", rows[..., :n], design.centres)
        owners, points, coordinates = np.unravel_index(entries := np.flatnonzero(rows != 0), rows.shape)
        funs, gaps = (v.reshape(count, -1)[kept][:, order.argsort()].T for v in (proofs[:, VALUE], gaps))
        summary = {"funs": funs, "gaps": np.where(gaps < inf, gaps, np.nan), "nits": 1}
        summary["statuses"] = np.where(gaps < inf, Status.SUCCESS, Status.TIME_LIMIT)
        found.add(
            some.start + kept,
            (rows.take(entries), order[points], some.start + kept[owners], coordinates),
            summary,
        )
        return (some.start + np.flatnonzero(~is_done)).tolist()

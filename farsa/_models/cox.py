"""The proportional hazards model."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.special import gammaln

from .._common.checks import Index, Mask, Vector
from .._data.inputs import as_matrix
from .._data.location import in_one_place
from .._data.matrix import Matrix
from .._data.offsets import fitted_offset
from .._data.rows import Dataset, checked_weights, normalized
from .._kernels.panel import LANES, empty_lanes
from .._kernels.risk import RiskSets
from .._protocol import Block, Floor
from .batches import values_at
from .coupled import CoupledEvaluator, CoupledHessian, State
from .design import Design
from .evaluator import Loss
from .glossary import documented
from .gram import centred_squares
from .linear import DataModel
from .outputs import Outputs
from .risk_sets import Outcomes, chains_of, in_order, spans_of

# Whole weights stand for repeated rows in Efron's terms. With more terms a time, the loss is at its limit.
MOST_TERMS = 1e12


@documented
class Cox(DataModel):
    """The negative log partial likelihood of ``z = X @ x + offset``, over the number of rows.

    Parameters
    ----------
    X : array_like, sparse matrix or table, shape (N, n)
        The data, as for `Logistic`.
    time : array_like, shape (N,)
        The time of each row's event or censoring: a number, a duration or a date. Only the order counts.
    event : array_like, shape (N,)
        1 or True for an event, 0 or False for censoring.
    start : array_like, shape (N,), optional
        A row is at risk in ``(start, time]``: for late entry, or for one of a subject's intervals.
    strata : array_like or table, optional
        A label for each row, or several columns of them.
        Each stratum has its own risk sets, and so its own baseline hazard.
    ties : {"breslow", "efron"}
        The approximation for events at one time.
    sample_weight : array_like, shape (N,), optional
        Whole weights count as repeated rows. With other weights, each of Efron's terms has the mean weight
        of the tied events.
    offset : array_like, shape (N,), optional
        A fixed term of each row's ``z``. There is no intercept: it would cancel.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.Cox([[1.0], [0.0]], time=[1, 2], event=[1, 0])
    >>> print(farsa.minimize(model, lam=0.1).x.round(3))
    [1.386]
    """

    _means = staticmethod(np.exp)
    _ignores_shifts = True

    def __init__(
        self,
        X: Any,
        time: Any,
        event: Any,
        start: Any = None,
        strata: Any = None,
        *,
        ties: Literal["breslow", "efron"] = "breslow",
        sample_weight: Any = None,
        offset: Any = None,
        standardize: bool = False,
    ) -> None:
        if ties not in ("breslow", "efron"):
            raise ValueError(f"ties must be 'breslow' or 'efron', not {ties!r}")
        vectors = dict(time=time, event=event, start=start, strata=strata, sample_weight=sample_weight)
        X, (*outcomes, sample_weight, offset) = in_one_place(X, vectors | {"offset": offset}, may_stay=False)
        matrix = as_matrix(X)
        given = checked_weights(sample_weight, matrix.n_rows)
        time, event, start, strata, _ = Outcomes.of(matrix.n_rows, given, *outcomes)
        weights = np.ones(matrix.n_rows) if given is None else given
        if not (weights * event).any():
            raise ValueError("event has no event among the rows that count: all are censored")
        options: dict[str, Any] = dict(
            start=start, strata=strata, ties=ties, standardize=standardize, sample_weight=given
        )
        options["offset"], offset = fitted_offset(offset, matrix.n_rows, 1, given)
        self._recipe = (matrix, time, event), options

        events = weights * event / weights.sum()
        spans = spans_of(time, events > 0, weights > 0, start, strata)
        is_event = events[spans.rows] > 0
        order, firsts = in_order(spans.last[is_event], len(spans.times))
        happened, terms = spans.rows[is_event][order], np.ones(len(spans.times), np.int64)
        if ties == "efron":
            whole = (weights % 1 == 0).all()
            counts = np.add.reduceat(weights[happened], firsts[:-1]) if whole else np.diff(firsts)
            terms = np.minimum(counts, MOST_TERMS).astype(np.int64)
        log_weights = np.log(weights, np.full(len(weights), -np.inf), where=weights > 0)
        # The loss is least when each time's events make up their whole risk set, in equal parts.
        tied = np.add.reduceat(events[happened], firsts[:-1])
        floor = (tied * (np.log(tied * weights.sum() / terms) + gammaln(terms + 1) / terms)).sum()

        self._groups = spans.times, spans.starts
        self._risk_sets = partial(RiskSets, chains_of(spans), happened, firsts, terms, log_weights, events)
        kind = partial(CoxEvaluator, self._risk_sets)
        loss = Loss("cox", 0.0, Floor(float(floor), attainable=False), decays=False)
        # The loss ignores a shift of the margins. So the columns count as centred, as if by an intercept.
        self._n_intercepts = 1
        self._describe(kind, loss, (matrix, event, normalized(given), offset), events.sum(), 0.0, standardize)
        self._size, self._n_intercepts = matrix.n_cols, 0
        design = self._design.without_intercept()
        if strata is not None:  # It also ignores a shift of one stratum's margins.
            constant = constant_within(strata, weights > 0, self._data.matrix, design)
            design = design._replace(scale=np.where(constant, 0, design.scale))
        self._described = self._stored, design

    def _strata(self) -> Index:
        return np.asarray(self._vectors[0], np.int64)

    def _held_out_losses(self, counts: Vector, trained: DataModel, coefs: Any) -> tuple[Vector, float]:
        """What the held-out rows add to the training rows' loss: the cross-validated partial likelihood.

        Their own risk sets could be too small to say anything.
        """
        given, training = self._given_weights(), trained._given_weights()
        together = training + (held_out := counts * given)
        both = self if np.array_equal(together, given) else self._varied(sample_weight=together)
        losses, least = np.zeros(coefs.shape[0]), 0.0
        for model, weight in (both, together.sum()), (trained, -training.sum()):
            values = values_at(model._kind(model._loss, model._data, model._design, 1), coefs)
            with np.errstate(invalid="ignore"):
                losses, least = losses + weight * values, least + weight * model._loss.floor.value
        return np.where(np.isfinite(losses), losses, np.inf) / held_out.sum(), least / held_out.sum()

    def _dispersion(self, deviance: float) -> float:
        """A partial likelihood's deviance grows with the risk sets, and says nothing of the slopes."""
        return 1.0


def constant_within(strata: Index, counts: Mask, matrix: Matrix, design: Design) -> Mask:
    """For each column, whether it has one value in each stratum, on the rows for which `counts` holds."""
    rows, leaders = np.flatnonzero(counts), np.zeros(strata.max() + 1, np.int64)
    leaders[strata[rows]] = rows
    # Its product with a vector that sums to zero in each stratum is rounding error.
    probe = counts * np.random.default_rng(0).random(len(counts))
    np.subtract.at(probe, leaders, np.bincount(strata, probe))
    products = matrix.view(None, None, False, 1).transposed_product(probe)
    constant = (abs(products) <= 1e-10 * len(rows) * np.sqrt(design.squares)) & (design.scale > 0)
    suspects = np.flatnonzero(constant)
    constant[suspects] = [(c[rows] == c[leaders[strata[rows]]]).all() for c in matrix.each_column(suspects)]
    return constant


class CoxEvaluator(CoupledEvaluator):
    def __init__(
        self, risk_sets: Callable[[], RiskSets], loss: Loss, data: Dataset, design: Design, n_threads: int
    ) -> None:
        super().__init__(loss, data, design, n_threads)
        self.risk_sets, self.table_sets = risk_sets, risk_sets()  # The second keeps its memory.

    def at_margins(self, margins: Vector) -> State:
        sets = self.risk_sets()
        return State(float(sets.evaluate(margins)[0]), margins, sets)

    def at_table(self, margins: Vector) -> Vector:
        return self.table_sets.evaluate(margins)

    def hessian_at(self, outputs: Outputs, state: State) -> CoupledHessian:
        return CoxHessian(self, outputs, state)

    def spreads(self, outputs: Outputs, steps: Vector) -> Vector:
        return outputs.views[0].extremes(steps, self.data.weights).sum(axis=0)


class CoxHessian(CoupledHessian):
    def __init__(self, evaluator: CoupledEvaluator, outputs: Outputs, state: State) -> None:
        super().__init__(evaluator, outputs, state)
        self.block_cost = (1 + self.size // LANES) * (outputs.cost / 2 + 20 * outputs.n_rows + 15_000)

    def multiply_margins(self, changes: Vector) -> None:
        self.detail.multiply(changes)

    def curvatures(self) -> Vector:
        """They leave out how the risk sets' means differ from the columns' means."""
        return np.asarray(self.detail.exposures)

    def diagonal(self) -> Vector:
        """An upper bound."""
        means = self.evaluator.design.means[self.outputs.features[0]]
        return centred_squares(self.outputs.views[0], self.curvatures(), means)

    def block(self, effort: int) -> Block:
        matrix, outputs = np.empty((self.size, self.size)), self.outputs
        units, changes, sums = np.eye(self.size, LANES), empty_lanes(outputs.n_rows), empty_lanes(self.size)
        for first in range(0, self.size, LANES):  # A table of columns, from the diagonal down.
            later, count = outputs.columns.view(outputs.features[0][first:]), min(LANES, self.size - first)
            later.product(units, changes)
            self.multiply_margins(changes)
            later.transposed_product(changes, sums)
            matrix[first:, first : first + count] = sums[: later.size, :count]
            matrix[first : first + count, first:] = sums[: later.size, :count].T
        matrix = (matrix + matrix.T) / 2
        error = self.error * self.evaluator.conditioning.cancellation
        matrix.flat[:: self.size + 1] *= 1 + self.error  # as in a Gram matrix
        return Block(matrix, self, error)

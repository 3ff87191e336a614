"""The proportional hazards model."""

from datetime import date, timedelta
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.special import gammaln

from .._common.checks import Index, Vector, finite_vector, gathered, is_missing
from .._data.inputs import as_matrix
from .._data.rows import Dataset, checked_weights, normalized
from .._kernels.batches import SIZE, products, table, transposed_products
from .._kernels.risk import RiskSets
from .._protocol import Block, Floor
from .batches import values_at
from .coupled import CoupledEvaluator, CoupledHessian, State
from .design import Design
from .evaluator import Loss
from .gram import centred_squares
from .linear import DataModel
from .outputs import Outputs

# Whole weights stand for repeated rows in Efron's terms. With more terms a time, the loss is at its limit.
MOST_TERMS = 1e12


class Cox(DataModel):
    """The negative log partial likelihood of ``z = X @ x + offset``, over the number of rows.

    Parameters
    ----------
    X : array_like, sparse matrix or table, shape (N, n)
    time : array_like, shape (N,)
        The time of each row's event or censoring: a number, a duration or a date. Only the order counts.
    event : array_like, shape (N,)
        1 or True for an event, 0 or False for censoring.
    ties : {"breslow", "efron"}
        The approximation for events at one time.
    sample_weight, offset, standardize
        As for `Logistic`. Whole weights count as repeated rows. With other weights, each of Efron's terms
        has the mean weight of the tied events. There is no intercept: it would cancel.
    """

    _means = staticmethod(np.exp)

    def __init__(
        self,
        X: Any,
        time: Any,
        event: Any,
        *,
        ties: Literal["breslow", "efron"] = "breslow",
        sample_weight: Any = None,
        offset: Any = None,
        standardize: bool = False,
    ) -> None:
        if ties not in ("breslow", "efron"):
            raise ValueError(f"ties must be 'breslow' or 'efron', not {ties!r}")
        matrix = as_matrix(X)
        time, event = as_times(time, matrix.n_rows), finite_vector("event", event, matrix.n_rows)
        if (stray := (event != 0) & (event != 1)).any():
            raise ValueError(f"event must be 0 or 1, but event[{stray.argmax()}] is {event[stray.argmax()]}")
        given = checked_weights(gathered(sample_weight), matrix.n_rows)
        weights = np.ones(matrix.n_rows) if given is None else given
        if not (weights * event).any():
            raise ValueError("event has no event among the rows that count: all are censored")
        offset = None if offset is None else finite_vector("offset", offset, matrix.n_rows)
        options = dict(ties=ties, offset=offset, standardize=standardize, sample_weight=given)
        self._recipe = (matrix, time, event), options

        order = np.flatnonzero(weights)
        order = order[time[order].argsort(kind="stable")]
        starts = np.flatnonzero(np.diff(time[order], prepend=-np.inf, append=np.inf))
        whole = (weights % 1 == 0).all()
        counts = np.add.reduceat((weights * event if whole else event)[order], starts[:-1])
        terms = (np.minimum(counts, MOST_TERMS) if ties == "efron" else counts > 0).astype(np.int64)
        # A time without events joins the one before it: its rows are in the same risk sets.
        begins = np.append(True, terms[1:] > 0)
        starts, terms = starts[np.append(begins, True)], terms[begins]
        events, log_weights = (
            weights * event / weights.sum(),
            np.log(weights, np.full(len(weights), -np.inf), where=weights > 0),
        )
        # The loss is least when each time's events make up their whole risk set, in equal parts.
        tied = np.add.reduceat(events[order], starts[:-1])[terms > 0]
        count = terms[terms > 0]
        floor = (tied * (np.log(tied * weights.sum() / count) + gammaln(count + 1) / count)).sum()

        kind = partial(CoxEvaluator, (order, starts, terms, log_weights, events))
        loss = Loss("cox", 0.0, Floor(float(floor), attainable=False), decays=False)
        # The loss ignores a shift of the margins. So the columns count as centred, as if by an intercept.
        self._n_intercepts = 1
        self._describe(kind, loss, (matrix, event, normalized(given), offset), events.sum(), 0.0, standardize)
        self._size, self._n_intercepts = matrix.n_cols, 0
        self._described = self._stored, self._design.without_intercept()

    def _strata(self) -> Index:
        return np.asarray(self._vectors[0], np.int64)

    def _held_out_losses(self, counts: Vector, trained: DataModel, coefs: Any) -> Vector:
        """What the held-out rows add to the training rows' loss: the cross-validated partial likelihood.

        Their own risk sets could be too small to say anything.
        """
        given, training = self._given_weights(), trained._given_weights()
        together = training + (held_out := counts * given)
        both = self if np.array_equal(together, given) else self._varied(sample_weight=together)
        sums = [
            m._given_weights().sum() * values_at(m._kind(m._loss, m._data, m._design, 1), coefs)
            for m in (both, trained)
        ]
        return np.asarray(np.nan_to_num(sums[0] - sums[1], nan=np.inf, posinf=np.inf) / held_out.sum())


def as_times(time: Any, n_rows: int) -> Vector:
    """Numbers as they are, and durations and dates as their ranks: a float cannot hold every nanosecond."""
    values = np.asarray(time := gathered(time))
    if values.dtype.kind == "O" and any(isinstance(value, (date, timedelta)) for value in values.flat):
        missing = np.array([is_missing(value) for value in values.flat])
    elif values.dtype.kind in "mM":
        missing = np.isnat(values)
    else:
        return finite_vector("time", time, n_rows)
    if missing.any():
        raise ValueError(f"time has a missing value, first at time[{missing.argmax()}]")
    return finite_vector("time", np.unique(values, return_inverse=True)[1].reshape(values.shape), n_rows)


class CoxEvaluator(CoupledEvaluator):
    def __init__(
        self, ordering: tuple[Any, ...], loss: Loss, data: Dataset, design: Design, n_threads: int
    ) -> None:
        super().__init__(loss, data, design, n_threads)
        self.ordering = ordering  # the arguments of `RiskSets`

    def at_margins(self, margins: Vector) -> State:
        sets = RiskSets(*self.ordering)
        return State(float(sets.evaluate(margins)[0]), margins, sets)

    def at_table(self, margins: Vector) -> Vector:
        return RiskSets(*self.ordering).evaluate(margins)

    def hessian_at(self, outputs: Outputs, state: State) -> CoupledHessian:
        return CoxHessian(self, outputs, state)

    def spreads(self, outputs: Outputs, steps: Vector) -> Vector:
        return RiskSets(*self.ordering).spreads(outputs.products(steps))


class CoxHessian(CoupledHessian):
    def __init__(self, evaluator: CoupledEvaluator, outputs: Outputs, state: State) -> None:
        super().__init__(evaluator, outputs, state)
        self.block_cost = (1 + self.size // SIZE) * (outputs.cost / 2 + 20 * outputs.n_rows + 15_000)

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
        units, changes, sums = np.eye(self.size, SIZE), table(outputs.n_rows), table(self.size)
        for first in range(0, self.size, SIZE):  # A table of columns, from the diagonal down.
            later, count = outputs.columns.view(outputs.features[0][first:]), min(SIZE, self.size - first)
            products(later, units, changes)
            self.multiply_margins(changes)
            transposed_products(later, changes, sums)
            matrix[first:, first : first + count] = sums[: later.size, :count]
            matrix[first : first + count, first:] = sums[: later.size, :count].T
        matrix = (matrix + matrix.T) / 2
        error = self.error * self.evaluator.conditioning.cancellation
        matrix.flat[:: self.size + 1] *= 1 + self.error  # as in a Gram matrix
        return Block(matrix, self, error)

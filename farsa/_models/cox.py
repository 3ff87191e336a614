"""The proportional hazards model."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.special import gammaln

from .._common.checks import Index, Mask, Vector
from .._data.inputs import as_matrix
from .._data.location import in_one_place
from .._data.offsets import fitted_offset
from .._data.rows import Rows, checked_weights, normalized
from .._kernels.minimizer import Minimizer
from .._kernels.panel import LANES
from .._kernels.risk import RiskSets, RiskTies
from .._protocol import Floor, restricted
from .._tuning import SINGLE_ERROR
from .design import Design
from .evaluator import values_at
from .glossary import documented
from .gram import centred_squares
from .loss import Loss, Null
from .losses import classes_of
from .model import Model
from .risk_sets import Outcomes, chains_of, in_order, spans_of
from .sums import LossSum, ModelHessian

# Whole weights stand for repeated rows in Efron's terms. With more terms a time, the loss is at its limit.
MOST_TERMS = 1e12


@documented
class Cox(Model):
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

    _ignores_shifts = True  # So the columns count as centred, as if by an intercept.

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
        self._outcomes, self._ties = Outcomes.of(matrix.n_rows, given, *outcomes), ties
        self._intercept, self._standardize = False, standardize
        offsets = fitted_offset(offset, matrix.n_rows, 1, given)
        self._assemble(matrix.fitted(given), Rows(self._outcomes.event, normalized(given), given, *offsets))

    def _assemble(self, matrix: Any, rows: Rows) -> None:
        """The loss depends on the rows, by way of their risk sets."""
        time, event, start, strata, _ = self._outcomes
        weights = np.ones(matrix.n_rows) if rows.given_weights is None else rows.given_weights
        if not (events := weights * event / weights.sum()).any():
            raise ValueError("event has no event among the rows that count: all are censored")
        spans = spans_of(time, events > 0, weights > 0, start, strata)
        is_event = events[spans.rows] > 0
        order, firsts = in_order(spans.last[is_event], len(spans.times))
        happened, terms = spans.rows[is_event][order], np.ones(len(spans.times), np.int64)
        if self._ties == "efron":
            whole = (weights % 1 == 0).all()
            counts = np.add.reduceat(weights[happened], firsts[:-1]) if whole else np.diff(firsts)
            terms = np.minimum(counts, MOST_TERMS).astype(np.int64)
        log_weights = np.log(weights, np.full(len(weights), -np.inf), where=weights > 0)
        # The loss is least when each time's events make up their whole risk set, in equal parts.
        tied = np.add.reduceat(events[happened], firsts[:-1])
        floor = (tied * (np.log(tied * weights.sum() / terms) + gammaln(terms + 1) / terms)).sum()

        self._groups = spans.times, spans.starts
        self._risk_sets = partial(RiskSets, chains_of(spans), happened, firsts, terms, log_weights, events)
        null = Null(0.0, events.sum(), Floor(float(floor), attainable=False))
        total = partial(CoxSum, self._risk_sets)
        self._loss = Loss("cox", lambda *_: null, mean=np.exp, curvature_rate=1, strata=classes_of, sum=total)
        super()._assemble(matrix, rows)

    def _describe(self) -> tuple[Any, Design]:
        matrix, design = super()._describe()
        scale, magnitudes = design.scale[:-1], design.magnitudes[:-1]
        if (strata := self._outcomes.strata) is not None:  # It also ignores a shift of one stratum's margins.
            scale = np.where(constant_within(strata, self._given_weights() > 0, matrix, design), 0, scale)
        return matrix, design._replace(
            scale=scale, magnitudes=magnitudes, centres=None, intercept=False, shifts=None
        )

    def _arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        (time, event, start, strata, _), options = self._outcomes, super()._arguments()[1]
        del options["intercept"]
        return (self._matrix, time, event), {"start": start, "strata": strata, "ties": self._ties} | options

    def _held_out_losses(self, counts: Vector, trained: Model, coefs: Any) -> tuple[Vector, float]:
        """What the held-out rows add to the training rows' loss: the cross-validated partial likelihood.

        Their own risk sets could be too small to say anything.
        """
        given, training = self._given_weights(), trained._given_weights()
        together = training + (held_out := counts * given)
        is_whole = np.array_equal(together, given) and trained._matrix is self._matrix
        both = self if is_whole else trained._with(rows=self._weighted(together))
        losses, least = np.zeros(coefs.shape[0]), 0.0
        for model, weight in (both, together.sum()), (trained, -training.sum()):
            values = values_at(*model._open(1), coefs)
            with np.errstate(invalid="ignore"):
                losses, least = losses + weight * values, least + weight * model._null.floor.value
        return np.where(np.isfinite(losses), losses, np.inf) / held_out.sum(), least / held_out.sum()

    def _dispersion(self, deviance: float) -> float:
        """A partial likelihood's deviance grows with the risk sets, and says nothing of the slopes."""
        return 1.0


def constant_within(strata: Index, counts: Mask, matrix: Any, design: Design) -> Mask:
    """For each column, whether it has one value in each stratum, on the rows for which `counts` holds."""
    rows, leaders = np.flatnonzero(counts), np.zeros(strata.max() + 1, np.int64)
    leaders[strata[rows]] = rows
    # Its product with a vector that sums to zero in each stratum is rounding error.
    probe = counts * np.random.default_rng(0).random(len(counts))
    np.subtract.at(probe, leaders, np.bincount(strata, probe))
    products = matrix.panel(None, None, False, 1).transposed_product(probe)
    constant = (abs(products) <= 1e-10 * len(rows) * np.sqrt(design.squares)) & (design.norms > 0)
    suspects = np.flatnonzero(constant)
    constant[suspects] = [(c[rows] == c[leaders[strata[rows]]]).all() for c in matrix.each_column(suspects)]
    return constant


class CoxHessian(ModelHessian):
    ignores_shifts, swept_row_cost = True, 40

    def sweeps(self, penalty: Any, in_lanes: bool) -> Minimizer:
        """The Hessian is at most twice its diagonal, which is far below the exposures in a close fit."""
        panels, exposures = self.evaluator.panels, self.curvatures()
        panel = (panels.for_lanes if penalty.is_separable else panels.by_columns)(self.evaluator.features)
        weights = np.clip(1.4 * (exposures - self.detail.own_parts()), SINGLE_ERROR * exposures, exposures)
        return self.lane_sweeps(penalty, [panel], weights, RiskTies(self.detail, weights))

    def multiply_margins(self, changes: Vector) -> None:
        self.detail.multiply(changes)

    def curvatures(self) -> Vector:
        """They leave out how the risk sets' means differ from the columns' means."""
        return np.asarray(self.detail.exposures)

    def diagonal(self) -> Vector:
        """An upper bound."""
        means = restricted(self.evaluator.design.means, self.evaluator.working)
        return centred_squares(self.evaluator.panel, self.curvatures(), means)

    def _plan(self, effort: float) -> tuple[float]:
        evaluator = self.evaluator
        return ((1 + evaluator.size // LANES) * (evaluator.cost / 2 + 20 * evaluator.matrix.n_rows + 15_000),)

    def matrix(self, effort: float) -> Vector:
        evaluator, size = self.evaluator, self.evaluator.size
        matrix, units = np.empty((size, size)), np.eye(size, LANES)
        features = np.arange(size) if evaluator.working is None else evaluator.working
        for first in range(0, size, LANES):  # Some columns, from the diagonal down.
            later, count = evaluator.panels.panel(features[first:]), min(LANES, size - first)
            self.multiply_margins(changes := later.product(units))
            matrix[first:, first : first + count] = (sums := later.transposed_product(changes)[:, :count])
            matrix[first : first + count, first:] = sums.T
        matrix = (matrix + matrix.T) / 2
        matrix.flat[:: size + 1] *= 1 + self.error  # as in a Gram matrix
        self.error *= evaluator.design.cancellation
        return matrix


class CoxSum(LossSum):
    """A state's detail is its risk sets."""

    hessian = CoxHessian

    def __init__(self, risk_sets: Callable[[], RiskSets], loss: Loss, rows: Rows, n_threads: int) -> None:
        super().__init__(loss, rows, n_threads)
        self.risk_sets, self.lane_sets = risk_sets, risk_sets()  # The second keeps its memory.

    def at(self, margins: Vector, *, in_lanes: bool) -> tuple[Any, Any]:
        values = (sets := self.lane_sets if in_lanes else self.risk_sets()).evaluate(margins)
        return values if in_lanes else float(values[0]), sets

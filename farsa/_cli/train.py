"""`farsa train`"""

import argparse
import sys
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from math import floor, inf, log2
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import Logistic, SquaredHinge, minimize
from .._common.checks import Vector
from .._common.deadline import Deadline
from .._common.process import in_threads, thread_count
from .._common.progress import Progress
from .._common.result import Result, Status
from .._data.folds import Fold, dealt
from .._data.inputs import as_matrix
from .._data.libsvm import load_libsvm
from .._data.rows import ABSENT, looks_like_regression
from .._data.textfile import name_of
from .files import check_writable, replacing
from .model import Model, used_columns

SOLVERS = {5: ("L1R_L2LOSS_SVC", SquaredHinge), 6: ("L1R_LR", Logistic)}
# The search for C doubles it up to this, and ends sooner when so many doublings in a row are no better.
LARGEST_C, PATIENCE = 1024.0, 6
# With more classes than this, a file that looks like regression is refused: each would take a fit.
MOST_DOUBTFUL_CLASSES = 1000


def note(message: str) -> None:
    print(f"farsa: {message}", file=sys.stderr)


def labels_of(y: Vector, name: str) -> list[int]:
    """In LIBLINEAR's order: that of first appearance, except that 1 comes before -1."""
    values, firsts = np.unique(y, return_index=True)
    if (stray := (values % 1 != 0) | (abs(values) >= 2**31)).any():
        raise ValueError(
            f"{name} has the label {values[stray][0]:g}; labels must be whole numbers of 32 bits"
        )
    labels = [int(label) for label in values[firsts.argsort()]]
    return [1, -1] if labels == [-1, 1] else labels


def check_classes(count: int, n_rows: int, name: str) -> None:
    if count == 1:
        note(f"{name} has only one class, which the model will always predict")
    elif looks_like_regression(count, n_rows):
        doubt = f"{name} has {count} classes in {n_rows} rows, which looks like regression"
        if count > MOST_DOUBTFUL_CLASSES:
            raise ValueError(f"{doubt}; this command fits only classifiers")
        note(doubt)


class Trainer:
    """Fits one-against-rest models to fixed rows, each from the last for another C."""

    def __init__(
        self, arguments: argparse.Namespace, X: Any, y: Vector, class_weights: dict[int, float]
    ) -> None:
        self.arguments, self.y, self.class_weights = arguments, y, class_weights
        self.n_features, (self.columns, X) = X.shape[1], used_columns(X)
        if arguments.bias >= 0:
            self.columns = np.append(self.columns, self.n_features)
        if arguments.bias >= 0 and not arguments.free_bias:
            X = sp.hstack([X, sp.csr_array(np.full((len(y), 1), arguments.bias))], "csr")
        self.X = as_matrix(X if X.shape[1] else sp.csr_array((len(y), 1)))  # An objective needs a column.
        self._train_on(np.ones(len(y)))

    def _train_on(self, counts: Vector) -> None:
        self.counts, self.labels = counts, labels_of(self.y[counts > 0], "a training fold")
        self.results: dict[int, Result] = {}
        self.positives = self.labels[:1] if len(self.labels) == 2 else self.labels

    def for_fold(self, fold: Fold) -> "Trainer":
        """It shares X."""
        trainer = copy(self)
        trainer._train_on(fold.counts(held_out=False))
        return trainer

    def fit(self, cost: float, progress: Progress, n_threads: int | None, deadline: Deadline) -> Model:
        for label in self.positives:
            self.results[label] = result = self._solve(label, cost, progress, n_threads, deadline)
            if deadline.has_passed():  # Another fold has failed, or the user has pressed Ctrl-C.
                break
            if not (result.success or (result.status == Status.STALLED and result.gap <= 1e-6 * result.fun)):
                note(f"the fit for label {label} at C = {cost:g} stopped early. {result.message}")
            progress.advance(f"C {cost:g}")
        weights = np.transpose([result.x for result in self.results.values()])
        solver, kept = SOLVERS[self.arguments.solver][0], weights[len(weights) - len(self.columns) :]
        return Model(solver, self.labels, self.arguments.bias, self.n_features, self.columns, kept)

    def _solve(
        self, label: int, cost: float, progress: Progress, n_threads: int | None, deadline: Deadline
    ) -> Result:
        arguments, positive = self.arguments, self.y == label
        # As in LIBLINEAR, "the rest" of three or more classes is not weighted.
        other = self.class_weights.get(self.labels[1], 1) if len(self.labels) == 2 else 1
        X, weights = self.X, self.counts * np.where(positive, self.class_weights.get(label, 1), other)
        # LIBLINEAR stops when the subgradient's l1 norm has fallen by this factor.
        fall = (
            arguments.epsilon
            * max(min(self.counts[positive].sum(), self.counts[~positive].sum()), 1)
            / self.counts.sum()
        )
        if absent := [side for side in (True, False) if not weights[positive == side].any()]:
            X = as_matrix(sp.vstack([X.as_scipy(), sp.csr_array((len(absent), X.n_cols))], "csr"))
            positive = np.append(positive, absent)
            weights = np.append(weights, [ABSENT * (weights.sum() or 1)] * len(absent))
        loss = SOLVERS[arguments.solver][1]
        unequal = weights if np.ptp(weights) else None
        objective = loss(X, positive, sample_weight=unequal, intercept=arguments.free_bias)
        lam = 1 / (cost * weights.sum())
        lams = np.append(np.full(X.n_cols, lam), [0.0] * arguments.free_bias)
        x = self.results[label].x if label in self.results else None
        # At lam_max that norm starts at rounding level, and can fall no further.
        target = max(fall * subgradient_norm(objective, np.zeros(len(lams)), lams), 1e-13 * lam)
        tol = min(1e-6, max(arguments.epsilon**2, 1e-12))
        while True:
            show = (lambda state: progress.advance(f"iteration {state.nit}", 0)) if progress.stream else None
            limits: Any = {"n_threads": n_threads, "max_time": deadline}
            result = minimize(objective, x, lam, tol=tol, callback=show, **limits)
            x, tol = result.x, tol / 1000
            if not result.success or tol < 1e-16 or subgradient_norm(objective, x, lams) <= target:
                return result


def subgradient_norm(objective: Any, x: Vector, lams: Vector) -> float:
    gradient = objective.gradient(x)
    return np.where(x == 0, np.maximum(abs(gradient) - lams, 0), abs(gradient + lams * np.sign(x))).sum()


def accuracies(
    arguments: argparse.Namespace, X: Any, y: Vector, weights: dict[int, float], costs: list[float]
) -> Iterator[float]:
    """The cross-validated accuracy, in per cent, for each C in turn. The folds are seeded and stratified."""
    count, whole = min(arguments.folds or 5, len(y)), Trainer(arguments, X, y, weights)
    folds = [Fold(len(y), numbers, k) for numbers in [dealt(count, y)] for k in range(count)]
    trainers, deadline = [whole.for_fold(fold) for fold in folds], Deadline()

    def hits(cost: float, progress: Progress, k: int, n_threads: int) -> int:
        model, rows = trainers[k].fit(cost, progress, n_threads, deadline), folds[k].held_out()
        return int(np.count_nonzero(model.predict(model.margins(X[rows])) == y[rows]))

    for cost in costs:
        with show_progress(arguments, trainers) as progress:
            right = in_threads(
                partial(hits, cost, progress), count, thread_count(arguments.threads, X.nnz), deadline
            )
        yield 100 * sum(right) / len(y)


def show_progress(arguments: argparse.Namespace, trainers: list[Trainer]) -> Progress:
    shown = sys.stderr.isatty() and not arguments.quiet
    return Progress(sys.stderr if shown else None, sum(len(trainer.positives) for trainer in trainers))


def search(
    arguments: argparse.Namespace, X: Any, y: Vector, weights: dict[int, float], first: float | None
) -> None:
    if first is None:  # No slope of either loss at w = 0 exceeds 2, so below this C no feature is used.
        largest_sum = np.bincount(used_columns(X)[1].indices, abs(X.data)).max(initial=1e-30)
        first = 2.0 ** floor(-log2(2 * largest_sum * max([1, *weights.values()])))
    doublings = max(floor(log2(LARGEST_C / first)), 20 * (first > LARGEST_C))
    costs = [first * 2**step for step in range(doublings + 1)]
    best, best_cost, lowest, idle = -inf, first, inf, 0
    for cost, accuracy in zip(costs, accuracies(arguments, X, y, weights, costs), strict=True):
        if not arguments.quiet:
            print(f"log2c={log2(cost):7.2f}\trate={accuracy:g}")
        best, best_cost, idle = (accuracy, cost, 0) if accuracy > best else (best, best_cost, idle + 1)
        lowest = min(lowest, accuracy)
        if idle >= PATIENCE and best - lowest > 1:
            break
    print(f"Best C = {best_cost:g}  CV accuracy = {best:g}%")


def class_weights(pairs: list[list[str]], labels: list[int]) -> dict[int, float]:
    weights: dict[int, float] = {}
    for label, weight in pairs:
        try:
            if not 0 <= float(weight) < inf:
                raise ValueError
            weights[int(label)] = weights.get(int(label), 1) * float(weight)
        except ValueError:
            raise ValueError(
                f"-w{label} {weight}: a whole label and a weight of at least 0 are needed"
            ) from None
        if int(label) not in labels:
            note(f"-w{label} has no effect: the data have no such label")
    return weights


def train(arguments: argparse.Namespace) -> None:
    if arguments.free_bias and arguments.bias != 1:
        raise ValueError("-R needs -B 1")
    start, name = monotonic(), name_of(arguments.data)
    output = arguments.model or ("stdin" if arguments.data == "-" else Path(arguments.data).name) + ".model"
    if not (arguments.search or arguments.folds):
        check_writable(output, arguments.data)
    X, y = load_libsvm(arguments.data, zero_based=True)
    if zero_based := bool(X.nnz and X.indices.min() == 0):
        note(f"{name} has the index 0, so it is read as zero-based, as test files will be")
    elif X.nnz:
        X.indices -= 1
        X = sp.csr_array((X.data, X.indices, X.indptr), (len(y), X.shape[1] - 1))
    else:
        note(f"{name} has labels but no features")
    if (arguments.search or arguments.folds) and len(y) < 2:
        raise ValueError("cross-validation needs at least two rows")
    labels = labels_of(y, name)
    check_classes(len(labels), len(y), name)
    weights = class_weights(arguments.weight, labels)
    cost = 1 / (arguments.lam * len(y)) if arguments.lam else arguments.cost

    if arguments.search:
        search(arguments, X, y, weights, cost)
    elif arguments.folds:
        print(f"Cross Validation Accuracy = {next(accuracies(arguments, X, y, weights, [cost or 1])):g}%")
    else:
        trainer = Trainer(arguments, X, y, weights)
        with show_progress(arguments, [trainer]) as progress:
            model = replace(
                trainer.fit(cost or 1, progress, arguments.threads, Deadline()), zero_based=zero_based
            )
        with replacing(output) as stream:
            model.write(stream)
        if not arguments.quiet:
            total = (model.n_features + (model.bias >= 0)) * model.weights.shape[1]
            print(
                f"{len(y)} rows, {X.shape[1]} features, {len(model.labels)} classes: "
                f"{np.count_nonzero(model.weights)} of {total} weights are nonzero. "
                f"Wrote {output} after {monotonic() - start:.2f} s.",
                file=sys.stderr if output == "-" else sys.stdout,
            )

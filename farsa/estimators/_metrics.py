"""scikit-learn's usual scores, for many points of a path at once. A call of a scorer costs more than a fit.

A metric takes margins of shape (points, outputs, rows), the rows' targets or class codes, and weights that
are positive. Where it is not defined, its result is not finite.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import expit, log_softmax

from .._common.checks import Vector
from .._data.matrix import BaseMatrix

Metric = Callable[[Vector, Any, Vector], Vector]

# Margins are made about this many at a time.
BATCH = 500_000
EPSILON = np.finfo(float).eps  # scikit-learn keeps probabilities this far from 0 and 1.


def path_margins(X: Any, coefs: Any, n_outputs: int) -> Iterator[Vector]:
    """The margins of a path's sparse `coefs`, for a few points at a time. Only used columns are read."""
    n_rows, n_cols = X.shape
    outputs, features = np.divmod(coefs.indices, n_cols)
    is_intercept = coefs.indices >= n_outputs * n_cols
    used = np.unique(features[~is_intercept])
    columns = X if len(used) > n_cols / 2 or isinstance(X, BaseMatrix) else X[:, used]
    # Each entry's place in a dense table with a row for each column, and then one for the intercepts.
    rows = np.where(is_intercept, -1, features if columns is X else used.searchsorted(features))
    outputs = np.where(is_intercept, coefs.indices - n_outputs * n_cols, outputs)
    points = np.arange(coefs.shape[0]).repeat(np.diff(coefs.indptr))
    step = 1 + BATCH // (n_outputs * max(columns.shape))
    for first in range(0, coefs.shape[0], step):
        last = min(first + step, coefs.shape[0])
        span = slice(coefs.indptr[first], coefs.indptr[last])
        table = np.zeros((columns.shape[1] + 1, (last - first) * n_outputs))
        table[rows[span], (points[span] - first) * n_outputs + outputs[span]] = coefs.data[span]
        products = columns.product(table[:-1]) if isinstance(columns, BaseMatrix) else columns @ table[:-1]
        margins = np.add(products.T, table[-1, :, None], order="C")
        yield margins.reshape(last - first, n_outputs, n_rows)


def mean(values: Any, weights: Vector) -> Vector:
    """Over the rows. With equal weights, equal counts give equal means, so that ties between points stay."""
    return np.average(values, axis=-1, weights=weights)


def accuracy(margins: Vector, codes: Any, weights: Vector) -> Vector:
    predictions = margins[:, 0] > 0 if margins.shape[1] == 1 else margins.argmax(axis=1)
    return mean(predictions == codes, weights)


def neg_log_loss(margins: Vector, codes: Any, weights: Vector) -> Vector:
    if margins.shape[1] == 1:
        logs = -np.logaddexp(0, margins[:, 0] * (1 - 2 * codes))
    else:
        logs = log_softmax(margins, axis=1)[:, codes, np.arange(len(codes))]
    return mean(np.clip(logs, np.log(EPSILON), -EPSILON), weights)


def neg_brier_score(margins: Vector, codes: Any, weights: Vector) -> Vector:
    return -mean((expit(margins[:, 0]) - codes) ** 2, weights)


def roc_auc(margins: Vector, codes: Any, weights: Vector) -> Vector:
    """The weight of the pairs in which the positive row has the larger margin. A tie counts half."""
    positive, areas = codes == 1, np.empty(len(margins))
    for i, z in enumerate(margins[:, 0]):
        order = z[~positive].argsort()
        negatives, below = z[~positive][order], np.append(0, weights[~positive][order].cumsum())
        beaten = sum(below[negatives.searchsorted(z[positive], side)] for side in ("left", "right"))
        areas[i] = beaten @ weights[positive] / 2
    return areas / (weights[positive].sum() * weights[~positive].sum())


CLASS_METRICS: dict[str, Metric] = {"accuracy": accuracy, "neg_log_loss": neg_log_loss}
BINARY_METRICS: dict[str, Metric] = CLASS_METRICS | {"neg_brier_score": neg_brier_score, "roc_auc": roc_auc}


def r2(errors: Vector, y: Vector, weights: Vector) -> Vector:
    spread = mean((y - mean(y, weights)) ** 2, weights) if np.ptp(y) else 0.0
    return 1 - mean(errors**2, weights) / spread


#: These take the errors of the predictions, a row for each point, in place of margins.
ERROR_METRICS: dict[str, Metric] = {
    "r2": r2,
    "neg_mean_squared_error": lambda errors, y, weights: -mean(errors**2, weights),
    "neg_root_mean_squared_error": lambda errors, y, weights: -np.sqrt(mean(errors**2, weights)),
    "neg_mean_absolute_error": lambda errors, y, weights: -mean(abs(errors), weights),
}

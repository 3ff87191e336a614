"""Least squares on folds: a training set's Gram matrix is that of all rows, less that of the others."""

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import Matrix
from .._data.panels import Panels
from .._kernels.gram import gram
from .._tuning import LEAST_UNCANCELLED, MOST_DENSE
from .gram import gram_method
from .model import Model


def n_columns(model: Model) -> int:
    """With that of an intercept."""
    return int(model._matrix.n_cols) + bool(model._n_intercepts)


def can_share(model: Model, n_folds: int, n_lams: int) -> bool:
    """Whether that costs less than it may save in passes. Each fold has to move and copy a matrix."""
    if not isinstance(matrix := model._matrix, Matrix) or model._loss.curvature_rate:
        return False
    if n_columns(model) > min(matrix.n_rows, MOST_DENSE) or model._described[0] is not matrix:
        return False
    whole = (
        matrix.n_rows * gram_method(matrix, n_columns(model), matrix.entries, model._design, single=False)[1]
    )
    alone = min(whole, n_lams * matrix.pass_cost(matrix.entries) / 2)
    return 2 * whole + 8 * n_folds * n_columns(model) ** 2 < (n_folds + 1) * alone


def gram_of(model: Model, rows: Index | None, weights: Vector, n_threads: int) -> Vector:
    """The part of some rows, or of all, in the model's Gram matrix. `weights` are those of all."""
    matrix, design = model._described
    panel = Panels(matrix, n_threads, design.centres, design.intercept).all
    method = gram_method(matrix, n_columns(model), matrix.entries, design, single=False)[0]
    return gram(panel, rows, weights if rows is None else weights[rows], design.means, design.scale, method)


def with_gram(model: Model, trained: Model, whole: Vector, part: Vector | float, share: float) -> Model:
    """Give the model `trained` on a `share` of the weight the `whole` matrix, less the other rows' `part`."""
    design, matrix = trained._design, whole - part
    matrix /= share
    if design.intercept:
        shift = np.append(design.means - model._design.means, 0)
        matrix -= np.outer(shift, matrix[-1])
        matrix -= np.outer(matrix[:, -1], shift)
    is_kept = (share * matrix.diagonal() >= LEAST_UNCANCELLED * whole.diagonal())[design.scale > 0].all()
    if is_kept and trained._described[0] is trained._matrix:
        trained = trained._twin(_described=(trained._matrix, design._replace(gram=matrix)))
    return trained

"""Least squares on folds: a training set's Gram matrix is the sum of those of the other folds."""

from typing import NamedTuple

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import Matrix
from .._data.panels import Panels
from .._kernels.gram import gram
from .._tuning import LEAST_UNCANCELLED, MOST_DENSE
from .gram import gram_method
from .model import Model


class Part(NamedTuple):
    matrix: Vector
    weight: float  # of its rows


def can_share(model: Model, n_folds: int) -> bool:
    """With very many folds, the sums would cost more than the rows do."""
    if not isinstance(matrix := model._matrix, Matrix) or model._loss.curvature_rate:
        return False
    is_tall = max(matrix.n_cols, n_folds**2) <= matrix.n_rows
    return is_tall and model._described[0] is matrix and n_folds * model._size**2 <= MOST_DENSE**2 / 2


def gram_of(model: Model, rows: Index, weights: Vector, n_threads: int) -> Part:
    """The part of some rows, which have these `weights`, in the model's Gram matrix."""
    matrix, design = model._described
    panel = Panels(matrix, n_threads, design.centres, design.intercept).all
    method = gram_method(matrix, model._size, matrix.entries, design, single=False)[0]
    return Part(gram(panel, rows, weights, design.means, design.scale, method), float(weights.sum()))


def with_gram(model: Model, trained: Model, parts: list[Part]) -> Model:
    """Give the model `trained` on some rows the sum of their `parts`."""
    design, matrix = trained._design, np.sum([part.matrix for part in parts], axis=0)
    matrix /= sum(part.weight for part in parts)
    before = matrix.diagonal().copy()
    if design.intercept:
        shift = np.append(design.means - model._design.means, 0)
        matrix -= np.outer(shift, matrix[-1])
        matrix -= np.outer(matrix[:, -1], shift)
    is_kept = (matrix.diagonal() >= LEAST_UNCANCELLED * before)[design.scale > 0].all()
    if is_kept and trained._described[0] is trained._matrix:
        trained = trained._twin(_described=(trained._matrix, design._replace(gram=matrix)))
    return trained

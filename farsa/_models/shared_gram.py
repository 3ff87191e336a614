"""Least squares on folds: a training set's Gram matrix is the sum of those of the other folds."""

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import uniform
from .._kernels.gram import gram
from .gram import gram_method
from .linear import DataModel

# The most entries of the folds' matrices together: 50 MB.
MOST_ENTRIES = 6_250_000
# Moving to a fold's own centres may cancel a diagonal entry down to this share. Else the rows are read.
LEAST_LEFT = 0.05


def can_share(model: DataModel, n_folds: int) -> bool:
    if not model._is_local() or not model._loss.is_quadratic or model._is_wide:
        return False
    return model._stored is model._recipe[0][0] and n_folds * model._size**2 <= MOST_ENTRIES


def gram_of(model: DataModel, rows: Index, n_threads: int) -> Vector:
    """Their part of the model's Gram matrix."""
    matrix, design = model._data.matrix, model._design
    weights = uniform(matrix.n_rows)[: len(rows)] if model._weights is None else model._weights[rows]
    method = gram_method(matrix, model._size, matrix.entries, design, single=False)[0]
    return gram(design.columns(matrix, n_threads).all, rows, weights, design.means, design.scale, method)


def with_gram(model: DataModel, trained: DataModel, parts: list[Vector], weight: float) -> DataModel:
    """Give the model `trained` on some rows the sum of their `parts`, which have this share of the weight."""
    design, matrix = trained._design, np.sum(parts, axis=0) / weight
    before = matrix.diagonal().copy()
    if design.intercept:
        shift = np.append(design.means - model._design.means, 0)
        matrix -= np.outer(shift, matrix[-1])
        matrix -= np.outer(matrix[:, -1], shift)
    if (
        design.shifts is None
        and design.units is None
        and (matrix.diagonal() >= LEAST_LEFT * before)[design.scale > 0].all()
    ):
        trained = trained._with_design(design._replace(gram=matrix))
    return trained

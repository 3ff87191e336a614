"""Least squares on folds: a training set's Gram matrix is the sum of those of the other folds."""

from typing import NamedTuple

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.gram import gram
from .gram import gram_method
from .linear import DataModel

# The most entries of the folds' matrices together: 50 MB.
MOST_ENTRIES = 6_250_000
# Moving to a fold's own centres may cancel a diagonal entry down to this share. Else the rows are read.
LEAST_LEFT = 0.05


class Part(NamedTuple):
    matrix: Vector
    weight: float  # of its rows


def can_share(model: DataModel, n_folds: int) -> bool:
    """With very many folds, the sums would cost more than the rows do."""
    if (
        not (model._is_local() and model._loss.is_quadratic)
        or model._is_wide
        or n_folds**2 > model._data.matrix.n_rows
    ):
        return False
    return model._stored is model._recipe[0][0] and n_folds * model._size**2 <= MOST_ENTRIES


def gram_of(model: DataModel, rows: Index, weights: Vector, n_threads: int) -> Part:
    """The part of some rows, which have these `weights`, in the model's Gram matrix."""
    matrix, design = model._data.matrix, model._design
    view = design.columns(matrix, n_threads).all
    method = gram_method(matrix, model._size, matrix.entries, design, single=False)[0]
    return Part(gram(view, rows, weights, design.means, design.scale, method), float(weights.sum()))


def with_gram(model: DataModel, trained: DataModel, parts: list[Part]) -> DataModel:
    """Give the model `trained` on some rows the sum of their `parts`."""
    design, matrix = trained._design, np.sum([part.matrix for part in parts], axis=0)
    matrix /= sum(part.weight for part in parts)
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

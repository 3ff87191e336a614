"""Gram matrices A' diag(weights) A of a view A: which kernel forms one, and what it costs."""

import numpy as np

from .._common.checks import Vector
from .._data.matrix import BaseMatrix
from .._data.mixed import MixedMatrix
from .._kernels.gram import DOUBLE, OUTER, SINGLE
from .._kernels.panel import LANES, Panel
from .design import Design

# Nanoseconds: for a pair of entries in a sparse row, for a pair in a float32 panel, and for a panel's entry.
OUTER_PAIR, SINGLE_PAIR, PANEL_ENTRY = 2.0, 0.035, 2.0
# The same for a level, with another or with a table of numeric columns.
LEVEL_PAIR = 1.0
# Fewer columns than this gain nothing from float32.
SINGLE_LEAST_COLUMNS = 24
# Sparse columns are multiplied before they are centred, up to this ratio of a mean to its deviation.
MOST_UNCENTRED = 100
# The effort from which a Gram matrix is summed in float64.
EXACT = 2


def gram_method(
    matrix: BaseMatrix, size: int, entries: float, design: Design, single: bool = True
) -> tuple[int, float]:
    """The cheapest way to the Gram matrix of `size` columns with these many entries, and its cost a row."""
    if isinstance(matrix, MixedMatrix):  # The method is for its numeric columns.
        numbers, factors = matrix.numbers, min(size, matrix.n_factors)
        size = min(size, numbers.n_cols)
        method, cost = gram_method(numbers, size, min(entries, numbers.entries), design, single)
        return method, cost + factors * (factors + 2 + size / LANES) * LEVEL_PAIR
    single &= size >= SINGLE_LEAST_COLUMNS
    panel = (size + 4) * PANEL_ENTRY + (size + 16) * size * SINGLE_PAIR / (1 + single)
    if matrix.sparse and (outer := outer_cost(matrix, entries, design)) < panel:
        return OUTER, outer
    return SINGLE if single else DOUBLE, panel


def outer_cost(matrix: BaseMatrix, entries: float, design: Design) -> float:
    """Of a sparse row's outer product. That cannot centre the columns before it multiplies them."""
    if not matrix.sparse or matrix.n_factors or design.conditioning.cancellation >= MOST_UNCENTRED:
        return np.inf
    return 20 + (entries / matrix.n_rows + 3) ** 2 / 2 * OUTER_PAIR


def precision(method: int, effort: int) -> int:
    """The method that `effort` calls for in place of the cheapest."""
    return DOUBLE if method == SINGLE and effort >= EXACT else method


def centred_squares(view: Panel, weights: Vector, centres: Vector | None = None) -> Vector:
    """The diagonal of A' diag(weights) A, with A less `centres` if the view has none of its own."""
    sums, squares = view.moments(weights)
    centres = view.centres if centres is None else centres
    if centres is None:
        return squares
    total = weights.sum()
    centred = np.maximum(squares - centres * (2 * sums - centres * total), 1e-15 * squares)
    return np.append(centred, total) if view.intercept else centred

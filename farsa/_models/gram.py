"""Gram matrices A' diag(weights) A of a panel A: which kernel forms one, and what it costs."""

from typing import Any

import numpy as np

from .._common.checks import Vector
from .._data.matrix import BaseMatrix
from .._kernels.gram import DOUBLE, OUTER, SINGLE
from .._kernels.panel import LANES, Panel
from .design import Design

# Nanoseconds: for a pair of entries in a sparse row, for a pair in a float32 strip, and for a strip's entry.
OUTER_PAIR, SINGLE_PAIR, STRIP_ENTRY = 2.0, 0.035, 2.0
# The same for a level, with another or with eight numeric columns.
LEVEL_PAIR = 1.0
# Fewer columns than this gain nothing from float32.
SINGLE_LEAST_COLUMNS = 24
# Sparse columns are multiplied before they are centred, up to this ratio of a mean to its deviation.
MOST_UNCENTRED = 100
# The effort from which a Gram matrix is summed in float64.
EXACT = 2
# The most coordinates in a group for sweeps. Its block is a dense matrix, which costs half a sweep for each.
MOST_WIDTH = 200


def gram_method(
    matrix: Any, size: int, entries: float, design: Design, single: bool = True
) -> tuple[int, float]:
    """The cheapest way to the Gram matrix of `size` columns with these many entries, and its cost a row."""
    if matrix.n_factors:  # The method is for its numeric columns.
        numbers, factors = matrix.numbers, min(size, matrix.n_factors)
        size = min(size, numbers.n_cols)
        method, cost = gram_method(numbers, size, min(entries, numbers.entries), design, single)
        return method, cost + factors * (factors + 2 + size / LANES) * LEVEL_PAIR
    single &= size >= SINGLE_LEAST_COLUMNS
    strip = (size + 4) * STRIP_ENTRY + (size + 16) * size * SINGLE_PAIR / (1 + single)
    if matrix.sparse and (outer := outer_cost(matrix, entries, design)) < strip:
        return OUTER, outer
    return SINGLE if single else DOUBLE, strip


def outer_cost(matrix: BaseMatrix, entries: float, design: Design) -> float:
    """Of a sparse row's outer product. That cannot centre the columns before it multiplies them."""
    if not matrix.sparse or matrix.n_factors or design.cancellation >= MOST_UNCENTRED:
        return np.inf
    return 20 + (entries / matrix.n_rows + 3) ** 2 / 2 * OUTER_PAIR


def can_sweep_groups(evaluator: Any, penalty: Any) -> bool:
    """Not if they are too wide, or if the kernels cannot centre the columns."""
    is_centred_early = not evaluator.matrix.sparse and evaluator.loss.n_outputs == 1
    return penalty.widest <= MOST_WIDTH and (
        is_centred_early or evaluator.design.cancellation < MOST_UNCENTRED
    )


def centred_squares(panel: Panel, weights: Vector, centres: Vector | None = None) -> Vector:
    """The diagonal of A' diag(weights) A, with A less `centres` if the panel has none of its own."""
    sums, squares = panel.moments(weights)
    centres = panel.centres if centres is None else centres
    if centres is None:
        return squares
    total = weights.sum()
    centred = np.maximum(squares - centres * (2 * sums - centres * total), 1e-15 * squares)
    return np.append(centred, total) if panel.intercept else centred

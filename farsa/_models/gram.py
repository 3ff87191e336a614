"""Gram matrices A' diag(weights) A of a panel A: which kernel forms one, and what it costs."""

from typing import Any

import numpy as np

from .._common.checks import Vector
from .._data.matrix import BaseMatrix
from .._kernels.gram import DOUBLE, OUTER, SINGLE
from .._kernels.panel import LANES, Panel
from .._tuning import (
    BLOCK_SHARE,
    DENSE_ENTRY,
    MOST_DENSE,
    MOST_UNCENTRED,
    SCATTERED_ADD,
    SINGLE_COLUMNS,
    SINGLE_PAIR,
    VISIT_COST,
)
from .design import Design

# The effort from which a Gram matrix is summed in float64.
EXACT = 2


def gram_method(
    matrix: Any, size: int, entries: float, design: Design, single: bool = True
) -> tuple[int, float]:
    """The cheapest way to the Gram matrix of `size` columns with these many entries, and its cost a row."""
    if matrix.n_factors:  # The method is for its numeric columns.
        numbers, factors = matrix.numbers, min(size, matrix.n_factors)
        size = min(size, numbers.n_cols)
        method, cost = gram_method(numbers, size, min(entries, numbers.entries), design, single)
        return method, cost + factors * (factors + 2 + size / LANES) * DENSE_ENTRY
    single &= size >= SINGLE_COLUMNS
    strip = (size + 4) * SCATTERED_ADD + (size + 16) * size * SINGLE_PAIR / (1 + single)
    if matrix.sparse and (outer := outer_cost(matrix, entries, design)) < strip:
        return OUTER, outer
    return SINGLE if single else DOUBLE, strip


def outer_cost(matrix: BaseMatrix, entries: float, design: Design) -> float:
    """Of a sparse row's outer product. That cannot centre the columns before it multiplies them."""
    if not matrix.sparse or matrix.n_factors or design.cancellation >= MOST_UNCENTRED:
        return np.inf
    return 20 + (entries / matrix.n_rows + 3) ** 2 / 2 * SCATTERED_ADD


def can_sweep(evaluator: Any, penalty: Any) -> bool:
    """Not if the kernels cannot centre the columns."""
    if penalty.is_separable or not evaluator.design.can_centre_late:
        return evaluator.design.can_centre_late
    is_centred_early = not evaluator.matrix.sparse and evaluator.loss.n_outputs == 1
    return is_centred_early or evaluator.cancellation < MOST_UNCENTRED


def has_wide_groups(penalty: Any) -> bool:
    """Then their rays in all lanes take at most half the memory of their columns."""
    return bool(penalty.size > 2 * LANES * penalty.n_groups)


def widest_block(evaluator: Any) -> int:
    """A wider group's part of the Hessian costs far more than its columns, or too much memory."""
    if not evaluator.matrix.sparse:
        return max(evaluator.matrix.n_rows, MOST_DENSE**2 // evaluator.size)
    return int(max(BLOCK_SHARE * evaluator.entries / evaluator.size, evaluator.loss.n_outputs, LANES))


def block_cost(evaluator: Any, penalty: Any) -> float:
    """Of the groups' own parts in a sweep of block descent."""
    widths = np.diff(penalty.partition[2])
    return float((widths * (VISIT_COST + DENSE_ENTRY * widths * (widths <= widest_block(evaluator)))).sum())


def centred_squares(panel: Panel, weights: Vector, centres: Vector | None = None) -> Vector:
    """The diagonal of A' diag(weights) A, with A less `centres` if the panel has none of its own."""
    sums, squares = panel.moments(weights)
    centres = panel.centres if centres is None else centres
    if centres is None:
        return squares
    total = weights.sum()
    centred = np.maximum(squares - centres * (2 * sums - centres * total), 1e-15 * squares)
    return np.append(centred, total) if panel.intercept else centred

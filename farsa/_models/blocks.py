"""Descent by groups of columns, without a dense Hessian: which kernel does it, and what it costs."""

from math import inf

import numpy as np

from .._common.checks import Vector
from .._data.matrix import DENSE_ENTRY, SPARSE_ENTRY, BaseMatrix
from .._kernels.blocks import BlockDescent
from .._kernels.class_blocks import ClassBlocks
from .._kernels.column_blocks import ColumnBlocks
from .._kernels.groups import SparseGroups
from .._kernels.panel import Panel
from .._kernels.ray_blocks import RayBlocks
from .design import Design
from .gram import MOST_UNCENTRED
from .outputs import Outputs

# The most groups for steps along their rays: that matrix and its factor then take 140 MB.
MOST_RAYS = 3000
# The most coordinates in a group. Its block is a dense matrix, which costs half a sweep for each.
MOST_WIDTH = 200
# Nanoseconds of a multinomial sweep: for an entry, and for each of its classes.
CLASS_ENTRY, CLASS = 10.0, 2.0


def block_sweep_cost(matrix: BaseMatrix, design: Design, entries: int, groups: SparseGroups) -> float:
    """That of one sweep on so many entries, or inf if the kernels cannot read them, or cannot centre them."""
    if matrix.n_factors or (design.centres is not None and not design.intercept):
        return inf
    if groups.widest > MOST_WIDTH:
        return inf
    if matrix.sparse and design.conditioning.cancellation >= MOST_UNCENTRED:
        return inf
    return entries * (SPARSE_ENTRY if matrix.sparse else DENSE_ENTRY / 4) + matrix.n_rows


def column_blocks(
    view: Panel, weights: Vector, groups: SparseGroups, moments: tuple[Vector, Vector] | None = None
) -> BlockDescent:
    """For the Hessian A' diag(weights) A of a view A by columns. Its `moments`, if known, save a pass."""
    exact = ColumnBlocks(view, weights, moments or view.moments(weights), groups)
    return RayBlocks(exact) if view.storage.indices is None and groups.n_groups <= MOST_RAYS else exact


def class_sweep_cost(design: Design, outputs: Outputs, groups: SparseGroups) -> float:
    matrix, count = outputs.columns.matrix, len(outputs.views)
    if (
        design.conditioning.cancellation >= MOST_UNCENTRED
        or block_sweep_cost(matrix, design, 0, groups) == inf
    ):
        return inf
    return max(map(matrix.count, outputs.features)) * (CLASS_ENTRY + CLASS * count) + count * matrix.n_rows


def class_blocks(
    outputs: Outputs, weights: Vector, chances: Vector, corner: Vector, groups: SparseGroups
) -> BlockDescent:
    """For a multinomial Hessian. `chances` has a row for each class. `corner` is the intercepts' block."""
    union, columns = np.unique(np.concatenate(outputs.features), return_inverse=True)
    view, lengths = outputs.columns.view(union, by_columns=True), np.diff(groups.starts)
    classes = np.arange(len(chances)).repeat(list(map(len, outputs.features)))
    order = np.lexsort(
        (np.resize(columns, groups.size)[groups.members], np.arange(len(lengths)).repeat(lengths))
    )
    squares = [own.moments(weights * p * (1 - p))[1] for own, p in zip(outputs.views, chances, strict=True)]
    diagonal = np.concatenate([*squares, corner.diagonal()])
    return ClassBlocks(view, columns, classes, order, weights, chances.T.copy(), diagonal, corner, groups)

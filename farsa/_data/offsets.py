"""Offsets: a fixed part of each row's margin, with a column for each output if there are several."""

from functools import partial
from typing import Any

import numpy as np

from .._common.checks import Vector, gathered, real_array, real_vector, require_finite
from . import responses
from .location import by_rows
from .rows import ignoring_weightless


def shaped(n_outputs: int, offset: Any, n_rows: int) -> Vector:
    if n_outputs == 1:
        return real_vector("offset", offset, n_rows)
    table = real_array("offset", offset)
    if table.ndim == 2 and table.shape[1] != n_outputs:
        raise ValueError(f"offset must have shape (N, {n_outputs}), but has {table.shape[1]} columns")
    if table.shape != (n_rows, n_outputs):
        raise ValueError(f"offset must have shape {(n_rows, n_outputs)}, not {table.shape}")
    return table


def columns_in(offset: Any, n_responses: int) -> int:
    """The offset of several responses may have a column for each, or one for all."""
    return n_responses if responses.n_responses(offset) > 1 else 1


def finite(offset: Vector, n_rows: int) -> Vector:
    require_finite("offset", offset)
    return offset


def fitted_offset(offset: Any, n_rows: int, n_outputs: int, weights: Vector | None) -> tuple[Any, Any]:
    """As it was given, and with finite entries also for the rows without weight. Both may be None."""
    if offset is None:
        return None, None
    given = by_rows(partial(shaped, n_outputs), offset, n_rows)
    return given, ignoring_weightless(lambda values: by_rows(finite, values, n_rows), weights, given)


def new_offset(offset: Any, n_rows: int, n_outputs: int) -> Vector:
    """For a prediction. One number serves all rows, and -inf is the logarithm of no exposure."""
    if np.ndim(offset := gathered(offset)) == 0:
        offset = np.full((n_rows, n_outputs), real_array("offset", offset))
    offset = shaped(n_outputs, offset, n_rows)
    finite(np.where(offset == -np.inf, 0, offset), n_rows)
    return offset

"""Arguments that go by the names of a table's columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.frames import is_table
from .._data.schema import Schema
from .._models.model import Model
from .._problem import Problem


def in_order(problem: Problem, argument: str, given: Any, default: Any = None, entry: str = "entry") -> Any:
    """`Schema.in_order`, for all outputs. Without a table, a dict goes by number and a Series by place."""
    if not hasattr(given, "keys"):
        return given
    if isinstance(problem, Model) and problem._schema:
        problem._schema.require_effect(argument, given, problem._base_levels)
    schema, outputs = (problem._schema, problem._loss.n_outputs) if isinstance(problem, Model) else (None, 1)
    if schema is None and isinstance(given, Mapping):
        schema = Schema.numbered((problem._size - problem._n_intercepts) // outputs)
    ordered = given if schema is None else schema.in_order(argument, given, default, entry)
    if ordered is not given and is_table(given):  # It has a row for each output.
        return np.transpose(np.broadcast_arrays(*map(np.asarray, ordered)))
    return given if ordered is given else ordered * outputs

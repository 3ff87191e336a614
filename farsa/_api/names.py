"""Arguments that go by the names of a table's columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.schema import Schema
from .._models.model import Model
from .._problem import Problem


def in_order(problem: Problem, argument: str, given: Any, default: Any = None, entry: str = "entry") -> Any:
    """`Schema.in_order`, for all outputs. Without a table, a dict goes by number and a Series by place."""
    if not hasattr(given, "keys"):
        return given
    require_effect(problem, argument, given)
    schema, outputs = (problem._schema, problem._loss.n_outputs) if isinstance(problem, Model) else (None, 1)
    if schema is None and isinstance(given, Mapping):
        schema = Schema.numbered((problem._size - problem._n_intercepts) // outputs)
    ordered = given if schema is None else schema.in_order(argument, given, default, entry)
    return given if ordered is given else ordered * outputs


def require_effect(problem: Problem, argument: str, given: Any) -> None:
    """That a key which names only the first of two levels, which is held at zero, is not passed over."""
    if not (hasattr(given, "keys") and isinstance(problem, Model) and (schema := problem._schema)):
        return
    keys, names, widths = set(given.keys()), schema.feature_names, abs(schema.widths)
    for j in problem._base_levels[problem._base_levels < len(names)]:
        k = int(widths.cumsum().searchsorted(j, "right"))
        own = {schema.names[k], *names[widths[:k].sum() :][: widths[k]]}
        if keys & own == {names[j]} and not np.array_equal(given[names[j]], np.inf):
            raise ValueError(
                f"{argument} has the key {names[j]!r}, but that level is held at zero, so that the other of "
                f"its column has the whole effect. Name the column, {schema.names[k]!r}."
            )

"""What the columns of a table are called, and which levels they have."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.checks import Index
from .._common.lazy import lazy


class Schema:
    """For each of a table's columns: its name, and the list of its levels, or None if it holds numbers."""

    def __init__(self, names: list[Any], levels: list[list[Any] | None]) -> None:
        self.names, self.levels = names, levels

    @lazy
    def widths(self) -> Index:
        """Each column's number of levels, or -1."""
        return np.array([-1 if levels is None else len(levels) for levels in self.levels], np.int64)

    @lazy
    def feature_names(self) -> NDArray[np.object_]:
        """One for each numeric column, and one for each level."""
        names: list[str] = []
        for name, levels in zip(self.names, self.levels, strict=True):
            names += [str(name)] if levels is None else [f"{name}[{level}]" for level in levels]
        return np.array(names, object)


class Table(NamedTuple):
    """A table once it has been read. Pickles hold it as `farsa._Table`, so its fields must not change."""

    numbers: Any  # the numeric columns: an array or a sparse matrix
    codes: NDArray[np.int32] | None  # a row for each other column, as in `MixedMatrix`; None if there is none
    names: list[Any]  # as in `Schema`
    levels: list[list[Any] | None]

"""What the columns of a table are called, and which levels they have."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.checks import Index, Mask, by_name
from .._common.effects import Levels
from .._common.lazy import lazy


class Schema:
    """For each of a table's columns: its name, and the list of its levels, or None if it holds numbers.

    The last columns may be `variants`: a dict with some columns of their .bim file, and their "mean".
    """

    def __init__(self, names: list[Any], levels: list[list[Any] | None], variants: Any = None) -> None:
        self.names, self.levels, self.variants = names, levels, variants

    @classmethod
    def numbered(cls, count: int) -> "Schema":
        """For a matrix, whose columns go by their numbers."""
        return cls(list(range(count)), [None] * count)

    @lazy
    def has_levels(self) -> bool:
        return any(self.levels)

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

    def named_levels(self, has_rows: Mask | None = None) -> Levels:
        """By default, all have rows."""
        firsts = (abs(self.widths).cumsum() - abs(self.widths)).tolist()
        return {
            first: [
                str(name) if has_rows is None or has_rows[first + i] else None for i, name in enumerate(own)
            ]
            for first, own in zip(firsts, self.levels, strict=True)
            if own
        }

    def in_order(self, argument: str, given: Any, default: Any = None, entry: str = "entry") -> Any:
        """A dict or a Series as a list, with an entry for each coefficient. Any other value stays as it is.

        A level that is not named has its column's entry, and such a column the `default`, if there is one.
        """
        if not hasattr(given, "keys") or (
            (named := by_name(argument, given, self.names, "column of X", self.feature_names)) is None
        ):
            return given
        owners = np.fromiter(self.names, object, len(self.names)).repeat(abs(self.widths))
        pairs = list(zip(self.feature_names, owners, strict=True))
        if default is None and (lacking := [pair[1] for pair in pairs if named.keys().isdisjoint(pair)]):
            raise ValueError(f"{argument} has no {entry} for the column {lacking[0]!r}")
        return [named.get(name, named.get(owner, default)) for name, owner in pairs]

    def require_effect(self, argument: str, given: Any, held: Index) -> None:
        """That a key which names only a level that is `held` at zero is not passed over."""
        if not hasattr(given, "keys"):
            return
        keys, names, widths = set(given.keys()), self.feature_names, abs(self.widths)
        for j in held[held < len(names)]:
            k = int(widths.cumsum().searchsorted(j, "right"))
            own = {self.names[k], *names[widths[:k].sum() :][: widths[k]]}
            if keys & own == {names[j]} and not np.array_equal(given[names[j]], np.inf):
                raise ValueError(
                    f"{argument} has the key {names[j]!r}, but that level is held at zero, so that the other "
                    f"of its column has the whole effect. Name the column, {self.names[k]!r}."
                )


class Table(NamedTuple):
    """A table once it has been read. Pickles hold it as `farsa._Table`, so its fields must not change."""

    numbers: Any  # the numeric columns: an array or a sparse matrix
    codes: NDArray[np.int32] | None  # a row for each other column, as in `MixedMatrix`; None if there is none
    names: list[Any]  # as in `Schema`
    levels: list[list[Any] | None]

"""The covariates beside genotypes. They are few, and so dense: a row of `values` for each feature."""

from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Vector
from .frames import columns_of, is_column, is_table, names_of, native
from .inputs import from_table
from .schema import Schema
from .tables import table_of


def named_columns(table: Any) -> list[tuple[Any, Any]]:
    if isinstance(table := native(table), dict):
        return list(table.items())
    if is_column(table):
        return [(getattr(table, "name", None) or 0, table)]
    if is_table(table):
        return list(zip(names_of(table), columns_of(table), strict=True))
    return list(enumerate(np.reshape(table, (len(table), -1)).T))


class Covariates(NamedTuple):
    """`names` and `levels` are as in `Schema`."""

    values: Vector
    names: list[Any]
    levels: list[Any]

    @classmethod
    def read(cls, named: list[tuple[Any, Any]], n_rows: int, like: Schema | None = None) -> "Covariates":
        names = [name for name, _ in named]
        natives = [c if is_column(c) else np.asarray(c, object) for _, c in named]
        for name, column in zip(names, natives, strict=True):
            if (shape := getattr(column, "shape", (len(column),))) != (n_rows,):
                raise ValueError(
                    f"the covariate {name!r} has shape {shape}, but the genotypes have {n_rows} rows"
                )
        if not names:
            return cls(np.empty((0, n_rows)), [], [])
        matrix = from_table(
            table := table_of(natives, names, n_rows, "the covariates", like), "the covariates"
        )
        matrix.moments(None)  # It checks their sizes.
        values = matrix.as_scipy().toarray() if matrix.sparse else matrix.as_scipy()
        return cls(np.ascontiguousarray(values.T, float), table.names, table.levels)

    def like(self, schema: Schema) -> Vector:
        """The values in the features of a fit, as a table's new rows would be read."""
        if lacking := [name for name in schema.names if name not in self.names]:
            raise ValueError(f"X lacks the covariate {lacking[0]!r}; add it by `with_columns`")
        parts = np.split(self.values, abs(Schema(self.names, self.levels).widths).cumsum()[:-1])
        columns = {
            name: part[0] if levels is None else np.fromiter(levels, object)[part.argmax(axis=0)]
            for name, levels, part in zip(self.names, self.levels, parts, strict=False)
        }
        return self.read(
            [(name, columns[name]) for name in schema.names], self.values.shape[1], schema
        ).values

"""New genotypes in the columns of a fitted model: covariates go by name, and variants by ID and allele."""

from collections import defaultdict
from typing import Any

import numpy as np

from .._common.checks import Index
from .calls import COUNTS, IS_MISSING, Calls
from .coded import Coded
from .schema import Schema
from .source import Source

# PLINK writes one of these for an allele that nobody in the file has.
UNSEEN = "0", "."


def agree(first: tuple[str, str], second: tuple[str, str]) -> bool:
    """Whether two pairs of alleles can be the same, in this order."""
    pairs = [(a, b) for a, b in zip(first, second, strict=True) if a not in UNSEEN and b not in UNSEEN]
    is_crossed = any(a == b and a not in UNSEEN for a, b in zip(first, second[::-1], strict=True))
    return first == second or (all(a == b for a, b in pairs) and not is_crossed)


class Matched(Source):
    """Only a column that is read must be there. A missing call counts as the mean in the fit."""

    def __init__(self, given: Any, schema: Schema) -> None:
        assert schema.variants is not None
        super().__init__(given, (len(given), len(schema.feature_names)))
        self.calls, self.known, self.variants = Calls(given), schema, schema.variants
        self.n_covariates, new = self.n_cols - len(self.variants[0]), given.variants
        self.new = new["id"], new["allele_1"], new["allele_2"]
        self.is_same = all(map(np.array_equal, self.new, self.variants))
        self.places: dict[str, list[int]] = defaultdict(list)
        for place, name in enumerate(() if self.is_same else new["id"]):
            self.places[name].append(place)

    def _variant(self, j: int) -> tuple[int, bool]:
        """Its place among the new ones, and whether its alleles are swapped there."""
        if self.is_same:
            return j, False
        name, *alleles = (column[j] for column in self.variants[:3])
        if not (pairs := {k: (self.new[1][k], self.new[2][k]) for k in self.places.get(name, ())}):
            raise ValueError(f"X lacks the variant {name!r}, which has a nonzero coefficient")
        found = [
            (k, step < 0)
            for k, pair in pairs.items()
            for step in (1, -1)
            if agree(tuple(alleles), pair[::step])
        ]
        if not found:
            there = ", ".join("/".join(pair) for pair in list(pairs.values())[:3])
            raise ValueError(
                f"the variant {name!r} has the alleles {there} in X, but had {'/'.join(alleles)} in fitting"
            )
        if len(found) > 1:
            raise ValueError(
                f"the variant {name!r} has more than one match in X; it needs a unique ID and known alleles"
            )
        return found[0]

    def _covariates(self, columns: Index) -> Coded:
        """A level that the new rows lack is a column of zeros."""
        new, lines = Schema(*self.given._described), np.zeros((len(columns), self.n_rows))
        places = {name: j for j, name in enumerate(new.feature_names)}
        owners = abs(self.known.widths).cumsum().searchsorted(columns, "right")
        for line, j, owner in zip(lines, columns, owners, strict=True):
            if (name := self.known.names[owner]) not in new.names:
                raise ValueError(f"X lacks the covariate {name!r}; add it by `with_columns`")
            if (new.levels[new.names.index(name)] is None) != (self.known.levels[owner] is None):
                raise ValueError(f"the covariate {name!r} must hold levels, or numbers, as it did in fitting")
            if (place := places.get(self.known.feature_names[j])) is not None:
                line[:] = self.given._covariates[place]
        return Coded.of(lines)

    def coded(self, columns: Index, *, to_keep: bool) -> Coded:
        is_covariate, variants = (
            columns < self.n_covariates,
            columns[columns >= self.n_covariates] - self.n_covariates,
        )
        places, are_swapped = np.array(list(map(self._variant, variants)), np.int64).reshape(-1, 2).T
        counts = np.where(are_swapped[:, None], (2 - COUNTS) * (1 - IS_MISSING), COUNTS)
        values = counts + self.variants[3][variants, None] * IS_MISSING
        calls = self.calls.with_values(places + self.calls.n_covariates, values, to_keep=to_keep)
        return Coded.joined([(is_covariate, self._covariates(columns[is_covariate])), (~is_covariate, calls)])

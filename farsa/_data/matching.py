"""New genotypes in the columns of a fitted model: covariates go by name, and variants by ID and allele."""

from collections import defaultdict
from typing import Any

import numpy as np

from .._common.checks import Index
from .._common.lazy import lazy
from .calls import COUNTS, IDENTITY, IS_MISSING, Calls
from .coded import Coded
from .schema import Schema
from .source import Source

# PLINK writes one of these for an allele that nobody in the file has.
UNSEEN = "0", "."


def agree(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    """Whether two pairs of alleles can be the same, in this order."""
    pairs = [(a, b) for a, b in zip(first, second, strict=True) if a not in UNSEEN and b not in UNSEEN]
    is_crossed = any(a == b and a not in UNSEEN for a, b in zip(first, second[::-1], strict=True))
    return first == second or (all(a == b for a, b in pairs) and not is_crossed)


def by_id(variants: dict[str, Any]) -> dict[str, list[int]]:
    places = defaultdict(list)
    for place, name in enumerate(variants["id"]):
        places[name].append(place)
    return places


def alleles_of(variants: dict[str, Any], j: int) -> tuple[str, str]:
    return variants["allele_1"][j], variants["allele_2"][j]


def site_of(variants: dict[str, Any], j: int) -> tuple[str, Any]:
    return variants["chromosome"][j], variants["position"][j]


class Matched(Source):
    """Only a variant that is read must be there. A missing call counts as the mean in the fit."""

    def __init__(self, given: Any, schema: Schema) -> None:
        super().__init__(given, (len(given), len(schema.feature_names)))
        self.calls, self.old, self.new = Calls(given), schema.variants, given.variants
        count = len(schema.names) - len(self.old["id"])
        self.covariates = given._covariates.like(Schema(schema.names[:count], schema.levels[:count]))
        self.is_same = all(np.array_equal(self.old[key], self.new[key]) for key in IDENTITY)

    @lazy
    def _by_id(self) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        return by_id(self.old), by_id(self.new)

    def _variant(self, j: int) -> tuple[int, bool]:
        """Its place among the new ones, and whether its alleles are swapped there."""
        if self.is_same:
            return j, False
        name, alleles, site = self.old["id"][j], alleles_of(self.old, j), site_of(self.old, j)
        namesakes, places = (own.get(name, []) for own in self._by_id)
        if len(namesakes) > 1 or name == ".":  # Such an ID does not say which it is.
            namesakes = [k for k in namesakes if site_of(self.old, k) == site]
            places = [k for k in places if site_of(self.new, k) == site]
        if not (pairs := {k: alleles_of(self.new, k) for k in places}):
            raise ValueError(f"X lacks the variant {name!r}, which has a nonzero coefficient")
        found = [
            (k, step < 0) for k, pair in pairs.items() for step in (1, -1) if agree(alleles, pair[::step])
        ]
        if not found:
            there, then = ", ".join("/".join(pair) for pair in pairs.values()), "/".join(alleles)
            raise ValueError(f"the variant {name!r} has the alleles {there} in X, but had {then} in fitting")
        if len(found) > 1 or sum({*alleles_of(self.old, k)} == {*alleles} for k in namesakes) > 1:
            raise ValueError(
                f"the variant {name!r} has more than one match; it needs a unique ID and known alleles"
            )
        return found[0]

    def coded(self, columns: Index, *, to_keep: bool) -> Coded:
        is_covariate = columns < len(self.covariates)
        variants = columns[~is_covariate] - len(self.covariates)
        places, are_swapped = np.array(list(map(self._variant, variants)), np.int64).reshape(-1, 2).T
        counts = np.where(are_swapped[:, None], (2 - COUNTS) * (1 - IS_MISSING), COUNTS)
        values = counts + self.old["mean"][variants, None] * IS_MISSING
        calls = self.calls.with_values(places + self.calls.n_covariates, values, to_keep=to_keep)
        return Coded.joined(
            [(is_covariate, Coded.of(self.covariates, columns[is_covariate])), (~is_covariate, calls)]
        )

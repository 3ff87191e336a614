"""The argument `groups`, checked and turned into a penalty."""

from copy import copy
from math import inf
from typing import Any

import numpy as np

from .._common.checks import Index, Mask, Vector, by_name, is_missing, nonnegative, real_array, share
from .._kernels.groups import partition
from .._models.model import Model
from .._penalty.groups import GroupPenalty
from .._penalty.l1 import Penalty
from .._problem import Problem
from .names import in_order

# A column that has been magnified from this far below the others of its group is held at zero.
NEGLIGIBLE = 1e100


class Groups:
    """Groups of coordinates that enter and leave together, for the argument `groups`.

    The penalty is ``lam * ((1 - l1_ratio) * sum(weight_g * |x_g|_2) + l1_ratio * |x|_1)``.

    Parameters
    ----------
    labels : array_like, dict, Series or "columns"
        Each coordinate's group, without the intercepts. One label for each column serves all
        classes or responses. A dict or a Series goes by a table's names.
        With "columns", each column of X is a group, with all its levels, classes and responses.
    weights : array_like, dict or Series, optional
        One for each group, in the order of the sorted labels, or by label. The default is the root of the
        group's size, without the first of a column's two levels if that is held at zero.
        0 leaves a group's norm out of the penalty, and inf holds the group at zero.
    l1_ratio : float
        The share of the l1 norm, which makes zeros within a group. If it is positive, `lam` or
        `penalty_factor` may differ within a group. The l1 norm then has each coordinate's own, and the
        group's norm their mean. A coordinate with 0 or inf is in no norm, and does not count in that mean.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> model = farsa.Quadratic(np.eye(4), [-3, -4, 0.3, 0.4])
    >>> print(farsa.minimize(model, lam=1, groups=farsa.Groups([0, 0, 1, 1], [1, 1])).x.round(6))
    [2.4 3.2 0.  0. ]
    """

    def __init__(self, labels: Any, weights: Any = None, l1_ratio: float = 0) -> None:
        share("l1_ratio", l1_ratio)
        self.labels, self.weights, self.l1_ratio = labels, weights, l1_ratio

    def __repr__(self) -> str:
        labels = repr(self.labels) if isinstance(self.labels, str) else f"<{np.size(self.labels)} labels>"
        return f"Groups({labels}{', weights=...' * (self.weights is not None)}, l1_ratio={self.l1_ratio})"


def numbered(labels: Any, problem: Problem) -> tuple[list[Any], Index]:
    """The groups' labels, and the place among them of each coordinate but the intercepts."""
    count = problem._size - problem._n_intercepts
    outputs = problem._loss.n_outputs if isinstance(problem, Model) else 1
    if isinstance(labels, str):
        if labels != "columns" or not isinstance(problem, Model):
            raise ValueError(
                f'groups must be labels, a farsa.Groups, or "columns" for a model of X, not {labels!r}'
            )
        schema = problem._schema
        widths = abs(schema.widths) if schema else np.ones(count // outputs, np.int64)
        return schema.names if schema else list(range(len(widths))), np.tile(
            np.arange(len(widths)).repeat(widths), outputs
        )
    labels = in_order(problem, "groups", labels, entry="label")
    try:
        labels = np.asarray(labels)
    except ValueError:
        raise ValueError(
            "groups must have a label for each column, such as [0, 0, 1], not lists of columns"
        ) from None
    shapes = [(count,), (count // outputs,), (problem._size,), *[(outputs, count // outputs)] * (outputs > 1)]
    if labels.shape not in shapes:
        raise ValueError(
            f"groups must have a label for each of {count} coordinates, but has shape {labels.shape}"
        )
    labels = np.resize(labels, count)
    if labels.dtype.kind in "fO" and any(map(is_missing, labels)):
        raise ValueError("groups has a missing label")
    try:
        distinct, ids = np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise TypeError(f"groups has labels that cannot be ordered: {error}") from None
    return distinct.tolist(), ids


def weights_of(given: Any, labels: list[Any], sizes: Index) -> Vector:
    weights = np.sqrt(sizes)
    if (named := by_name("weights", given, labels, "group")) is not None:
        given = [named.get(label, default) for label, default in zip(labels, weights, strict=True)]
    if given is not None:
        weights = real_array("the groups' weights", given)
        if weights.shape != (len(labels),):
            raise ValueError(f"there are {len(labels)} groups, but their weights have shape {weights.shape}")
        nonnegative("a group's weight", weights.min())
    return weights


def require_even(name: str, values: Vector, labels: list[Any], ids: Index, remedy: str = "") -> None:
    one = np.empty(len(labels))
    one[ids] = values[: len(ids)]
    if (differs := values[: len(ids)] != one[ids]).any():
        label = labels[ids[differs.argmax()]]
        raise ValueError(f"{name} must not differ within a group, but does in group {label!r}{remedy}")


def relative_units(units: Vector, scale: Vector, ids: Index, n_groups: int) -> tuple[Vector, Mask]:
    """Only the ratios of a group's units matter, since lam has their size. Also which are negligible."""
    units, least, top = np.where(units > 0, units, inf), np.full(n_groups, 1e300), np.zeros(n_groups)
    np.minimum.at(least, ids, units)
    units /= least[ids]
    np.maximum.at(top, ids, scale / units)
    negligible = (units > NEGLIGIBLE) & ~(scale / units * NEGLIGIBLE > top[ids])
    return np.where(negligible, 1, units), negligible


class Grouping:
    """`groups` as a user may give it, for one problem."""

    def __init__(self, groups: Any, problem: Problem) -> None:
        groups = groups if isinstance(groups, Groups) else Groups(groups)
        self.labels, self.ids = numbered(groups.labels, problem)
        sizes = np.bincount(self.ids, minlength=len(self.labels))
        if isinstance(problem, Model):
            np.subtract.at(sizes, self.ids[problem._base_levels], 1)
        self.weights = weights_of(groups.weights, self.labels, sizes)
        self.share = float(groups.l1_ratio)

    def least_lams(self, lams: Vector) -> Vector:
        """From the user's lam: a group stays zero while no slope passes this."""
        own, least = lams[: len(self.ids)], np.full(len(self.weights), inf)
        np.minimum.at(least, self.ids, own)
        shares = np.where(self.weights < inf, self.weights, 0) / np.sqrt(np.bincount(self.ids))
        return np.append(self.share * own + (1 - self.share) * (least * shares)[self.ids], lams[len(own) :])

    def whole_columns(self, columns: Index, n_cols: int) -> Index:
        """Those that have a coordinate in a group with one of these `columns`."""
        ids, chosen = self.ids.reshape(-1, n_cols), np.zeros(len(self.weights), bool)
        chosen[ids[:, columns]] = True
        return np.flatnonzero(chosen[ids].any(axis=0))

    def take(self, index: Index) -> "Grouping":
        """On some coordinates, which rise. A group that loses some must be zero at a minimizer."""
        other = copy(self)
        kept, other.ids = np.unique(self.ids[index[index < len(self.ids)]], return_inverse=True)
        other.labels, other.weights = [self.labels[g] for g in kept], self.weights[kept]
        return other

    def applied(self, lam_name: str, lams: Vector, l2s: Vector | None) -> Vector:
        """The user's lam, but 0 for a group without any penalty, and inf for one that is held at zero."""
        if self.share == 0:
            require_even(
                lam_name, lams, self.labels, self.ids, "; only a Groups with an l1_ratio allows that"
            )
        if l2s is not None:
            require_even("l2", l2s, self.labels, self.ids)
        own = lams[: len(self.ids)]
        if self.share == 0 and not self.weights.all():
            own[(self.weights == 0)[self.ids] & (own < inf)] = 0
        own[(self.weights == inf)[self.ids]] = inf
        return lams

    def as_l1(self, lams: Vector) -> Vector:
        """From the `applied` lam: a coordinate's weight in an l1 norm, or inf if it is in a longer norm."""
        own, norms = lams[: len(self.ids)], np.where(self.weights < inf, self.weights, 0) * (1 - self.share)
        own[(own > 0) & ((norms > 0) & (np.bincount(self.ids) > 1))[self.ids]] = inf
        own[own < inf] *= (self.share + norms)[self.ids][own < inf]
        return lams

    def penalty(self, base: Penalty, units: Vector | None) -> GroupPenalty:
        """`base` is the l1 penalty of the `applied` lam, and `units` are those of the penalty."""
        norms = np.append(np.where(self.weights < inf, self.weights, 0) * (1 - self.share), 0)
        keys = np.full(base.size, -1)
        keys[: len(self.ids)] = self.ids if norms[:-1].all() else np.where(norms[self.ids], self.ids, -1)
        keys[base.lam == 0] = -1
        ids, members, starts = found = partition(keys, len(self.labels))
        lams, is_held, counts = base.lam, base.lam == inf, np.diff(starts)
        if units is not None:
            units, negligible = relative_units(units, base.scale, ids, len(counts))
            is_held |= negligible & (keys >= 0)
        l1 = self.share * lams if self.share else np.zeros(base.size)
        if is_held.any():
            l1[is_held], lams, counts = inf, np.where(is_held, 0, lams), np.bincount(ids, ~is_held).clip(1)
        strengths = np.bincount(ids, (lams if units is None else lams / units) / counts[ids])
        parts = l1, base.scale, base.l2, base.lower, base.upper, base.l2_rates
        with np.errstate(over="ignore"):
            weights = norms[keys[members[starts[:-1]]]] * strengths
        return GroupPenalty(parts, np.ones(base.size) if units is None else units, weights, found)

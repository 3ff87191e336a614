"""Of the solutions that differ only in how a table's levels are measured, the one that can be read off.

A factor's columns sum to a constant. So a number can be taken off all its coefficients and added to the
intercept, or to another factor's, without a change in f. The l1 norm is least at a shift by a weighted
median, which puts a level at zero.
"""

from itertools import combinations
from math import inf
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._common.checks import Index, Mask, Vector
from .._models.evaluator import values_at
from .._models.model import Model
from .penalty import box, strengths
from .terms import Terms

# Sums of weights that differ by less than this share are tied.
TIED = 1e-12
# The root of the rounding error of F. A smaller step, in column scale, does not show in F at a minimum.
DUST = 1e-8


class Block(NamedTuple):
    """Coordinates whose columns, times `unit`, sum to 1: the levels of a factor, or one constant column."""

    places: Index
    output: int
    scale: float = 0.0  # the largest of a factor's levels; 0 for any other block
    unit: float = 1.0


class Norm(NamedTuple):
    """The penalty as a weighted l1 norm on a box. A coordinate that it cannot describe has the weight inf."""

    weights: Vector
    lower: Vector
    upper: Vector

    def lets_shift(self, block: Block) -> bool:
        is_boxed = np.isfinite([self.lower[block.places], self.upper[block.places]]).any()
        return bool(self.weights[block.places].sum() < inf and (block.scale or not is_boxed))


def has_levels(problem: Any) -> bool:
    return isinstance(problem, Model) and problem._schema is not None and problem._schema.has_levels


def lacks_levels(trained: Model, model: Model) -> bool:
    """Whether a fold's model has lost some. For rows that have those, a shift changes the prediction."""
    return has_levels(model) and not trained._design.scale[model._design.scale > 0].all()


def settled(
    model: Model, terms: Terms, coefs: sp.csr_array, funs: Vector, lams: Vector, has_ridge: bool
) -> tuple[sp.csr_array, Vector]:
    """The solutions `coefs` with a level of each factor at zero wherever F allows that, and the changes in F.

    Each has the penalty of `terms` times its entry of `lams`. With `has_ridge`, l2 follows the l1 norm.
    """
    norm, changes, had_dust = norm_of(model, terms), np.zeros(len(lams)), np.zeros(len(lams), bool)
    blocks = list(filter(norm.lets_shift, blocks_of(model)))
    # A block takes up the shifts of those after it. Intercepts come first, and then free factors.
    blocks.sort(key=lambda block: (block.scale > 0, norm.weights[block.places].any()))
    is_open = undecided(blocks, norm.weights, coefs, lams == 0, has_ridge)
    kept = np.flatnonzero(is_open.any(axis=1))
    blocks, is_open = [blocks[k] for k in kept], is_open[kept]
    if len(blocks) < 2 or not blocks[-1].scale:
        return coefs, changes
    used = np.unique(np.concatenate([coefs.indices, *(block.places for block in blocks)]))
    rows, sizes = np.zeros((len(lams), len(used))), np.sqrt(np.maximum(funs - model._null.floor.value, 0))
    rows[np.arange(len(lams)).repeat(np.diff(coefs.indptr)), used.searchsorted(coefs.indices)] = coefs.data
    for (anchor, anchor_is_open), (block, block_is_open) in combinations(
        zip(blocks, is_open, strict=True), 2
    ):
        if block.scale and block.output == anchor.output and (both := anchor_is_open & block_is_open).any():
            part = np.ix_(both, used.searchsorted(np.append(block.places, anchor.places)))
            rows[part], change, dust, zero = shifted(rows[part], block, anchor, norm, lams[both], sizes[both])
            had_dust[both] |= dust
            changes[both] += change
            block_is_open[both], anchor_is_open[both] = zero != 0, zero != 1
    found = sp.csr_array(rows[:, used < model._size])
    found = sp.csr_array((found.data, used[found.indices], found.indptr), coefs.shape)
    if len(points := np.flatnonzero(had_dust)):
        changes[points] += np.subtract(*(values_at(*model._open(1), own[points]) for own in (found, coefs)))
    return found, changes


def norm_of(model: Model, terms: Terms) -> Norm:
    """It has one more coordinate, to stand for the intercept that a Cox model has no need of."""
    weights, l2s = strengths("lam", terms.lam, model), strengths("l2", terms.l2, model)
    if terms.grouping:
        weights = terms.grouping.as_l1(terms.grouping.applied("lam", weights, l2s))
    weights[l2s > 0] = weights[model._base_levels] = inf
    if (deviations := model._deviations()) is not None:
        own = weights[: len(deviations)]
        own[(deviations == 0) & (own > 0)] = inf
        own[own < inf] *= deviations[own < inf]
    norm = Norm(np.append(weights, 0), np.full(len(weights) + 1, -inf), np.full(len(weights) + 1, inf))
    if terms.bounds is not None:
        norm.lower[:-1], norm.upper[:-1] = box(terms.bounds, model)
    return norm


def blocks_of(model: Model) -> list[Block]:
    """A level that no row has is in none."""
    assert model._schema is not None
    design, widths, blocks = model._design, model._schema.widths, []
    n_cols, firsts = len(design.means), abs(widths).cumsum() - abs(widths)
    for first, width in zip(firsts[widths > 0], widths[widths > 0], strict=True):
        if (scales := design.scale[first : first + width]).any():
            blocks.append(Block(first + np.flatnonzero(scales), 0, scales.max()))
    if not model._ignores_shifts and design.shifts is None and design.units is None:
        numeric = firsts[widths < 0]
        variances = model._described[0].variances(model._rows.weights, design.means, design.squares)
        for j in numeric[(variances[numeric] == 0) & (design.means[numeric] != 0)]:
            blocks.append(Block(np.array([j]), 0, unit=1 / design.means[j]))
    outputs = range(model._loss.n_outputs)
    intercepts = [Block(np.array([len(outputs) * n_cols + k]), k) for k in outputs if model._ignores_shifts]
    return intercepts + [b._replace(places=b.places + k * n_cols, output=k) for k in outputs for b in blocks]


def undecided(
    blocks: list[Block], weights: Vector, coefs: sp.csr_array, is_free: Mask, has_ridge: bool
) -> Mask:
    """By block and point: whether it may lack a zero, or could have it at another level.

    Neither is so if under half of its weight is on positive entries, and under half on negative ones.
    """
    owners, totals = np.full(len(weights), len(blocks)), np.zeros((len(blocks) + 1, 1))
    for number, block in enumerate(blocks):
        owners[block.places], totals[number] = number, weights[block.places].sum()
    n_points = coefs.shape[0]
    keys = 2 * (owners[coefs.indices] * n_points + np.arange(n_points).repeat(np.diff(coefs.indptr)))
    sides = np.bincount(keys + (coefs.data > 0), weights[coefs.indices], 2 * len(totals) * n_points)
    is_lopsided = 2 * sides.reshape(-1, n_points, 2).max(axis=2) >= (1 - TIED) * totals
    return ((totals == 0) | is_free | (is_lopsided & (not has_ridge)))[:-1]


def shifted(
    rows: Vector, block: Block, anchor: Block, norm: Norm, lams: Vector, sizes: Vector
) -> tuple[Vector, Vector, Mask, Index]:
    """Shift `block` against `anchor`, whose coordinates `rows` has, to the first level that gives most zeros.

    Also returns the changes in the penalty; whether f changes too, since dust has become zero; and which of
    the two has that level: 0 or 1, or -1 if none would do.
    """
    owners = np.repeat([0, 1], [len(block.places), len(anchor.places)])
    weights, lower, upper = (part[np.append(block.places, anchor.places)] for part in norm)
    direction, is_level = np.array([block.unit, -anchor.unit])[owners], (owners == 0) | (anchor.scale > 0)
    values, dust = rows / direction, DUST * sizes[:, None] / max(block.scale, anchor.scale)
    low, high = medians(values, weights * abs(direction))
    is_free = (lams == 0) | (not weights.any())
    low[is_free], high[is_free] = -inf, inf
    ends = np.sort([lower / direction, upper / direction], axis=0)
    least = np.maximum(low - dust, (values - ends[1]).max(axis=1, keepdims=True))
    most = np.minimum(high + dust, (values - ends[0]).min(axis=1, keepdims=True))
    allowed, zeros = is_level & (least <= values) & (values <= most), np.ones(values.shape)
    for median in low, high:
        is_near = is_level & (abs(values - median) <= dust)
        zeros = np.maximum(zeros, is_near * is_near.sum(axis=1, keepdims=True))
    chosen, found = (allowed * zeros).argmax(axis=1), allowed.any(axis=1)
    moved = np.clip((values - values[np.arange(len(rows)), chosen, None]) * direction, lower, upper)
    moved[~found] = rows[~found]
    moved[is_dust := is_level & (abs(moved) <= dust) & (moved != 0)] = 0
    changes = lams * ((abs(moved) - abs(rows)) @ weights)
    return moved, changes, is_dust.any(axis=1), np.where(found, owners[chosen], -1)


def medians(values: Vector, weights: Vector) -> tuple[Vector, Vector]:
    """The least and the greatest weighted median of each row, as columns."""
    order = values.argsort(axis=1)
    ranked, sums = np.take_along_axis(values, order, axis=1), weights[order].cumsum(axis=1)
    places = ((2 * sums >= share * weights.sum()).argmax(axis=1) for share in (1 - TIED, 1 + TIED))
    low, high = (np.take_along_axis(ranked, place[:, None], axis=1) for place in places)
    return low, high

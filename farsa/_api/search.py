"""Paths on all rows and on folds, along a grid that goes on for as long as the folds ask for more."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from math import log, log10
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from .._common.checks import Vector
from .._common.progress import Progress
from .._common.result import PathResult, Status
from .._models.model import Model
from .._solver.solve import DEFAULT_TOL
from .choice import Pooling
from .folds import Fold, solve_folds
from .job import PathJob
from .levels import lacks_levels

# A grid goes on by at most so many powers of ten: columns may be that far apart, as with timestamps.
MOST_DECADES = 20
# Once the held-out deviance is down to this share of the null model's, the rest is rounding error.
LEAST_DEVIANCE = 1e-12
# The loss still falls if ten times less penalty gains this much of a chi-squared of one degree. That leaves
# a coefficient within a third of its standard error. A smaller share of the loss does not repay more points.
LEAST_GAIN, LEAST_SHARE = 0.5, 1e-4


class End(Enum):
    """What may become of the end of a grid. If it is not fixed, the grid is one of equal ratios."""

    FIXED = auto()
    OPEN = auto()  # The grid may gain points.
    COUNTED = auto()  # The same, but then it is thinned to the count that the user gave.

    @classmethod
    def of(cls, is_default: bool, has_default_count: bool) -> "End":
        return cls.FIXED if not is_default else cls.OPEN if has_default_count else cls.COUNTED


@dataclass
class FoldPath:
    """What is kept of a fold's path. Losses and scores are those of its held-out rows."""

    path: PathResult  # It has its solutions only if the search scores them.
    last: Any  # the last of them, as a sparse row, if the grid may go on
    losses: Vector  # NaN where they are not needed
    least: float  # the loss if each row had a margin of its own
    scores: Vector | None


@dataclass
class Paths:
    """Those of one job."""

    lams: Vector
    whole: PathResult | None
    folds: list[FoldPath]
    has_gone_on: bool = False

    def deviances(self) -> Vector:
        """Half of each fold's. The part of a loss that depends on y alone says nothing about a fit."""
        return np.array([fold.losses - fold.least for fold in self.folds])

    def is_sound(self) -> bool:
        """Whether each point has converged, or has stalled with a proof that meets the default tolerance."""
        statuses, gaps, funs = (
            np.concatenate([p[key] for p in self.paths()]) for key in ("statuses", "gaps", "funs")
        )
        is_close = (statuses == Status.STALLED) & (gaps <= DEFAULT_TOL * abs(funs))
        return bool(((statuses == Status.SUCCESS) | is_close).all())

    def last(self) -> Any:
        """The last solution for all rows, as a sparse row."""
        return cast(PathResult, self.whole).sparse_coefs[-1:]

    def paths(self) -> list[PathResult]:
        return [found for found in (self.whole, *(fold.path for fold in self.folds)) if found is not None]


def joined(stretches: list[Paths], count: int | None) -> Paths:
    """One after another, in place of the first. With a `count`, only so many points, evenly spread."""
    first, size = stretches[0], sum(len(paths.lams) for paths in stretches)
    kept = np.linspace(0, size - 1, count or size).round().astype(int)

    def join(parts: list[Any]) -> Any:
        if any(part is None for part in parts):
            return None
        return (sp.csr_array(sp.vstack(parts)) if sp.issparse(parts[0]) else np.concatenate(parts))[kept]

    first.lams, first.has_gone_on = join([paths.lams for paths in stretches]), True
    for own in zip(*(paths.paths() for paths in stretches), strict=True):
        for key in "lams", "sparse_coefs", "intercept", "funs", "gaps", "statuses", "nits":
            own[0][key] = join([found.get(key) for found in own])
        own[0].success = bool((own[0].statuses == Status.SUCCESS).all())
    for folds in zip(*(paths.folds for paths in stretches), strict=True):
        folds[0].losses, folds[0].scores = join([f.losses for f in folds]), join([f.scores for f in folds])
    return first


def rows_in(weights: Vector) -> float:
    """How many rows they stand for, in any unit: multiples of the least one count as repeated rows."""
    multiples = weights[weights > 0] / weights[weights > 0].min()
    return float(multiples.sum() if np.allclose(multiples, multiples.round(), 0, 1e-9) else len(multiples))


@dataclass
class Search:
    """Each of `folds` must have training rows that count."""

    model: Model
    folds: list[Fold]
    end: End
    all_rows: bool = True
    #: Whether a fold's lam grows as its share of the weight falls, as where a penalty is set against a sum.
    against_sum: bool = False
    #: If given, the folds' solutions are kept, and this may score them on the held-out rows.
    score: Callable[[Fold, sp.csr_array], Vector | None] | None = None
    needs_losses: bool = True

    @property
    def may_go_on(self) -> bool:
        return self.end is not End.FIXED

    def run(self, jobs: list[PathJob], verbose: bool) -> list[Paths]:
        """All jobs get the same number of points. A grid ends before a stretch that does not converge."""
        lams, n_paths = jobs[0].lams, len(jobs) * (len(self.folds) + (self.all_rows or self.may_go_on))
        step = log10(lams[-2] / lams[-1]) if self.may_go_on and len(lams) > 1 else 0
        with Progress(sys.stderr if verbose else None, n_paths * len(lams)) as progress:
            stretches, gone = [[self._solve(job, progress, None) for job in jobs]], 0.0
            null = [self._pooled(paths)[0] if step else 0 for paths in stretches[0]]
            while step and gone < MOST_DECADES and not jobs[0].deadline.has_passed():
                if not (decades := max(map(self._wanted, jobs, stretches[-1], null))):
                    break
                factors = 10 ** (-step * np.arange(1, max(round(decades / step), 2) + 1))
                progress.total, gone = progress.total + n_paths * len(factors), gone + step * len(factors)
                jobs = [job.with_lams(job.lams[-1] * factors) for job in jobs]
                further = [self._solve(job, progress, p) for job, p in zip(jobs, stretches[-1], strict=True)]
                if not all(paths.is_sound() for paths in further):
                    break
                stretches.append(further)
        count = len(lams) if self.end is End.COUNTED else None
        return [joined(list(own), count) if own[1:] else own[0] for own in zip(*stretches, strict=True)]

    def _solve(self, job: PathJob, progress: Progress, before: Paths | None) -> Paths:
        weights = self.model._given_weights()

        def lams_of(fold: Fold) -> Vector:
            share = (fold.counts(held_out=False) * weights).sum() / weights.sum() if self.against_sum else 1
            return job.lams / share

        def judge(fold: Fold, trained: Model, found: PathResult) -> FoldPath:
            if self.score or lacks_levels(trained, self.model):
                job.settle(trained, found)
            losses, least, counts = np.full(len(job.lams), np.nan), 0.0, fold.counts(held_out=True)
            if (self.needs_losses or self.may_go_on) and (counts * weights).any():
                points = slice(None) if self.needs_losses else np.array([0, -2, -1]) % len(losses)
                coefs = found.sparse_coefs if self.needs_losses else found.sparse_coefs[points]
                losses[points], least = cast(Model, job.problem)._held_out_losses(counts, trained, coefs)
            last = job.widened(found.sparse_coefs[-1:]) if self.may_go_on else None
            found["sparse_coefs"] = coefs = job.widened(found.sparse_coefs) if self.score else None
            return FoldPath(found, last, losses, least, self.score(fold, coefs) if self.score else None)

        tasks: list[tuple[Fold | None, Vector]] = [(fold, lams_of(fold)) for fold in self.folds]
        tasks[:0] = [(None, job.lams)] * (self.all_rows or self.may_go_on)
        starts = None if before is None else [before.last(), *(fold.last for fold in before.folds)]
        outcomes: list[Any] = solve_folds(job, tasks, judge, progress, starts)
        return Paths(job.lams, outcomes.pop(0) if tasks[0][0] is None else None, outcomes)

    def _pooled(self, paths: Paths) -> list[float]:
        """Half the mean held-out deviance at the first point, and at the last two."""
        deviances = paths.deviances()[:, [0, -2, -1]]
        if not len(judged := np.flatnonzero(~np.isnan(deviances[:, -1]))):
            return [0.0] * 3
        pooling = Pooling.of([self.folds[k] for k in judged], self.model._given_weights())
        return pooling.means(deviances[judged]).tolist()

    def _wanted(self, job: PathJob, paths: Paths, null: float) -> float:
        """By how many powers of ten the grid should go on. `null` is the deviance where it began."""
        weights, (_, before, last) = self.model._given_weights(), self._pooled(paths)
        n_rows, left = rows_in(weights), min(null, last)
        # Separable classes would gain for ever, but less than one row's worth.
        if not left > max(LEAST_DEVIANCE * null, self.model._loss.has_classes / n_rows):
            return 0
        chance = self.model._dispersion(2 * left) / (2 * n_rows)  # what f gains from a column of noise
        fall = (before - last) / log10(paths.lams[-2] / paths.lams[-1])
        if fall > max(LEAST_GAIN * chance, LEAST_SHARE * left):
            return 0.5  # Points past the best are the dearest of all.
        gains = job.gains(paths.last())
        return float(gains.max() > (2 + 2 * log(len(gains))) * chance)  # more than the best of so many would

"""Paths on all rows and on folds, along a grid that goes on for as long as the folds ask for more."""

import sys
from dataclasses import dataclass
from math import log, log10
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._common.checks import Vector, spread_places
from .._common.progress import Progress
from .._common.result import BY_POINT, PathResult, Status, points_of
from .._data.folds import Fold
from .._models.model import Model
from .._solver.solve import DEFAULT_TOL
from .choice import Pooling
from .folds import solve_folds
from .job import PathJob, before_separation
from .levels import lacks_levels
from .selection import NoPoint

# A grid goes on until it spans so many powers of ten: columns may be that far apart, as with timestamps.
MOST_DECADES = 23
# Once the held-out deviance is down to this share of the null model's, the rest is rounding error.
LEAST_DEVIANCE = 1e-12
# The loss still falls if ten times less penalty gains this much of a chi-squared of one degree. That leaves
# a coefficient within a third of its standard error. A smaller share of the loss does not repay more points.
LEAST_GAIN, LEAST_SHARE = 0.5, 1e-4


def summed(losses: Vector) -> Vector:
    """Over separate responses, which are a third axis."""
    return losses.sum(axis=2) if losses.ndim == 3 else losses


@dataclass
class Paths:
    """On one grid: the path on all rows, and then one for each fold, with the losses of its held-out rows."""

    paths: list[PathResult]
    losses: Vector
    deviances: Vector  # The part of a loss that depends on y alone says nothing about a fit.
    lasts: list[Any]  # each path's last solution, as a sparse row, if the grid may go on

    def is_sound(self) -> bool:
        """Whether each point has converged, or has stalled with a proof that meets the default tolerance."""
        statuses, gaps, funs = ([found[key] for found in self.paths] for key in ("statuses", "gaps", "funs"))
        is_close = np.equal(statuses, Status.STALLED) & (gaps <= DEFAULT_TOL * np.abs(funs))
        return bool((np.equal(statuses, Status.SUCCESS) | is_close).all())

    def take(self, kept: Any) -> "Paths":
        paths = [points_of(found, kept) for found in self.paths]
        return Paths(paths, self.losses[:, kept], self.deviances[:, kept], self.lasts)


def joined(stretches: list[Paths], count: int | None) -> Paths:
    """One after another, in place of the first. With a `count`, at most so many points, evenly spread."""
    first = stretches[0]
    for own in zip(*(paths.paths for paths in stretches), strict=True):
        for key in (key for key in own[0] if key.removeprefix("response_") in BY_POINT):
            parts = [found[key] for found in own]
            own[0][key] = sp.csr_array(sp.vstack(parts)) if sp.issparse(parts[0]) else np.concatenate(parts)
    first.losses = np.hstack([paths.losses for paths in stretches])
    first.deviances = np.hstack([paths.deviances for paths in stretches])
    return first.take(spread_places(size := first.losses.shape[1], count or size))


def rows_in(weights: Vector) -> float:
    """How many rows they stand for, in any unit: multiples of the least one count as repeated rows."""
    multiples = weights[weights > 0] / weights[weights > 0].min()
    return float(multiples.sum() if np.allclose(multiples, multiples.round(), 0, 1e-9) else len(multiples))


@dataclass
class Search:
    """Each of `folds` must have training rows that count. The last three are as in `cross_validate`."""

    model: Model
    folds: list[Fold]
    pooling: Pooling
    keep: bool
    against_sum: bool
    extend: bool

    def run(self, job: PathJob, count: int | None) -> Paths:
        """A grid that goes on does so by its last ratio, and ends before a stretch that does not converge."""
        n_paths, end = len(self.folds) + 1, job.lams[0] / 10.0**MOST_DECADES
        with Progress(sys.stderr if job.verbose else None, n_paths * len(job.lams)) as progress:
            stretches = [self._solve(job, progress, None)]
            while self.extend and job.lams[-1] > end and not job.deadline.has_passed():
                if stretches[-1].losses.shape[1] < len(job.lams):
                    break
                if not (decades := self._wanted(job, stretches[-1], stretches[0])):
                    break
                step = log10(job.lams[-2] / job.lams[-1])
                factors = 10 ** (-step * np.arange(1, max(round(decades / step), 2) + 1))
                progress.total += n_paths * len(factors)
                job = job.with_lams(job.lams[-1] * factors)
                try:
                    if not (further := self._solve(job, progress, stretches[-1].lasts)).is_sound():
                        break
                except NoPoint:
                    break
                stretches.append(further)
        return joined(stretches, count) if stretches[1:] else stretches[0]

    def _solve(self, job: PathJob, progress: Progress, starts: list[Any] | None) -> Paths:
        weights = self.model._given_weights()

        def lams_of(fold: Fold) -> Vector:
            share = (fold.counts(held_out=False) * weights).sum() / weights.sum() if self.against_sum else 1
            return job.lams / share

        def judge(fold: Fold, trained: Model, found: PathResult) -> tuple[PathResult, Vector, Vector, Any]:
            if self.keep or lacks_levels(trained, self.model):
                job.settle(trained, found)
            coefs, shape = found.sparse_coefs, found.get("response_funs", found.funs).shape
            losses, least, counts = np.full(shape, np.nan), 0.0, fold.counts(held_out=True)
            if self.model._times(counts).any():  # Else only a scorer counts its rows.
                losses, least = job.held_out_losses(counts, trained, coefs)
            if self.keep:
                job.present(found)
            else:
                del found["sparse_coefs"]
            return found, losses, 2 * (losses - least), job.widened(coefs[-1:]) if self.extend else None

        outcomes: list[Any] = []
        tasks: list[tuple[Fold | None, Vector]] = [(None, job.lams)]
        if job.max_nonzero is not None or job.shape:  # All rows decide where the grid ends.
            outcomes, tasks = solve_folds(job, tasks, judge, progress, starts), []
            job, starts = job.with_lams(outcomes[0].lams), starts and starts[1:]
        tasks += [(fold, lams_of(fold)) for fold in self.folds]
        outcomes += solve_folds(job, tasks, judge, progress, starts)
        whole, (paths, losses, deviances, lasts) = outcomes[0], zip(*outcomes[1:], strict=True)
        starts = [whole.sparse_coefs[-1:], *lasts] if self.extend else []
        found = Paths([whole, *paths], np.array(losses), np.array(deviances), starts)
        return found.take(before_separation(found.paths)) if job.shape else found

    def _wanted(self, job: PathJob, paths: Paths, first: Paths) -> float:
        """By how many powers of ten the grid should go on, after these `paths`."""
        ends = np.atleast_3d(np.concatenate((first.deviances[:, :1], paths.deviances[:, -2:]), axis=1))
        null, before, last = self.pooling.means(ends) / 2  # Separate responses each have their own.
        n_rows, left = rows_in(self.model._given_weights()), np.minimum(null, last)
        # Separable classes would gain for ever, but less than one row's worth.
        has_classes = (self.model._loss.each or [self.model._loss])[0].has_classes
        if not (is_open := left > np.maximum(LEAST_DEVIANCE * null, has_classes / n_rows)).any():
            return 0
        shares = 1 if len(left) > 1 else len(self.model._loss.each) or 1
        # That is what f gains from a column of noise.
        chance = np.array([self.model._dispersion(2 * own / shares) for own in left]) / (2 * n_rows)
        with np.errstate(invalid="ignore"):
            fall = (before - last) / log10(job.lams[-2] / job.lams[-1])
        if (fall > np.maximum(LEAST_GAIN * chance, LEAST_SHARE * left))[is_open].any():
            return 0.5  # Points past the best are the dearest of all.
        most = (2 + 2 * log(self.model._size)) * chance  # of so many such columns
        return float((job.best_gains(paths.lasts[0]) > most)[is_open].any())

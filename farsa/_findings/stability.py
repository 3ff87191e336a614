"""`stability`: how often each coefficient is selected on half of the rows (Shah and Samworth 2013)."""

import sys
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._api.cross_validate import require_weight
from .._api.folds import as_folds, threads_for
from .._api.path import job_of, path
from .._api.selection import selected, units_of
from .._api.separate_terms import are_separate
from .._common.checks import Index, Vector, nonnegative, whole_number
from .._common.effects import cell, coefficient_names
from .._common.process import in_threads
from .._common.progress import Progress
from .._common.result import SHOWN
from .._data.matrix import BaseMatrix
from .._models.model import Model

# The paper's Theorem 2 assumes that a false column's frequency has one mode. It is used only from this
# frequency on: below it, columns that are much like a true one pass too often.
LEAST_UNIMODAL = 0.9


class StabilityResult(OptimizeResult):
    """The outcome of `stability`.

    Attributes
    ----------
    frequencies : ndarray
        For each coefficient, in the order of x, or for each group: the share of the half-samples that select
        it.
    names : ndarray of str
        The name of each of those. Groups are in the order of their labels, as in `Groups`.
    candidates : ndarray of int
        The places of those that the penalty decides on. The others are free, held at zero, or constant.
    mean_selected : float
        How many of them a half-sample selects.
    pairs : int
        The number of pairs of half-samples.
    success : bool
        Whether every half-sample's path converged.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 200))
    >>> found = farsa.stability(farsa.LeastSquares(X, X[:, 3] + X[:, 7]), 10)
    >>> found.names[found.selected()].tolist()
    ['column 3', 'column 7']
    """

    def threshold(self, false: float = 1.0) -> float:
        """The least frequency that `selected` takes.

        Parameters
        ----------
        false : float
            The bound on the expected number of false selections.

        Returns
        -------
        float
            A frequency above one half; or inf, if not even 1 would keep that bound.
        """
        count, pairs = len(self.candidates), self.pairs
        share, levels = self.mean_selected / count, np.arange(pairs + 1, 2 * pairs + 1) / (2 * pairs)
        factors = 1 / (2 * levels - 1)  # Theorem 1 of the paper
        least = max(
            0.5 + min(share**2, 0.5 / pairs + 0.75 * share**2), 0.5 + 0.75 / pairs, LEAST_UNIMODAL - 1e-9
        )
        if 3 * share**2 <= 1:
            factors[levels > least] = 4 * (1 - levels[levels > least] + 0.5 / pairs) / (1 + 1 / pairs)
        return float(levels[factors * share**2 * count <= nonnegative("false", false)].min(initial=np.inf))

    def selected(self, false: float = 1.0) -> Index:
        """The candidates that are selected so often that few of them can be false.

        Parameters
        ----------
        false : float
            The bound on the expected number of false ones. A false one is one that a half-sample selects no
            more often than it would by a blind draw. So a column without an effect that stands in for another
            is none.

        Returns
        -------
        ndarray of int
            Places in `frequencies` and `names`, which rise.
        """
        if (least := self.threshold(false)) > 1:
            raise ValueError(
                f"no frequency keeps the false selections under {false}, since a half-sample selects "
                f"{self.mean_selected:.3g} of only {len(self.candidates)}. Use a smaller max_nonzero."
            )
        return self.candidates[self.frequencies[self.candidates] >= least]

    def __repr__(self) -> str:
        top = self.candidates[np.argsort(-self.frequencies[self.candidates], kind="stable")[:SHOWN]]
        names, least = list(map(cell, self.names[top])), self.threshold()
        lines = [
            f"{2 * self.pairs} half-samples select {self.mean_selected:.3g} of {len(self.candidates)} each. "
            + ("All converged." if self.success else "Some did not converge."),
            f"  At most one is expected to be false at {least:.2f} and above."
            if least <= 1
            else "  That is too many to tell true ones from false ones. Use a smaller max_nonzero.",
            *(
                f"    {name:<{max(map(len, names))}}  {self.frequencies[j]:.2f}"
                for j, name in zip(top, names, strict=True)
            ),
        ]
        return "\n".join(lines)


def stability(
    f_obj: Any,
    max_nonzero: int = 20,
    *,
    pairs: int = 50,
    seed: Any = 0,
    row_groups: Any = None,
    **path_arguments: Any,
) -> StabilityResult:
    """Split the rows in two, again and again, and count how often each coefficient or group is selected.

    Parameters
    ----------
    f_obj : objective
        A built-in model of rows of data.
    max_nonzero : int
        A half-sample selects the nonzeros of the last point of its `path` with this limit. It should be above
        the number of effects that you expect, and well below the number of columns.
    pairs : int
        The number of splits. Each half has its share of each class, or of the events.
    seed : int or numpy.random.Generator
        For the splits.
    row_groups : array_like or table, optional
        A label for each row, such as its subject. Rows with one label stay together.
    **path_arguments
        Those of `path`. `max_time`, `n_threads` and `verbose` apply to the whole job.

    Returns
    -------
    StabilityResult
        The frequencies, and the selection that they justify.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 300))
    >>> model = farsa.Logistic(X, 2 * X[:, 3] - 2 * X[:, 7] > random.logistic(size=200), intercept=True)
    >>> farsa.stability(model, 10).selected(false=0.1).tolist()
    [3, 7]
    """
    if not isinstance(f_obj, Model):
        raise TypeError(
            f"f_obj must be a built-in model, which has rows to split, not {type(f_obj).__name__}"
        )
    path_arguments["max_nonzero"] = whole_number("max_nonzero", max_nonzero, 1)
    pairs = whole_number("pairs", pairs, 1)
    if are_separate(f_obj, path_arguments.get("groups")):
        raise ValueError('stability needs groups for several responses, such as groups="columns"')
    others = {name: value for name, value in path_arguments.items() if name != "lams"}
    job, random = job_of(f_obj, 1.0, **others), np.random.default_rng(seed)
    halves = [half for _ in range(pairs) for half in as_folds(2, f_obj, row_groups, random)]
    require_weight(halves, f_obj, f_obj._given_weights())
    units, labels = units_of(job.all_terms), f_obj._labels()
    if job.grouping:
        ids, names = job.grouping.ids, list(map(str, job.grouping.labels))
    else:
        ids, n_cols = np.arange(f_obj._size - f_obj._n_intercepts), f_obj._matrix.shape[1]
        names = coefficient_names(
            ids, n_cols, len(ids) // n_cols, labels["feature_names"], labels.get("classes")
        )
    varies = np.resize(f_obj._design.norms > 0 if isinstance(f_obj._matrix, BaseMatrix) else True, len(ids))
    if not len(candidates := selected(units, np.flatnonzero(varies))):
        raise ValueError("there is nothing to select: each column is free, held at zero or constant")

    with Progress(sys.stderr if job.verbose else None, len(halves)) as progress:

        def select(number: int, n_threads: int) -> tuple[Index, bool]:
            controls: dict[str, Any] = {"n_threads": n_threads, "verbose": False, "max_time": job.deadline}
            found = path(f_obj._on_rows(halves[number].counts(held_out=False)), **path_arguments | controls)
            nonzeros = found.sparse_coefs[[found.lams.argmin()]].indices
            progress.advance("", 1)
            return np.unique(ids[nonzeros[nonzeros < len(ids)]]), found.success

        chosen, successes = zip(*in_threads(select, len(halves), threads_for(job), job.deadline), strict=True)
    frequencies: Vector = np.bincount(np.concatenate(chosen), minlength=len(names)) / len(halves)
    result = StabilityResult(frequencies=frequencies, names=np.array(names, object), candidates=candidates)
    result.update(mean_selected=float(frequencies[candidates].sum()), pairs=pairs, success=all(successes))
    return result

"""What a solve returns, and the ways in which it can end."""

from copy import deepcopy
from enum import IntEnum
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from .effects import Effects, coefficient_names, effects_of
from .migrations import RESULT_FIELDS

# A printed result lists so many coefficients.
SHOWN = 8
# The fields of a path that have an entry for each lam, also with "response_" before them.
BY_POINT = "lams", "sparse_coefs", "coefs", "intercept", "funs", "gaps", "statuses", "nits"
# Those of a model's path or result that say what the coefficients stand for.
LABELS = "feature_names", "classes", "_levels", "_is_relative"
NO_CHOICE = "Cross-validation chose no lam: for each, the scorer gave NaN in some fold."
SEPARATED = "The grid ends early: beyond it the nonzeros separate the rows. Some l2 would let it go on."
STATIONARY = "Converged to a stationary point. The penalty is concave, so that is not a proven minimum."


class Status(IntEnum):
    SUCCESS = 0
    ITERATION_LIMIT = 1
    TIME_LIMIT = 2
    STALLED = 3
    NO_MINIMIZER = 4
    STOPPED = 5
    WRONG_GRADIENT = 6
    NOT_CONVEX = 7
    FUNCTION_FAILED = 8


MESSAGES = {
    Status.SUCCESS: "Converged to the tolerance.",
    Status.ITERATION_LIMIT: "Reached max_iter.",
    Status.TIME_LIMIT: "Reached max_time.",
    Status.STALLED: "Stalled: rounding error hides any further decrease, and the tolerance is not confirmed.",
    Status.NO_MINIMIZER: (
        "F seems to have no minimizer: it keeps falling as x grows (are the classes separable, or is f "
        "unbounded below?)."
    ),
    Status.STOPPED: "The callback raised StopIteration.",
    Status.FUNCTION_FAILED: "A C function of the objective failed.",
    Status.WRONG_GRADIENT: "The gradient seems wrong: f falls below the tangent that it gives.",
    Status.NOT_CONVEX: (
        "f seems not to be convex: it has negative curvature, or its gradient or Hessian is wrong."
    ),
}
REMEDIES = {
    Status.ITERATION_LIMIT: " Raise it{resume}.",
    Status.TIME_LIMIT: " Raise it{resume}.",
    Status.STALLED: (
        " Try a larger tol, {stronger}, {ridge}, or an intercept if the columns are far from centred."
    ),
    Status.NO_MINIMIZER: " Try {stronger}, or {ridge}.",
    Status.WRONG_GRADIENT: " Try farsa.check_derivatives, and compute f in float64.",
    Status.NOT_CONVEX: " Try farsa.check_derivatives.",
}


def message(
    status: Status,
    stronger: str = "a larger lam",
    ridge: str = "some l2",
    resume: str = ", or go on with this x as x0",
) -> str:
    """A status in words, with what to try. A front end gives the remedies in terms of its own parameters."""
    if status not in REMEDIES:
        return MESSAGES[status]
    return MESSAGES[status] + REMEDIES[status].format(stronger=stronger, ridge=ridge, resume=resume)


def split(x: Any, n_outputs: int, n_intercepts: int) -> tuple[Any, Any]:
    """A model's coefficients, as a view, and its intercept or 0. With several outputs, each has its own."""
    count = len(x) - n_intercepts
    if n_outputs == 1:
        return x[:count], float(x[count]) if n_intercepts else 0.0
    return x[:count].reshape(n_outputs, -1), x[count:] if n_intercepts else np.zeros(n_outputs)


class Result(OptimizeResult):
    """The outcome of `minimize`: a `scipy.optimize.OptimizeResult`.

    Attributes
    ----------
    x : ndarray
        The best point found. Its zeros are exact. An intercept is its last entry.
    fun : float
        F at `x`, with the penalty.
    success : bool
        Whether the stopping test was met.
    status : int
        0 for success, 1 for `max_iter`, 2 for `max_time`, 3 for a stall at rounding level,
        4 if F has no minimizer, 5 if the callback stopped the solve, 6 if the gradient seems wrong,
        7 if f seems not to be convex, 8 if a function of a `Native` failed.
    message : str
        The status in words, with what to try.
    gap : float or None
        A proven bound on ``F(x) - F*``, or None where there is no proof.
    optimality : float
        ``max(|beta|, |phi|)`` at `x`: in column scale by default, and as it is under `Options.paper`.
    nit, n_phi, n_beta : int
        The iterations: all, those on the nonzero variables, and those that free variables.
    nfev, njev, nhev : int
        Values; gradients; and Hessian products, coordinate sweeps and Gram matrices.
    coef, intercept : ndarray, float
        For a built-in model, the two parts of `x`. A model without an intercept has 0. `Multinomial` has
        a row of `coef` and an intercept for each of its `classes`, and so has each of several responses.
    sparse_coef : scipy.sparse.csr_array
        `coef` as a sparse matrix. For separate responses, `x` and `coef` are built from it on request.
    response_funs, response_gaps, response_statuses, response_nits : ndarray
        For separate responses, those of each; a gap is NaN without a proof. `fun` and `gap` are then sums,
        `status` is the first failure's, and `nit` is the greatest. There are no other counts.
    feature_names : ndarray of str, or None
        For a built-in model of a table, the name of each column of `coef`.

    Examples
    --------
    >>> import farsa
    >>> result = farsa.minimize(farsa.LeastSquares([[1], [2], [3]], [3, 5, 7], intercept=True), lam=1 / 3)
    >>> result.coef.round(3).tolist(), round(float(result.intercept), 3), bool(result.gap < 1e-6)
    ([1.5], 2.0, True)
    """

    def __missing__(self, key: str) -> Any:
        if key == "sparse_coef" and "coef" in self:
            return sp.csr_array(np.atleast_2d(self["coef"]))
        if key not in ("x", "coef") or "sparse_coef" not in self:
            raise KeyError(key)
        shape = self.sparse_coef.shape
        self["x"] = x = np.zeros(shape[0] * shape[1] + self.n_intercepts)
        self["coef"] = self.sparse_coef.toarray(out=x[: shape[0] * shape[1]].reshape(shape))
        x[shape[0] * shape[1] :] = self.intercept[: self.n_intercepts]
        return self[key]

    def summary(self, exponentiate: bool = False, *, against: Any = ()) -> Effects:
        """The nonzero coefficients by name, from the first to the last.

        There are no standard errors: the usual ones are wrong for an estimate that was penalized, or whose
        columns were selected. See `intervals`.

        Parameters
        ----------
        exponentiate : bool
            Whether to give ratios: of the odds, the rates or the hazards, for a model with such a link.
        against : str or list of str
            Levels to measure the others of their columns from, such as ``"region[east]"``.

        Returns
        -------
        Effects
            By default, a level of a table's column is measured against the levels that are at zero; if there
            is none, against the first.
        """
        coef = self.sparse_coef if "coef" in self or "sparse_coef" in self else self.x
        intercept = None if self.get("_is_relative") else self.get("intercept", 0.0)
        labels = self.get("feature_names"), self.get("classes"), self.get("_levels")
        found = effects_of(coef, intercept, *labels, against)
        found.note = "" if self.success else f"This fit is no success. {self.message}"
        return found.exponentiated() if exponentiate else found

    def __repr__(self) -> str:
        if "status" not in self:
            return str(super().__repr__())
        gap = "no proof" if self.gap is None else f"{self.gap:.1e}"
        lines = f"{self.message}\n  F           {self.fun:.12g}\n  gap         {gap}\n"
        if "response_funs" in self:
            counts, (rows, columns) = np.diff(self.sparse_coef.indptr), self.sparse_coef.shape
            span = f"{counts.min()} to {counts.max()} of {columns}"
            return f"{lines}  nonzeros    {span}, in each of {rows} responses"
        kinds = f" ({self.n_phi} phi, {self.n_beta} beta)" if "n_phi" in self else ""
        return (
            f"{lines}  nonzeros    {np.count_nonzero(self.x)} of {len(self.x)}\n"
            f"  iterations  {self.nit}{kinds}"
        ) + (self._largest() if "coef" in self else "")

    def _largest(self) -> str:
        """The lines of a model's intercept and its largest coefficients."""
        coef, labels = np.atleast_2d(self.coef), (self.feature_names, self.get("classes"))
        used = np.flatnonzero(coef)
        top = used[np.argsort(-abs(coef.ravel()[used]), kind="stable")[:SHOWN]]
        lines = [("(intercept)", self.intercept)] if self.coef.ndim == 1 and self.intercept else []
        lines += zip(
            coefficient_names(top, coef.shape[1], len(coef), *labels), coef.ravel()[top], strict=True
        )
        width = max((len(name) for name, _ in lines), default=0)
        text = "".join(f"\n    {name:<{width}}  {value: .4g}" for name, value in lines)
        more = f"\n    and {len(used) - SHOWN} more" if len(used) > SHOWN else ""
        return text and f"\n  largest coefficients{text}{more}"


class PathResult(OptimizeResult):
    """The outcome of `path`. Each array has an entry, or a row, for each lam.

    Attributes
    ----------
    lams : ndarray
        The values of lam.
    sparse_coefs : scipy.sparse.csr_array, shape (len(lams), len(x))
        The solutions.
    coefs : ndarray, shape (len(lams), len(x))
        The same, dense. It is built when it is first asked for.
    n_intercepts : int
        How many of the last columns of `coefs` are intercepts.
    funs : ndarray
        F at each solution.
    gaps : ndarray
        Proven bounds on the errors in F; NaN where there is no proof.
    statuses, nits : ndarray
        As `Result.status` and `Result.nit`.
    success : bool
        Whether every status is 0.
    coef, intercept, feature_names
        For a built-in model, as in `Result`. The first two have one more axis, the first, for the lams.
    response_funs, response_gaps, response_statuses, response_nits : ndarray
        For separate responses, as in `Result`, with a row for each lam.
    groups : ndarray
        For a path with groups, the label of each coordinate but the intercepts.
    concave : str
        For a path with such a penalty, its name. The points are then stationary, and have no gaps.
    separated_at : float
        If the grid of such a path was cut short: the first lam at which F, or that of a fold, had no
        minimizer.

    Examples
    --------
    >>> import farsa
    >>> found = farsa.path(farsa.LeastSquares([[1, 0], [0, 1]], [3, 0.5]), n_lams=4)
    >>> found.lams.round(4).tolist(), (found.coefs != 0).sum(axis=1).tolist()
    ([1.5, 0.15, 0.015, 0.0015], [0, 2, 2, 2])
    """

    @property
    def coef(self) -> Any:
        """A view of `coefs`, without the intercepts."""
        shape = self.intercept.shape
        return self.coefs[:, : self.coefs.shape[1] - self.n_intercepts].reshape(*shape, -1)

    def __missing__(self, key: str) -> Any:
        if key.endswith("coefs") and self.keys().isdisjoint(["coefs", "sparse_coefs"]):
            raise AttributeError("a fold's path has its coefficients only if cross_validate had keep=True")
        value = self["sparse_coefs"].toarray() if key == "coefs" else RESULT_FIELDS[key](self)
        return self.setdefault(key, value)

    def __repr__(self) -> str:
        if not len(self.lams):
            return "A path of no points."
        failed, nonzeros = self.statuses[self.statuses != 0], "not kept"
        if (coefs := getattr(self, "sparse_coefs", None)) is not None:
            nonzeros = "{} to {} of {}".format(*np.diff(coefs.indptr)[[0, -1]], coefs.shape[1])
        first = f"{len(failed)} did not converge. {message(failed[0])}" if len(failed) else "All converged."
        first += " They are stationary points, not proven minima." * ("concave" in self)
        first += f" {SEPARATED}" * ("separated_at" in self)
        return (
            f"A path of {len(self.lams)} points. {first}\n"
            f"  lam         {self.lams[0]:.3g} to {self.lams[-1]:.3g}\n"
            f"  nonzeros    {nonzeros}\n"
            f"  iterations  {self.nits.sum()}"
        )


def points_of(found: PathResult, kept: Any) -> PathResult:
    """The path with only some of its points, which a mask or their places pick."""
    places, other = np.arange(len(found.lams))[kept], PathResult(found)
    other.update({key: found[key][places] for key in found if key.removeprefix("response_") in BY_POINT})
    other.success = bool((other.statuses == Status.SUCCESS).all())
    return other


def result_at(found: PathResult, i: int) -> Result:
    """One point of a path."""
    status, gap, coefs = Status(found.statuses[i]), float(found.gaps[i]), found.sparse_coefs
    indices, entries = (part[coefs.indptr[i] : coefs.indptr[i + 1]] for part in (coefs.indices, coefs.data))
    words = STATIONARY if "concave" in found and status == Status.SUCCESS else message(status)
    result = Result(fun=float(found.funs[i]), success=status == Status.SUCCESS, status=int(status))
    result.update(message=words, gap=gap if gap < np.inf else None, nit=int(found.nits[i]))
    result.update({key: found[key] for key in LABELS if key in found})
    if "response_funs" not in found:
        result.x = np.zeros(coefs.shape[1])
        result.x[indices] = entries
        if "intercept" in found:
            result.coef, result.intercept = split(result.x, found.intercept[i].size, found.n_intercepts)
        return result
    result.update({name: values[i] for name, values in found.items() if name.startswith("response_")})
    if len(failed := np.flatnonzero(result.response_statuses)):
        result.message = f"{len(failed)} responses failed, first number {failed[0]}. {words}"
    count, size = len(result.response_funs), coefs.shape[1] - found.n_intercepts
    indices = indices[: indices.searchsorted(size)]
    starts = indices.searchsorted(size // count * np.arange(count + 1))
    coef = sp.csr_array((entries[: len(indices)], indices % (size // count), starts), (count, size // count))
    result.update(sparse_coef=coef, intercept=found.intercept[i], n_intercepts=found.n_intercepts)
    return result


class CVResult(OptimizeResult):
    """The outcome of `cross_validate`.

    Attributes
    ----------
    lams : ndarray
        The values of lam.
    losses : ndarray, shape (folds, len(lams))
        f, without the penalty, on each fold's held-out rows, at the solutions for its training rows.
    mean_losses : ndarray
        Their means over the folds, each of which counts by the weight that it holds out.
    deviances : ndarray, shape (folds, len(lams))
        Twice the losses, less the part that depends on y alone.
    scores, mean_scores : ndarray
        With a `scorer`: its results for each fold, and their means.
    standard_errors : ndarray
        Those of the mean scores, or else of half the mean deviances; NaN with one fold. Folds that hold out
        the same rows again do not make them smaller.
    lam_best : float
        The lam with the least mean loss, or the highest mean score.
    lam_1se : float
        The largest lam whose mean is within one standard error of that.
    gammas, gamma_best, gamma_1se : ndarray, float, float
        With `relax`: the penalized solution's shares in the mixes that were tried, and those that go with the
        two values of lam. The losses, scores and standard errors above are then those of `gamma_best`.
    relaxed_means, relaxed_standard_errors : ndarray, shape (len(gammas), len(lams))
        With `relax`: the mean losses or scores of all mixes. They are NaN where some rows have no refit.
    refits : PathResult
        With `relax`: the refits on all rows, for the largest values of lam, as far as all folds have theirs.
        It is no `success` if they end at one that has a minimizer, but has not converged.
    response_losses : ndarray, shape (folds, len(lams), K)
        For K separate responses, the losses of each. `losses` is their sum.
    response_lam_best, response_lam_1se : ndarray, shape (K,)
        For those, the values of lam that each one's own losses recommend.
    path : PathResult
        The solutions for all rows.
    fold_paths : list of PathResult
        Those for each fold's training rows. They have their coefficients only with `keep`.
    fold_weights : ndarray
        Each fold's share in the mean losses.
    success : bool
        Whether every point converged, of that path and of the folds' paths, and `lam_best` is not NaN.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 5))
    >>> chosen = farsa.cross_validate(farsa.Logistic(X, X[:, 0] > X[:, 1] / 2))
    >>> np.sign(chosen.result("1se").coef[:2]).tolist()
    [1.0, -1.0]
    """

    def result(self, rule: str = "best") -> Result:
        """The solution on all rows that was chosen. Nothing is solved again.

        Parameters
        ----------
        rule : {"best", "1se"}
            Whether it is that at `lam_best` or at `lam_1se`; with `relax`, at that rule's gamma too.

        Returns
        -------
        Result
            As from `minimize`, but without `optimality` and the counts other than `nit`.
        """
        if rule not in ("best", "1se"):
            raise ValueError(f"rule must be 'best' or '1se', not {rule!r}")
        if np.isnan(lam := self[f"lam_{rule}"]):
            raise ValueError(NO_CHOICE)
        if self.get(f"gamma_{rule}", 1) < 1:
            return deepcopy(self["_relaxed"][rule])
        return result_at(self.path, int((self.lams == lam).argmax()))

    def __missing__(self, key: str) -> Any:
        return RESULT_FIELDS[key](self)

    def __repr__(self) -> str:
        word, means = ("score", self.mean_scores) if "scores" in self else ("loss", self.mean_losses)
        coefs = self.path.sparse_coefs
        counts = np.diff(coefs[:, : coefs.shape[1] - self.path.n_intercepts].indptr)
        if np.isnan(self.lam_best):
            return NO_CHOICE
        outcome = "All converged." if self.success else "Some points did not converge."
        outcome += f" {SEPARATED}" * ("separated_at" in self.path)
        lines = [
            f"Cross-validation with {len(self.losses)} folds and {len(self.lams)} values of lam. {outcome}"
        ]
        for rule in "best", "1se":
            i, gamma = int((self.lams == (lam := self[f"lam_{rule}"])).argmax()), ""
            if "gammas" in self:
                means = self.relaxed_means[self.gammas == self[f"gamma_{rule}"]][0]
                gamma = f"gamma {self[f'gamma_{rule}']:<5g}"
            lines.append(f"  lam_{rule:<8}{lam:<11.3g} {gamma}{word} {means[i]:<11.6g} nonzeros {counts[i]}")
        return "\n".join(lines)

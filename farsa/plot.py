"""Plots of a path, of cross-validation and of a solve. They need the extra `plot`."""

from collections.abc import Sequence as _Sequence
from typing import Any as _Any

import numpy as _np

try:
    from matplotlib.axes import Axes as _Axes
except ImportError:
    raise ImportError("farsa.plot needs Matplotlib. Install the extra: pip install '.[plot]'") from None

from ._common.result import CVResult as _CVResult
from ._common.result import PathResult as _PathResult
from ._common.result import Result as _Result

__all__ = ["coefficient_path", "convergence", "cv_curve"]


def _axis(ax: _Axes | None) -> _Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def coefficient_path(
    path: _PathResult,
    feature_names: _Sequence[str] | None = None,
    *,
    n_labels: int = 10,
    ax: _Axes | None = None,
) -> _Axes:
    """Draw each coefficient against lam, without intercepts, on `ax` or a new axis, and return that.

    The `n_labels` coefficients that grow largest are coloured and named; the others are grey.
    """
    order, solutions = _np.argsort(-path.lams), path.sparse_coefs
    lams, size = path.lams[order], solutions.shape[1] - path.n_intercepts
    names = None if feature_names is None else list(feature_names)
    if names is not None and len(names) != size:
        raise ValueError(f"feature_names has length {len(names)}, but the path has {size} coefficients")
    used = _np.unique(solutions.indices[solutions.indices < size])
    ax, coefs = _axis(ax), solutions[:, used].toarray()[order]
    ranked = _np.argsort(-abs(coefs).max(axis=0), kind="stable")
    ax.plot(lams, coefs[:, ranked[n_labels:]], color="0.8", linewidth=0.8)
    for j in sorted(ranked[:n_labels], key=lambda j: -coefs[-1, j]):
        ax.plot(lams, coefs[:, j], label=f"x[{used[j]}]" if names is None else str(names[used[j]]))
    ax.set(xscale="log", xlabel="lam", ylabel="coefficient")
    ax.xaxis.set_inverted(True)
    if len(ranked[:n_labels]):
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return ax


def cv_curve(estimator: _Any, *, ax: _Axes | None = None) -> _Axes:
    """Draw a cross-validation's means with standard errors, on `ax` or a new axis, and return that.

    `estimator` is the result of `farsa.cross_validate`, or a fitted CV estimator.
    """
    if isinstance(estimator, _CVResult):
        curve: _Any = "lam", estimator.lams, estimator.losses, estimator.lam_best, "held-out loss"
    elif (curve := getattr(estimator, "_curve", None)) is None:
        raise ValueError("estimator must be a fitted CV estimator of farsa.estimators, or a farsa.CVResult")
    ax, (parameter, values, scores, chosen, label) = _axis(ax), curve
    drawn = _np.isfinite(scores).all(axis=0) & _np.isfinite(values)  # C may be inf, and a score -inf.
    folds, values, scores = len(scores), values[drawn], scores[:, drawn]
    errors = scores.std(axis=0, ddof=1) / _np.sqrt(folds) if folds > 1 else None
    ax.errorbar(values, scores.mean(axis=0), errors, fmt=".", ecolor="0.75", label="mean and standard error")
    ax.axvline(chosen, color="C1", linestyle="--", label=f"chosen: {chosen:.3g}")
    if isinstance(estimator, _CVResult):
        ax.axvline(
            estimator.lam_1se, color="C1", linestyle=":", label=f"one error away: {estimator.lam_1se:.3g}"
        )
    ax.set(xscale="log", xlabel=parameter, ylabel=label)
    ax.xaxis.set_inverted(parameter != "C")  # The penalty weakens to the right.
    ax.legend(fontsize="small")
    return ax


def convergence(history: _Sequence[_Result], *, ax: _Axes | None = None) -> _Axes:
    """Draw |beta| and |phi| after each iteration, on `ax` or a new axis, and return that.

    `history` is a list that was filled by ``minimize(..., callback=history.append)``. The beta iterations
    are shaded. A norm of zero is drawn at the foot of the axis.
    """
    if not isinstance(history, _Sequence) or not history:
        raise ValueError("history must be a list, not empty, from minimize(..., callback=history.append)")
    ax, iterations = _axis(ax), [state.nit for state in history]
    norms = _np.array([[state.beta, state.phi] for state in history])
    foot = 10 ** _np.floor(_np.log10(norms[norms > 0].min(initial=1)))
    ax.set_yscale("symlog", linthresh=foot)
    ax.plot(iterations, norms, "o-", label=[r"$\|\beta\|$", r"$\|\phi\|$"], clip_on=False)
    for i, nit in enumerate(state.nit for state in history if state.kind == "beta"):
        ax.axvspan(nit - 0.5, nit + 0.5, color="0.92", linewidth=0, label=None if i else r"$\beta$ iteration")
    ax.set(xlabel="iteration", ylabel="norm", ylim=(0, 3 * max(norms.max(), foot)))
    ax.locator_params(axis="x", integer=True)
    ax.legend(fontsize="small")
    return ax

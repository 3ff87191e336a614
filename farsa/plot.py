"""Plots of paths, cross-validation, effects, survival and a solve. They need the extra `plot`."""

from collections.abc import Sequence as _Sequence
from contextlib import suppress as _suppress
from typing import Any as _Any

import numpy as _np

try:
    from matplotlib.axes import Axes as _Axes
    from matplotlib.ticker import LogLocator as _LogLocator
except ImportError:
    raise ImportError("farsa.plot needs Matplotlib. Install the extra: pip install '.[plot]'") from None

from . import Effects as _Effects
from . import StabilityResult as _StabilityResult
from ._common.effects import coefficient_names as _coefficient_names
from ._common.result import CVResult as _CVResult
from ._common.result import PathResult as _PathResult
from ._common.result import Result as _Result

__all__ = [
    "coefficient_path",
    "convergence",
    "cv_curve",
    "effects",
    "group_path",
    "stability",
    "survival_curves",
]


def _axis(ax: _Axes | None) -> _Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _legend(ax: _Axes, lines: list[_Any], labels: list[str], **place: _Any) -> None:
    if lines:
        legend = ax.legend(lines, [""] * len(lines), frameon=False, fontsize="small", **place)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False, usetex=False)  # A name may hold $, or begin with _.


def _last_step(model: _Any) -> tuple[_Any, _Any]:
    """A pipeline's estimator, or else the model itself; and its coefficients' names, if they are known."""
    names = None
    while hasattr(model, "steps"):
        with _suppress(AttributeError):  # Not every transformer tells its names.
            names = model[:-1].get_feature_names_out(names) if len(model) > 1 else names
        model = model[-1]
    return model, getattr(model, "feature_names_", names)


def _path_of(source: _Any) -> tuple[_PathResult, _Any, str, _Any, float | None]:
    """The path, the names of its columns, and its parameter: the name, the values and the chosen one."""
    if isinstance(source, _CVResult):
        return *_path_of(source.path)[:4], source.lam_best
    if isinstance(source, _PathResult):
        return source, source.get("feature_names"), "lam", source.lams, None
    estimator, names = _last_step(source)
    if (path := getattr(estimator, "_path", None)) is None:
        raise ValueError(
            "path must come from farsa.path or farsa.cross_validate, or be a CV estimator of "
            "farsa.estimators that has been fitted, and refitted to all rows"
        )
    parameter, values, _, chosen, _ = estimator._curve
    return path, names, parameter, values, chosen


def _labels(path: _PathResult, names: _Any, used: _Any) -> list[str]:
    """For some coefficients. With several outputs, `names` may be those of the columns, or of all."""
    classes, size = path.get("classes"), path.sparse_coefs.shape[1] - path.n_intercepts
    n_cols, names = size // _np.size(path.get("intercept", [0])[0]), None if names is None else list(names)
    if names is not None and len(names) not in (n_cols, size):
        raise ValueError(f"feature_names has length {len(names)}, but the path has {n_cols} coefficients")
    if n_cols == size or (names is not None and len(names) == size):
        return [f"x[{j}]" if names is None else str(names[j]) for j in used]
    return _coefficient_names(used, n_cols, size // n_cols, names, classes)


def _write_ticks(ax: _Axes) -> None:
    """On a logarithmic axis that has been drawn on. Matplotlib's own labels overlap on a short one."""
    decades = _np.ptp(_np.log10(ax.get_xlim()))
    ax.xaxis.set_minor_locator(_LogLocator(subs=(2, 5) if decades > 1 else (1.5, 2, 3, 5, 7)))
    ax.xaxis.set_minor_formatter("{x:g}" if decades < 2 else "")
    ax.xaxis.set_major_formatter("{x:g}")


def _count_nonzeros(ax: _Axes, values: _Any, counts: _Any, title: str) -> None:
    """Along the top, at a few of the values."""
    drawn = _np.flatnonzero(_np.isfinite(values) & (values > 0))
    if len(drawn):
        logs = _np.log(values[drawn])
        marks = drawn[_np.unique(abs(logs - _np.linspace(logs.min(), logs.max(), 8)[:, None]).argmin(axis=1))]
        top = ax.secondary_xaxis("top")
        top.set_xticks(values[marks], [str(count) for count in counts[marks]])
        top.tick_params(which="minor", top=False, labeltop=False)
        top.set_xlabel(title)


def coefficient_path(
    path: _Any,
    feature_names: _Sequence[str] | None = None,
    *,
    n_labels: int = 10,
    ax: _Axes | None = None,
) -> _Axes:
    """Draw each coefficient but the intercepts against lam. The top axis counts the nonzeros.

    Parameters
    ----------
    path : PathResult, CVResult, estimator or pipeline
        A result of `farsa.path` or `farsa.cross_validate`, a fitted CV estimator, or its pipeline.
    feature_names : sequence of str, optional
        By default those of the table that was fitted.
    n_labels : int
        So many coefficients, those that grow largest, are coloured and named. The others are grey.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on. ``.figure.savefig(name)`` saves it.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 4))
    >>> found = farsa.path(farsa.LeastSquares(X, X @ [3, -2, 1, 0]))
    >>> farsa.plot.coefficient_path(found, list("abcd")).get_xlabel()
    'lam'
    """
    path, names, *parameter = _path_of(path)
    solutions = path.sparse_coefs
    used = _np.unique(solutions.indices[solutions.indices < solutions.shape[1] - path.n_intercepts])
    labels = _labels(path, names if feature_names is None else feature_names, used)
    words = "coefficient", "nonzero coefficients"
    return _draw_path(_axis(ax), path, solutions[:, used].toarray(), labels, n_labels, parameter, words)


def group_path(path: _Any, *, n_labels: int = 10, ax: _Axes | None = None) -> _Axes:
    """Draw the norm of each group's coefficients against lam. The top axis counts the nonzero groups.

    The norms are those in the penalty: with `standardize`, of the standardized columns' coefficients.

    Parameters
    ----------
    path : PathResult, CVResult, estimator or pipeline
        As for `coefficient_path`, but fitted with groups.
    n_labels : int
        So many groups, those that grow largest, are coloured and named. The others are grey.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on. ``.figure.savefig(name)`` saves it.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 4))
    >>> found = farsa.path(farsa.LeastSquares(X, X @ [3, -2, 1, 0]), groups=list("aabb"))
    >>> farsa.plot.group_path(found).get_ylabel()
    'norm of the group'
    """
    path, _, *parameter = _path_of(path)
    if "groups" not in path:
        raise ValueError(
            "path has no groups; give farsa.path the argument groups, or an estimator feature_groups"
        )
    entries, places = path.sparse_coefs[:, : len(path.groups)].tocoo(), dict[_Any, int]()
    columns = [places.setdefault(label, len(places)) for label in path.groups[entries.col]]
    squares = _np.zeros((len(path.lams), len(places)))
    scales = path["_deviations"][entries.col] if "_deviations" in path else 1
    _np.add.at(squares, (entries.row, _np.array(columns, int)), (scales * entries.data) ** 2)
    words = "norm of the group", "nonzero groups"
    return _draw_path(_axis(ax), path, _np.sqrt(squares), list(map(str, places)), n_labels, parameter, words)


def _draw_path(
    ax: _Axes, path: _PathResult, curves: _Any, labels: list[str], n_labels: int, parameter: _Any, words: _Any
) -> _Axes:
    """`curves` has a column for each label. `parameter` is as from `_path_of`, and `words` name two axes."""
    (name, values, chosen), order = parameter, _np.argsort(-path.lams)
    values, curves = values[order], curves[order]
    ranked = _np.argsort(-abs(curves).max(axis=0), kind="stable")
    named = sorted(ranked[:n_labels], key=lambda j: -curves[-1, j])
    ax.plot(values, curves[:, ranked[n_labels:]], color="0.8", linewidth=0.8)
    lines = [ax.plot(values, curves[:, j], label=labels[j])[0] for j in named]
    labels = [labels[j] for j in named]
    if chosen is not None:
        lines.append(ax.axvline(chosen, color="0.3", linestyle="--", linewidth=1))
        labels.append(f"chosen: {chosen:.3g}")
    ax.set(xscale="log", xlabel=name, ylabel=words[0])
    _write_ticks(ax)
    ax.xaxis.set_inverted(name != "C")  # The penalty weakens to the right.
    _count_nonzeros(ax, values, _np.count_nonzero(curves, axis=1), words[1])
    _legend(ax, lines, labels, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def cv_curve(estimator: _Any, *, ax: _Axes | None = None) -> _Axes:
    """Draw a cross-validation's mean loss or score, with standard errors, and mark the chosen value.

    Parameters
    ----------
    estimator : CVResult, estimator or pipeline
        A result of `farsa.cross_validate`, a fitted CV estimator, or a pipeline that ends in one.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on. ``.figure.savefig(name)`` saves it.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 4))
    >>> chosen = farsa.cross_validate(farsa.LeastSquares(X, X[:, 0] ** 3))
    >>> farsa.plot.cv_curve(chosen).get_ylabel()
    'held-out loss'
    """
    if isinstance(estimator, _CVResult):
        curve: _Any = "lam", estimator.lams, estimator.losses, estimator.lam_best, "held-out loss"
        summary = estimator.mean_losses, estimator.standard_errors
        if "scores" in estimator:
            scored = estimator.scores[~_np.isnan(estimator.scores).all(axis=1)]
            curve = "lam", estimator.lams, scored, estimator.lam_best, "held-out score"
            summary = estimator.mean_scores, estimator.standard_errors
    elif (curve := getattr(search := _last_step(estimator)[0], "_curve", None)) is None:
        raise ValueError("estimator must be a fitted CV estimator of farsa.estimators, or a farsa.CVResult")
    else:
        summary = search._summary
    ax, (parameter, values, scores, chosen, label) = _axis(ax), curve
    drawn = _np.isfinite(scores).all(axis=0) & _np.isfinite(values)  # C may be inf, and a score -inf.
    means, errors = (part[drawn] for part in summary)
    errors = errors if len(scores) > 1 else None
    ax.errorbar(values[drawn], means, errors, fmt=".", ecolor="0.75", label="mean and standard error")
    ax.axvline(chosen, color="C1", linestyle="--", label=f"chosen: {chosen:.3g}")
    if isinstance(estimator, _CVResult):
        ax.axvline(
            estimator.lam_1se, color="C1", linestyle=":", label=f"one error away: {estimator.lam_1se:.3g}"
        )
    ax.set(xscale="log", xlabel=parameter, ylabel=label)
    _write_ticks(ax)
    ax.xaxis.set_inverted(parameter != "C")  # The penalty weakens to the right.
    ax.legend(fontsize="small")
    return ax


def _name_rows(ax: _Axes, names: _Any) -> None:
    """The first is at the top."""
    ax.set_yticks(range(len(names)), list(map(str, names)), parse_math=False, usetex=False)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    ax.grid(alpha=0.3)


def effects(table: _Any, *, n_labels: int = 25, ax: _Axes | None = None) -> _Axes:
    """Draw a table of effects as points, with any intervals. Ratios get a logarithmic axis.

    Parameters
    ----------
    table : Effects, Result or estimator
        The result of a ``summary`` or of `farsa.intervals`; or what has such a summary.
    n_labels : int
        Of a longer table, so many are drawn: those with the least p-values, or else the largest.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on. ``.figure.savefig(name)`` saves it.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 4))
    >>> result = farsa.minimize(farsa.Logistic(X, X[:, 0] > X[:, 1]), lam=0.05)
    >>> farsa.plot.effects(result.summary(exponentiate=True)).get_xlabel()
    'ratio'
    """
    if not isinstance(table := table.summary() if hasattr(table, "summary") else table, _Effects):
        raise TypeError(f"table must be a farsa.Effects, or have a summary, not {type(table).__name__}")
    with _np.errstate(divide="ignore"):
        sizes = abs(_np.log(table.estimate) if table.are_ratios else table.estimate)
    ranks = -sizes if table.p_value is None else table.p_value
    ax, rows = _axis(ax), _np.sort(ranks.argsort(kind="stable")[:n_labels])
    ax.axvline(float(table.are_ratios), color="0.5", linewidth=1)
    if table.lower is not None:
        ax.hlines(range(len(rows)), table.lower[rows], table.upper[rows])
    ax.plot(table.estimate[rows], range(len(rows)), "o")
    others = [""] * len(table) if table.against is None else table.against
    _name_rows(ax, [table.names[i] + f" vs {others[i]}" * bool(others[i]) for i in rows])
    ax.set(xscale="log" if table.are_ratios else "linear", xlabel="ratio" if table.are_ratios else "effect")
    if table.are_ratios:
        _write_ticks(ax)
    return ax


def stability(
    found: _StabilityResult, false: float = 1.0, *, n_labels: int = 15, ax: _Axes | None = None
) -> _Axes:
    """Draw the highest selection frequencies, and the threshold for a bound on false selections.

    Parameters
    ----------
    found : StabilityResult
        A result of `farsa.stability`.
    false : float
        As for its ``selected``.
    n_labels : int
        So many are drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on. ``.figure.savefig(name)`` saves it.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(60, 100))
    >>> found = farsa.stability(farsa.LeastSquares(X, X[:, 4]), 5, pairs=10)
    >>> farsa.plot.stability(found).get_yticklabels()[0].get_text()
    'column 4'
    """
    if not isinstance(found, _StabilityResult):
        raise TypeError(f"found must come from farsa.stability, not be a {type(found).__name__}")
    rows = found.candidates[_np.argsort(-found.frequencies[found.candidates], kind="stable")[:n_labels]]
    (ax := _axis(ax)).plot(found.frequencies[rows], range(len(rows)), "o", clip_on=False)
    if (least := found.threshold(false)) <= 1:
        ax.axvline(least, color="C1", linestyle="--", label=f"at most {false:g} false expected")
        ax.legend(fontsize="small", loc="lower right")
    _name_rows(ax, found.names[rows])
    ax.set(xlim=(0, 1), xlabel="share of half-samples that select it")
    return ax


def survival_curves(
    estimator: _Any,
    X: _Any,
    times: _Any = None,
    strata: _Any = None,
    *,
    labels: _Sequence[str] | None = None,
    ax: _Axes | None = None,
) -> _Axes:
    """Draw the survival curve of each row of X.

    Parameters
    ----------
    estimator : CoxRegression, CoxRegressionCV or pipeline
        A fitted Cox estimator, or a pipeline that ends in one.
    X : array_like, sparse matrix or table
        A row for each curve.
    times : array_like, optional
        By default those of the events in the fit.
    strata : array_like, optional
        For a model with strata: one for each row, or one for all.
    labels : sequence of str, optional
        The curves' names. Without them, up to ten rows are named by number.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on. ``.figure.savefig(name)`` saves it.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 4))
    >>> y = np.c_[np.exp(X[:, 1] - X[:, 0]), np.ones(100)]
    >>> model = farsa.estimators.CoxRegression(0.1).fit(X, y)
    >>> len(farsa.plot.survival_curves(model, X[:3]).lines)
    3
    """
    while hasattr(estimator, "steps"):
        X, estimator = estimator[:-1].transform(X) if len(estimator) > 1 else X, estimator[-1]
    if not hasattr(estimator, "predict_survival"):
        raise ValueError("estimator must be a fitted CoxRegression or CoxRegressionCV of farsa.estimators")
    if times is None:  # The curves begin at 1: at time 0, unless that is long before, as with ages.
        times = estimator._event_times()
        times = _np.append(0 if 0 < times[0] < times[-1] / 2 else _np.nextafter(times[0], -_np.inf), times)
    curves = estimator.predict_survival(X, times := _np.sort(_np.ravel(times)), strata)
    if labels is not None and len(labels) != len(curves):
        raise ValueError(f"labels has length {len(labels)}, but X has {len(curves)} rows")
    lines = (ax := _axis(ax)).plot(times, curves.T, drawstyle="steps-post")
    ax.set(xlabel="time", ylabel="probability of survival", ylim=(0, 1.02))
    if labels is not None or len(lines) <= 10:
        names = [f"row {i}" for i in range(len(lines))] if labels is None else list(map(str, labels))
        for line, name in zip(lines, names, strict=True):
            line.set_label(name)
        _legend(ax, lines, names, loc="best")
    return ax


def convergence(history: _Sequence[_Result], *, ax: _Axes | None = None) -> _Axes:
    """Draw ``|beta|`` and ``|phi|``: how far the zero and the nonzero variables are from optimal.

    The iterations that free zero variables are shaded. A norm of zero is drawn at the foot of the axis.

    Parameters
    ----------
    history : list of Result
        A list that was filled by ``minimize(..., callback=history.append)``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on. ``.figure.savefig(name)`` saves it.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 4))
    >>> history = []
    >>> result = farsa.minimize(farsa.Logistic(X, X[:, 0] > 0), lam=0.01, callback=history.append)
    >>> farsa.plot.convergence(history).get_xlabel()
    'iteration'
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

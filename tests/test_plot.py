import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import classification

import farsa
from farsa import estimators, plot

X, y = classification()


@pytest.fixture
def ax():
    return Figure().subplots()


def test_coefficient_path(ax):
    found = farsa.path(farsa.Logistic(X, y, intercept=True), n_lams=20)
    assert plot.coefficient_path(found, list("abcdefghijklmno"), n_labels=5, ax=ax) is ax
    named = {line.get_label(): line.get_ydata() for line in ax.lines if len(line.get_label()) == 1}
    assert (len(ax.lines), sorted(named)) == (15, list("abcde"))
    assert_allclose(named["b"], found.coefs[:, 1])
    with pytest.raises(ValueError, match="feature_names has length 2"):
        plot.coefficient_path(found, ["a", "b"], ax=ax)


def legend_of(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.get_legend().get_texts()]


TABLE = pd.DataFrame({r"$\cost_$": X[:, 0], "_hidden": X[:, 1], "kind": np.where(X[:, 2] > 0, "a", "b")})


def test_names_come_from_the_table_and_are_drawn_as_text(ax):
    plot.coefficient_path(farsa.path(farsa.Logistic(TABLE, y), n_lams=20), ax=ax)
    assert sorted(legend_of(ax)) == [r"$\cost_$", "_hidden", "kind[a]", "kind[b]"]


def test_the_top_axis_counts_the_nonzeros(ax):
    found = farsa.path(farsa.Logistic(X, y, intercept=True), n_lams=20)
    (top,) = plot.coefficient_path(found, ax=ax).child_axes
    counts = dict(zip(found.lams, np.count_nonzero(found.coef, axis=1), strict=True))
    assert [int(label.get_text()) for label in top.get_xticklabels()] == [
        counts[lam] for lam in top.get_xticks()
    ]
    assert len(top.get_xticks()) == 8


def test_a_multinomial_path(ax):
    found = farsa.path(farsa.Multinomial(TABLE, np.digitize(X[:, 1] + X[:, 3], [-0.5, 0.5]) + 5), n_lams=9)
    lines = {line.get_label(): line.get_ydata() for line in plot.coefficient_path(found, ax=ax).lines}
    assert_allclose(lines["_hidden, class 7"], found.coef[:, 2, 1])


@pytest.mark.parametrize("model", [estimators.LassoCV(alphas=9), estimators.LogisticRegressionCV()])
def test_the_path_of_an_estimator_at_the_end_of_a_pipeline(model, ax):
    pipeline = make_pipeline(StandardScaler(), model).fit(TABLE.iloc[:, :2], y)
    line, chosen = plot.coefficient_path(pipeline, ax=ax).lines[-2:]
    at = line.get_xdata() == chosen.get_xdata()[0]
    assert line.get_ydata()[at] == model.coef_.ravel()[list(TABLE).index(line.get_label())]
    assert plot.cv_curve(pipeline, ax=Figure().subplots()).get_xlabel() == ax.get_xlabel()
    with pytest.raises(ValueError, match="CV estimator"):
        plot.coefficient_path(estimators.Lasso().fit(X, y), ax=ax)


def test_cv_curve(ax):
    search = estimators.LassoCV(alphas=10).fit(X, y)
    plot.cv_curve(search, ax=ax)
    assert_allclose(ax.lines[0].get_ydata(orig=False), -search.mse_path_.mean(axis=1))
    assert ax.lines[-1].get_xdata()[0] == search.alpha_
    with pytest.raises(ValueError, match="fitted CV estimator"):
        plot.cv_curve(estimators.LassoCV(), ax=ax)


def test_cv_curve_of_a_result(ax):
    found = farsa.cross_validate(farsa.Logistic(X, y), n_lams=10)
    plot.cv_curve(found, ax=ax)
    assert_allclose(ax.lines[0].get_ydata(orig=False), found.losses.mean(axis=0))
    assert [line.get_xdata()[0] for line in ax.lines[-2:]] == [found.lam_best, found.lam_1se]


def test_convergence(ax):
    history = []
    result = farsa.minimize(farsa.Logistic(X, y), None, 0.01, callback=history.append)
    plot.convergence(history, ax=ax)
    assert len(ax.patches) == result.n_beta
    assert np.array_equal(ax.lines[1].get_ydata(), [state.phi for state in history])
    with pytest.raises(ValueError, match=r"history\.append"):
        plot.convergence(result, ax=ax)


@pytest.mark.parametrize("min_ratio", [0.8, 0.3, 0.11, 0.05, 0.013, 1e-4])
def test_the_labels_of_a_short_path_do_not_overlap(min_ratio):
    A = np.random.default_rng(0).normal(size=(50, 3))
    found = farsa.path(farsa.LeastSquares(A, A[:, 0] / 3), min_ratio=min_ratio)
    ax = farsa.plot.coefficient_path(found, ["a long name of a column", "b", "c"])
    ax.figure.draw_without_rendering()
    low, high = sorted(ax.get_xlim())
    shown = [own for own in ax.get_xticklabels(which="both") if low <= own.get_position()[0] <= high]
    boxes = [own.get_window_extent() for own in shown if own.get_text()]
    assert len(boxes) > 1 and all(box.count_overlaps(boxes) == 1 for box in boxes)

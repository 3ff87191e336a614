import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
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

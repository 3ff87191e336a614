"""The estimators' counterparts of what tests/findings has for the functions."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from support import released_objects

import farsa
from farsa import estimators

random = np.random.default_rng(0)
X = random.normal(size=(200, 30))
Z = X[:, :6] @ np.linspace(1, 0.3, 6)
TABLE = (
    pd.DataFrame(X)
    .add_prefix("x")
    .assign(site=pd.Categorical(np.digitize(Z + random.normal(0, 3, 200), [-1, 1])))
)
REAL, CLASSES = Z + random.normal(size=200), random.logistic(size=200) < Z
TIMES = np.c_[random.exponential(np.exp(-Z)), random.random(200) < 0.8]
Y = {
    "Lasso": REAL,
    "ElasticNet": REAL,
    "GeneralizedLinearRegressor": random.poisson(np.exp(Z / 3)),
    "LogisticRegression": CLASSES,
    "CoxRegression": TIMES,
    "MultiTaskLasso": np.c_[REAL, Z + random.normal(size=200)],
    "MultiTaskElasticNet": np.c_[REAL, Z + random.normal(size=200)],
}
WITH_RATIOS = [name for name in Y if "Lasso" not in name]


def search(name, **parameters):
    grid = {"Cs" if "Logistic" in name else "alphas": 20}
    return getattr(estimators, name + "CV")(**grid | parameters).fit(TABLE, Y[name])


@pytest.mark.parametrize("name", Y)
def test_a_relaxed_search_can_be_repeated_by_one_fit(name):
    chosen = search(name, relax=True, rule="1se", tol=1e-5)
    assert chosen.gamma_ < 1
    again = getattr(estimators, name)(alpha=chosen.alpha_, relax=1 - chosen.gamma_, tol=1e-5).fit(
        TABLE, Y[name]
    )
    assert_allclose(again.predict(TABLE) * 1.0, chosen.predict(TABLE) * 1.0, atol=1e-3)
    assert_array_equal(again.summary().names, chosen.summary().names)
    assert_allclose(again.summary().estimate, chosen.summary().estimate, atol=1e-3)


@pytest.mark.parametrize(
    "scoring", [None, "neg_mean_squared_error", lambda model, X, y: -np.mean((model.predict(X) - y) ** 2)]
)
def test_searches_are_those_of_the_function(scoring):
    model, alphas = farsa.LeastSquares(TABLE, REAL, intercept=True), np.geomspace(1, 0.02, 15)
    for options in {"relax": True, "seed": 4}, {"concave": "scad", "concavity": 4}, {"max_nonzero": 4}:
        chosen, found = (
            search("Lasso", alphas=alphas, scoring=scoring, **options),
            farsa.cross_validate(model, alphas, **options),
        )
        assert (chosen.alpha_, chosen.gamma_) == (found.lam_best, found.get("gamma_best", 1))
        assert_allclose(chosen.coef_, found.result().coef)
        assert repr(chosen.summary()) == repr(found.result().summary())


@pytest.mark.parametrize("name", WITH_RATIOS)
def test_each_l1_share_ends_at_its_own_limit(name):
    chosen = search(name, **{"l1_ratios" if "Logistic" in name else "l1_ratio": [0.05, 1.0]}, max_nonzero=5)
    assert (
        2 <= np.count_nonzero(abs(np.atleast_2d(chosen.coef_)[:, :30]).sum(axis=0)) <= 5
        and chosen.l1_ratio_ == 1
    )
    scores = chosen.scores_[True].T if "Logistic" in name else chosen.score_path_
    assert scores.shape == (2, 20, 5) and np.isnan(scores[:, -1]).all() and np.isfinite(scores[:, 0]).all()
    if "Logistic" in name:
        assert_array_equal(np.isnan(chosen.coefs_paths_[True]).all(axis=3).T, np.isnan(scores))
    for draw in farsa.plot.cv_curve, farsa.plot.coefficient_path, farsa.plot.effects:
        draw(chosen, ax=Figure().subplots()).figure.draw_without_rendering()


@pytest.mark.parametrize("name", [name for name in Y if "Multi" not in name])
def test_a_concave_penalty_shrinks_less(name):
    lasso, concave = search(name, rule="1se"), search(name, concave="mcp", rule="1se")
    assert np.ravel(concave.coef_)[0] > np.ravel(lasso.coef_)[0] > 0
    again = getattr(estimators, name)(alpha=concave.alpha_, concave="mcp").fit(TABLE, Y[name])
    assert getattr(again, "dual_gap_", None) is None and np.ravel(again.coef_)[0] > np.ravel(lasso.coef_)[0]


def test_stability_and_intervals_take_the_estimators_model():
    table, y = TABLE.assign(exposure=X[:, 9] / 5), Y["GeneralizedLinearRegressor"]
    model = farsa.Poisson(TABLE, y, offset=table.exposure, intercept=True)
    estimator = estimators.GeneralizedLinearRegressor(
        l1_ratio=0.5, offset_column="exposure", penalty_factor={"x3": 0}
    )
    expected = farsa.stability(model, 5, pairs=3, l2_ratio=1, penalty_factor={"x3": 0})
    assert_array_equal(
        estimator.stability(table, y, max_nonzero=5, pairs=3).frequencies, expected.frequencies
    )
    expected = farsa.intervals(model, ["x0", "site"], level=0.8, penalty_factor={"x3": 0})
    assert repr(estimator.intervals(table, y, which=["x0", "site"], level=0.8)) == repr(expected)
    with pytest.raises(NotFittedError):
        estimator.summary()
    strata = np.arange(200) % 2
    expected = farsa.stability(farsa.Cox(X, *TIMES.T, strata=strata), 5, pairs=2).frequencies
    assert_array_equal(
        estimators.CoxRegressionCV().stability(X, TIMES, max_nonzero=5, pairs=2, strata=strata).frequencies,
        expected,
    )
    assert estimators.LogisticRegressionCV().stability(X, CLASSES, max_nonzero=5, pairs=2).frequencies[0] == 1


def test_a_refit_without_a_minimizer_warns():
    with pytest.warns(ConvergenceWarning, match="no minimizer"):
        estimators.LogisticRegression(C=0.1, relax=True).fit(X, X[:, 0] > 0)


def test_a_search_that_separation_cuts_short_warns():
    with pytest.warns(ConvergenceWarning, match="separate the rows"):
        estimators.LogisticRegressionCV(concave="mcp", Cs=100).fit(X, X[:, :3] @ [1, 0.5, 0.2] > 0)


def test_a_search_whose_refits_are_cut_short_warns(monkeypatch):
    monkeypatch.setattr("farsa._api.relax.Refits.focus", lambda *_: False)
    monkeypatch.setattr("farsa._api.relax.refit", lambda *given, **_: farsa.refit(*given, max_iter=0))
    with pytest.warns(ConvergenceWarning, match="A refit did not converge"):
        assert search("Lasso", relax=True).coef_.any()


def test_refusals():
    with pytest.raises(ValueError, match="class_weight"):
        estimators.LogisticRegression(class_weight="balanced").intervals(X, CLASSES)
    with pytest.raises(TypeError, match="not Cox"):
        estimators.CoxRegression().intervals(X, TIMES)
    with pytest.raises(ValueError, match="one l1 share"):
        estimators.ElasticNetCV(l1_ratio=[0.5, 1]).stability(X, REAL)
    with pytest.raises(ValueError, match="relax needs refit"):
        estimators.LogisticRegressionCV(relax=True, refit=False).fit(X, CLASSES)


@pytest.mark.parametrize("file", ["objects.pickle", "objects-2.pickle"])
def test_stored_estimators_have_a_summary(file):
    for model, *_ in released_objects(file)["estimators"]:
        found = model.summary()
        assert bool(len(found)) == np.any(model.coef_)
        if found.against is None:
            assert_array_equal(found.estimate, model.coef_[model.coef_ != 0])
        assert clone(model).relax is False

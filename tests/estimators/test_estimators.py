import pickle
import re

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import log_loss, make_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import run_python

from farsa import estimators

X, y = datasets.load_diabetes(return_X_y=True)
TIGHT = {"tol": 1e-12, "max_iter": 100_000}


def quick(name):
    """Shorter paths than the default, or the checks would take minutes."""
    estimator = getattr(estimators, name)()
    if name.endswith("CV"):
        estimator.set_params(alphas=[10, 1, 0.1] if name.startswith("Logistic") else 4)
    return estimator


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning", "ignore:The least populated class")
@parametrize_with_checks(
    [
        *(quick(name) for name in estimators.__all__ if "Cox" not in name),  # The checks have no times.
        estimators.LogisticRegressionCV(),
        estimators.GeneralizedLinearRegressor(0.01, loss="tweedie", standardize=True),
        estimators.GeneralizedLinearRegressor(
            0.01, loss="negative_binomial", penalty_factor=0.5, bounds=(-9, 9)
        ),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Lasso", {}),
        ("Lasso", {"positive": True}),
        ("ElasticNet", {"l1_ratio": 0.9}),
        ("ElasticNet", {"fit_intercept": False}),
    ],
)
@pytest.mark.parametrize("wrap", [np.asarray, sp.csc_array])
def test_regressors_match_scikit_learn(name, options, wrap):
    weights, targets = np.arange(len(y)) % 4, np.c_[y, y[::-1]]
    ours, theirs = (
        getattr(module, name)(0.05, **options, **TIGHT).fit(wrap(X), targets, weights)
        for module in (estimators, linear_model)
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "options"),
    [("LassoCV", {}), ("ElasticNetCV", {"l1_ratio": [0.5, 0.99], "alphas": 20, "eps": 1e-4})],
)
@pytest.mark.parametrize("weights", [None, np.arange(len(y)) % 4])
def test_cross_validation_matches_scikit_learn(name, options, weights):
    if "alphas" in options:
        pytest.importorskip("sklearn", "1.7")  # Before that, it took no count.
    ours, theirs = (
        getattr(module, name)(n_jobs=2, cv=KFold(5), **options, **TIGHT).fit(X, y, weights)
        for module in (estimators, linear_model)
    )
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert_allclose(ours.alphas_, theirs.alphas_)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-6)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-3)


@pytest.mark.parametrize("load", [datasets.load_breast_cancer, datasets.load_wine])
@pytest.mark.parametrize("options", [{"l1_ratio": 1}, {"l1_ratio": 0.5, "class_weight": "balanced"}])
def test_logistic_regression_matches_saga(load, options):
    pytest.importorskip("sklearn", "1.8")  # Before that, l1_ratio needed a penalty too.
    A, labels = load(return_X_y=True)
    ours, theirs = (
        module.LogisticRegression(
            C=0.1, solver="saga", random_state=0, tol=1e-9, max_iter=100_000, **options
        ).fit(scale(A), labels)
        for module in (estimators, linear_model)
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=2e-4)
    assert_allclose(ours.predict_proba(scale(A)), theirs.predict_proba(scale(A)), atol=1e-4)


@pytest.mark.parametrize("scoring", [None, "accuracy", "neg_log_loss"])
@pytest.mark.parametrize("class_weight", [None, {0: 2}])
def test_logistic_cv_scores_are_those_of_separate_fits(scoring, class_weight):
    A, labels = datasets.load_wine(return_X_y=True)
    options = {"class_weight": class_weight, "tol": 1e-11}
    search = estimators.LogisticRegressionCV(
        Cs=[0.03, 0.3], cv=StratifiedKFold(5), scoring=scoring, use_legacy_attributes=False, **options
    ).fit(scale(A), labels)
    if scoring is None:
        scoring = make_scorer(
            lambda y, chances: (
                -log_loss(y, chances, sample_weight=np.where(y == 0, 1 + bool(class_weight), 1))
            ),
            response_method="predict_proba",
        )
    expected = [
        cross_val_score(estimators.LogisticRegression(C=C, **options), scale(A), labels, scoring=scoring)
        for C in (0.03, 0.3)
    ]
    assert_allclose(search.scores_[:, 0].T, expected, atol=1e-5)
    assert (search.C_, search.coefs_paths_.shape) == (0.3, (5, 1, 2, 3, 14))


@pytest.mark.parametrize("loss", ["poisson", "gamma"])
def test_other_losses_match_scikit_learns_ridge_models(loss):
    theirs = getattr(linear_model, f"{loss.title()}Regressor")(
        alpha=0.01, solver="newton-cholesky", tol=1e-10
    ).fit(X, y)
    ours = estimators.GeneralizedLinearRegressor(0.01, loss=loss, l1_ratio=0, tol=1e-12).fit(X, y)
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-5)


@pytest.mark.parametrize("loss", ["squared_error", "huber", "poisson", "gamma"])
def test_one_standard_error_rule_with_groups(loss):
    options = {"loss": loss, "alphas": 30, "cv": GroupKFold(4), "delta": 50}
    best, simple = (
        estimators.GeneralizedLinearRegressorCV(rule=rule, **options).fit(X, y, groups=np.arange(len(y)) % 9)
        for rule in ("best", "1se")
    )
    sizes = [len(test) for _, test in GroupKFold(4).split(X, y, np.arange(len(y)) % 9)]
    means = np.average(best.score_path_, 1, sizes)
    error = np.sqrt(np.average((best.score_path_[means.argmax()] - means.max()) ** 2, 0, sizes) / 3)
    assert simple.alpha_ == best.alphas_[means >= means.max() - error].max() > best.alpha_


def test_pipeline_grid_search_names_and_pickling():
    frame, labels = datasets.load_breast_cancer(return_X_y=True, as_frame=True)
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), estimators.LogisticRegression())
    search = GridSearchCV(pipeline, {"logisticregression__C": [1e-3, 1]}).fit(frame, labels)
    assert not re.search(rb"farsa[.a-z]*\._", pickle.dumps((search, estimators.LassoCV().fit(X, y))))
    assert search.best_params_ == {"logisticregression__C": 1}
    assert_array_equal(search.best_estimator_[-1].feature_names_in_, frame.columns)
    assert_array_equal(pickle.loads(pickle.dumps(search)).predict_proba(frame), search.predict_proba(frame))


@pytest.mark.parametrize(
    "estimator", [estimators.LogisticRegression(max_iter=1), estimators.LogisticRegressionCV(max_iter=1)]
)
def test_no_convergence_warns(estimator):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        estimator.fit(scale(X), y > 140)


@pytest.mark.parametrize(
    ("module", "package", "extra"), [("estimators", "sklearn", "sklearn"), ("plot", "matplotlib", "plot")]
)
def test_a_missing_extra_is_named(module, package, extra):
    code = f"import sys\nsys.modules[{package!r}] = None\n"
    code += f"try:\n import farsa.{module}\nexcept ImportError as error:\n print(error)"
    assert f"[{extra}]" in run_python(code)


@pytest.mark.parametrize("name", [name for name in estimators.__all__ if "Cox" not in name])
def test_float32_data_give_float32_coefficients(name):
    target = y > 140 if name.startswith("Logistic") else np.c_[y, y < 300] if "Task" in name else y
    single, double = (quick(name).fit(scale(X).astype(kind), target) for kind in ("f4", "f8"))
    assert (single.coef_.dtype, single.intercept_.dtype) == (np.float32, np.float32)
    assert_allclose(single.coef_, double.coef_, atol=0.02)


def test_coefficients_beyond_the_range_of_float32_stay_in_float64():
    assert estimators.Lasso(0).fit(np.float32([[0], [1]]), [0, 1e100]).coef_ == pytest.approx([1e100])


def test_coefficients_that_float32_would_spoil_stay_in_float64():
    A = scale(X).astype(np.float32)
    target = A.astype(float) @ np.arange(10) + 1.7e9
    assert_allclose(estimators.Lasso(1e-6).fit(A, target).predict(A), target, rtol=0, atol=0.01)


def test_sparsify_and_densify():
    A, labels = datasets.load_wine(return_X_y=True)
    model = estimators.LogisticRegression(warm_start=True).fit(A, labels)
    margins = A @ model.coef_.T + model.intercept_
    assert sp.issparse(model.sparsify().coef_)
    assert_allclose(model.decision_function(sp.csr_array(A)), margins)
    assert_allclose(A @ model.densify().coef_.T + model.intercept_, margins)
    assert model.sparsify().fit(A, labels).n_iter_ <= 1


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_warm_start_from_coefficients_set_by_hand(fit_intercept):
    best = linear_model.Lasso(0.1, fit_intercept=fit_intercept, **TIGHT).fit(X, y - y.mean()).coef_
    model = estimators.Lasso(0.1, fit_intercept=fit_intercept, warm_start=True)
    model.coef_ = best.tolist()
    assert model.fit(X, y - y.mean(), check_input=False).n_iter_ == 0
    assert_allclose(model.coef_, best)


def test_an_l1_ratio_of_none_is_a_ridge():
    ours = estimators.LogisticRegression(l1_ratio=None, tol=1e-6).fit(X, y > 140)
    assert_allclose(ours.coef_, linear_model.LogisticRegression(tol=1e-10).fit(X, y > 140).coef_, atol=1e-5)
    with pytest.raises(ValueError, match="l1_ratios must be given"):
        estimators.LogisticRegressionCV(penalty="elasticnet", l1_ratios=None).fit(X, y > 140)


@pytest.mark.parametrize(("l1_ratios", "axis"), [((1.0,), ()), (None, ()), ([0.5], (1,)), ([0.5, 1], (2,))])
def test_the_old_shapes_have_an_axis_for_chosen_l1_ratios(l1_ratios, axis):
    search = estimators.LogisticRegressionCV(Cs=3, cv=2, l1_ratios=l1_ratios).fit(X, y > 140)
    assert search.scores_[True].shape == search.n_iter_.shape[1:] == (2, 3, *axis)
    assert search.coefs_paths_[True].shape == (2, 3, *axis, 11)


@pytest.mark.parametrize("name", [name for name in estimators.__all__ if "Elastic" not in name])
def test_select_from_model_keeps_all_nonzeros_of_an_l1_fit(name):
    if name.startswith("Logistic"):
        pytest.importorskip("sklearn", "1.8")  # Before that, it looked only at `penalty`.
    target = y > 140 if name.startswith("Logistic") else np.c_[y, y < 300] if "Cox" in name else y
    target = y[:, None] if "Task" in name else target
    model = quick(name).set_params(alpha=0.01) if name == "CoxRegression" else quick(name)
    selector = SelectFromModel(model).fit(scale(X), target)
    sizes = abs(np.ravel(selector.estimator_.coef_))
    assert (sizes[sizes > 0] < sizes.mean()).any()
    assert_array_equal(selector.get_support(), sizes > 1e-5)

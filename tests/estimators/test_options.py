"""Offsets, penalty factors, bounds, standardize and tables in the estimators."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from front_ends import estimator_for
from losses import LOG_LINKS, POWER, build, responses
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import d2_tweedie_score, mean_tweedie_deviance, r2_score
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import released_objects

import farsa
from farsa.estimators import (
    ElasticNet,
    GeneralizedLinearRegressor,
    GeneralizedLinearRegressorCV,
    Lasso,
    LassoCV,
    LogisticRegression,
    LogisticRegressionCV,
)

random = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"a": 10 * random.normal(size=200), "kind": random.choice(list("pqr"), 200), "b": random.normal(size=200)}
)
X = np.c_[TABLE.a, pd.get_dummies(TABLE.kind), TABLE.b]
OFFSET, WEIGHTS = random.normal(0, 0.5, 200), random.integers(1, 4, 200).astype(float)
SIGNAL = X @ [0.05, 0.6, 0, -0.6, -0.5] + OFFSET
COUNTS = responses("Poisson", SIGNAL, random)
LOSSES = ["LeastSquares", "Huber", "Logistic", "Multinomial", "Binomial", *LOG_LINKS]


def offset_for(loss):
    return OFFSET[:, None] * [1, 0, -1] if loss == "Multinomial" else OFFSET


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("given", [X, TABLE], ids=["array", "table"])
def test_all_options_together_are_those_of_minimize(loss, given):
    y, offset, outputs = responses(loss, SIGNAL, random), offset_for(loss), 3 if loss == "Multinomial" else 1
    factors, bounds = np.array([0, 2, 2, 2, 1.0]), [(None, None), *[(-0.1, 0.3)] * 3, (-0.2, None)]
    pick = [0, 1, 4] if given is TABLE else range(5)
    options = {"penalty_factor": factors[pick], "bounds": [bounds[j] for j in pick], "standardize": True}
    model = estimator_for(loss, 0.01, WEIGHTS.sum(), tol=1e-8, **options).fit(
        given, y, WEIGHTS, offset=offset
    )
    objective = build(loss, X, y, sample_weight=WEIGHTS, offset=offset, intercept=True, standardize=True)
    lam = np.tile(0.01 * factors, outputs)
    best, x = (
        farsa.minimize(objective, lam=lam, bounds=bounds * outputs),
        np.append(model.coef_, model.intercept_),
    )
    value = (
        objective.value(x)
        + lam
        * np.tile(np.cov(X.T, aweights=WEIGHTS, ddof=0).diagonal(), outputs) ** 0.5
        @ abs(model.coef_).ravel()
    )
    assert value == pytest.approx(best.fun, rel=1e-6)
    means = getattr(model, "predict_proba", model.predict)(given, offset=offset)
    assert_allclose(means[:, 1] if loss == "Logistic" else means, objective.predict(x))


def test_a_factor_weighs_both_penalties_and_inf_drops_a_column():
    model = ElasticNet(0.1, penalty_factor=[np.inf, 0, 1, 1, 3], tol=1e-8).fit(TABLE, COUNTS)
    lam = 0.05 * np.array([0, 1, 1, 3])
    expected = farsa.minimize(
        farsa.LeastSquares(X[:, 1:], COUNTS, intercept=True), lam=lam, l2=lam, tol=1e-13
    )
    assert_allclose(model.coef_, np.r_[0, expected.coef], atol=1e-5)
    assert model.feature_names_.tolist() == ["a", "kind[p]", "kind[q]", "kind[r]", "b"]
    assert model.n_features_in_ == 3
    assert not hasattr(model.fit(X, COUNTS), "feature_names_")


@pytest.mark.parametrize("loss", ["poisson", "tweedie", "binomial", "negative_binomial"])
def test_rows_without_any_claim_have_no_deviance_to_explain(loss):
    model = GeneralizedLinearRegressor(0.01, loss=loss).fit(X, COUNTS > 2)
    assert model.deviance_explained(X, np.zeros(200), offset=OFFSET) == 0


@pytest.mark.parametrize(
    ("given", "factors", "in_order"),
    [
        (TABLE, {"b": 1, "a": np.inf, "kind": 2}, [np.inf, 2, 1]),
        (TABLE, {"b": 0}, [1, 1, 0]),
        (TABLE, {"kind[q]": 0, "kind": 3}, [1, 3, 0, 3, 1]),
        (X, {4: 0}, [1, 1, 1, 1, 0]),
    ],
)
@pytest.mark.parametrize("wrap", [dict, pd.Series])
def test_factors_by_name(given, factors, in_order, wrap):
    named, *listed = (
        Lasso(0.05, penalty_factor=value).fit(given, COUNTS).coef_
        for value in (wrap(factors), in_order, pd.Series(in_order), None)
    )
    assert [np.array_equal(named, coef) for coef in listed] == [True, True, False]


def test_groups_and_their_weights_by_name():
    named = farsa.Groups(
        pd.Series({"b": "one", "a": "one", "kind": "two"}), pd.Series({"two": 0.5, "one": 3})
    )
    found, expected = (
        Lasso(0.05, feature_groups=groups).fit(TABLE, COUNTS).coef_
        for groups in (named, farsa.Groups([0, 1, 0], [3, 0.5]))
    )
    assert_array_equal(found, expected)


def test_a_failed_refit_keeps_the_levels_and_names_can_be_set():
    expected = (model := Lasso(0.01).fit(TABLE, COUNTS)).predict(TABLE)
    with pytest.raises(ValueError, match="missing value"):
        model.fit(TABLE.assign(a=np.nan), COUNTS)
    model.feature_names_ = list("vwxyz")
    assert_array_equal(model.predict(TABLE), expected)


def test_positive_narrows_the_bounds():
    assert Lasso(1e-4, positive=True, bounds=(-1, 0.5)).fit(X, COUNTS).coef_[[1, 4]].tolist() == [0.5, 0]


@pytest.mark.parametrize(
    ("options", "offset", "message"),
    [
        ({"penalty_factor": [1, 2]}, None, "each of the 3 columns of X, or of the 5 coefficients"),
        ({"penalty_factor": [1, -2, 1]}, None, "penalty_factor must not be negative"),
        ({"penalty_factor": pd.Series(0, list("xyz"))}, None, "key 'x', which is no column"),
        ({"penalty_factor": pd.Series(0, list("aab"))}, None, "a key twice"),
        ({"feature_groups": {"a": 0, "b": 0}}, None, "no label for the column 'kind'"),
        ({"bounds": (1, 2)}, None, "bounds must contain 0"),
        ({"bounds": [(0, 1)] * 2}, None, "bounds must have an entry for each"),
        ({"loss": "tweedie", "power": 3}, None, "power must lie in"),
        ({}, OFFSET[1:], "offset has length 199"),
        ({}, OFFSET * np.nan, "offset contains NaN"),
    ],
)
@pytest.mark.parametrize("kind", [GeneralizedLinearRegressor, GeneralizedLinearRegressorCV])
def test_bad_options(kind, options, offset, message):
    with pytest.raises(ValueError, match=message):
        kind(**options).fit(TABLE, COUNTS, offset=offset)


def test_a_model_with_levels_needs_a_table():
    with pytest.raises(TypeError, match="X must be a table, as in fitting"):
        Lasso().fit(TABLE, COUNTS).predict(X[:, :3])


@pytest.mark.parametrize(
    ("loss", "power"), [("LeastSquares", 0), ("Poisson", 1), ("Tweedie", POWER), ("Gamma", 2)]
)
def test_scores(loss, power):
    y = responses(loss, SIGNAL, random)
    model = estimator_for(loss, 0.01, 0).fit(TABLE, y, offset=OFFSET)
    means = model.predict(TABLE, offset=OFFSET)
    assert model.score(TABLE, y, WEIGHTS, offset=OFFSET) == r2_score(y, means, sample_weight=WEIGHTS)
    plain = d2_tweedie_score(y, model.predict(TABLE, offset=0), sample_weight=WEIGHTS, power=power)
    assert model.deviance_explained(TABLE, y, WEIGHTS, offset=0) == pytest.approx(plain)
    null = estimator_for(loss, 1e9, 0).fit(TABLE, y, offset=OFFSET).predict(TABLE, offset=OFFSET)
    left, total = (mean_tweedie_deviance(y, guess, power=power) for guess in (means, null))
    assert model.deviance_explained(TABLE, y, offset=OFFSET) == pytest.approx(1 - left / total)
    assert model.deviance_explained(TABLE, np.full(200, 3.0), offset=0) == 0


@pytest.mark.parametrize("scoring", [None, "r2", "neg_median_absolute_error"])
@pytest.mark.parametrize("given", [X, TABLE, pl.from_pandas(TABLE), pa.table(TABLE)], ids=type)
def test_offsets_and_tables_go_through_cross_validation(scoring, given):
    options = {"loss": "tweedie", "power": POWER, "l1_ratio": 0.5, "standardize": True, "tol": 1e-7}
    options |= {"penalty_factor": [0, 1, 1, 1, 2], "bounds": (-0.3, None)}
    cv = ShuffleSplit(2, test_size=0.3, random_state=0)
    search = GeneralizedLinearRegressorCV(alphas=3, eps=0.1, cv=cv, scoring=scoring, **options)
    search.fit(given, COUNTS, offset=OFFSET)
    metric = {
        None: lambda y, means: -mean_tweedie_deviance(y, means, power=POWER),
        "r2": r2_score,
        "neg_median_absolute_error": lambda y, means: -np.median(abs(y - means)),
    }[scoring]
    for scores, (train, test) in zip(search.score_path_.T, cv.split(X), strict=True):
        for score, alpha in zip(scores, search.alphas_, strict=True):
            model = GeneralizedLinearRegressor(alpha, **options).fit(
                X[train], COUNTS[train], offset=OFFSET[train]
            )
            assert score == pytest.approx(
                metric(COUNTS[test], model.predict(X[test], offset=OFFSET[test])), rel=1e-4
            )
    whole = GeneralizedLinearRegressor(search.alpha_, **options).fit(X, COUNTS, offset=OFFSET)
    assert_allclose(search.coef_, whole.coef_, atol=1e-4)


@pytest.mark.parametrize("loss", ["Logistic", "Multinomial"])
@pytest.mark.parametrize("scoring", ["neg_log_loss", "balanced_accuracy"])
def test_a_classifiers_offset_goes_through_cross_validation(loss, scoring):
    y, offset, cv = responses(loss, SIGNAL, random), offset_for(loss), KFold(2)
    search = LogisticRegressionCV(Cs=[0.3], cv=cv, scoring=scoring, use_legacy_attributes=False, tol=1e-7)
    search.fit(TABLE, y, offset=offset)
    train, test = next(cv.split(X))
    fold = LogisticRegressionCV(Cs=[0.3], scoring=scoring, tol=1e-7).fit(
        X[train], y[train], offset=offset[train]
    )
    assert search.scores_[0, 0, 0] == pytest.approx(
        fold.score(X[test], y[test], offset=offset[test]), rel=1e-4
    )
    assert search.coefs_paths_.shape[-1] == 6
    model = LogisticRegression(C=0.3).fit(TABLE, y, offset=offset)
    assert model.score(TABLE, y, offset=offset) == (model.predict(TABLE, offset=offset) == y).mean()


def test_an_offset_goes_through_pipelines_and_searches():
    model = GeneralizedLinearRegressor(0.01)
    expected = clone(model).fit(scaled := StandardScaler().fit_transform(X), COUNTS, offset=OFFSET)
    pipeline = make_pipeline(StandardScaler(), model).fit(
        X, COUNTS, generalizedlinearregressor__offset=OFFSET
    )
    assert_allclose(pipeline.predict(X, offset=OFFSET), expected.predict(scaled, offset=OFFSET))
    with sklearn.config_context(enable_metadata_routing=True):
        inner = GeneralizedLinearRegressorCV(alphas=[0.01], cv=KFold(3), scoring="r2").set_fit_request(
            offset=True
        )
        make_pipeline(inner).fit(TABLE, COUNTS, offset=OFFSET)
        model.set_fit_request(offset=True).set_score_request(offset=True)
        search = GridSearchCV(model, {"alpha": [0.01]}, cv=3).fit(TABLE, COUNTS, offset=OFFSET)
    assert search.best_score_ == pytest.approx(inner.score_path_.mean(), rel=1e-3)


def test_a_warm_start_on_a_table():
    model = GeneralizedLinearRegressor(0.01, warm_start=True).fit(TABLE, COUNTS)
    assert model.n_iter_ > model.fit(TABLE, COUNTS).n_iter_


def test_the_first_alpha_keeps_only_free_columns():
    top = LassoCV(alphas=2, penalty_factor=[1, 1, 0]).fit(TABLE, COUNTS, offset=OFFSET).alphas_[0]
    for factor, count in (1.001, 1), (0.99, 2):
        model = Lasso(factor * top, penalty_factor=[1, 1, 0]).fit(TABLE, COUNTS, offset=OFFSET)
        assert np.count_nonzero(model.coef_) == count


def test_estimators_of_the_first_release_refit_and_clone():
    stored = released_objects()
    for model, predictions in stored["estimators"]:
        assert (model.get_params()["standardize"], hasattr(model, "feature_names_")) == (False, False)
        assert_allclose(
            model.predict(stored["X"], offset=np.zeros(len(predictions))), predictions, rtol=1e-12
        )
        y = 1 + np.arange(len(predictions)) % 2
        assert_array_equal(clone(model).fit(stored["X"], y).coef_, model.fit(stored["X"], y).coef_)

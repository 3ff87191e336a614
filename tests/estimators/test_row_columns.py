"""Offsets, entry times and strata: asked for with new rows, or kept as columns of X."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import shuffles
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline

from farsa import estimators, plot
from farsa.estimators import CoxRegression, CoxRegressionCV, GeneralizedLinearRegressor, LogisticRegression

random = np.random.default_rng(0)
X = pd.DataFrame({"a": random.normal(size=300), "kind": random.choice(list("pqr"), 300)})
OFFSET, START = random.normal(0, 1, 300), random.uniform(0, 0.5, 300)
STRATA = pd.DataFrame({"sex": random.choice(["F", "M"], 300), "site": random.integers(0, 2, 300)})
SIGNAL = X.a.to_numpy() / 2 + (X.kind == "q").to_numpy() + OFFSET
COUNTS = random.poisson(np.exp(SIGNAL))
SURVIVAL = np.c_[START + random.exponential(np.exp(-SIGNAL - STRATA.site)), random.random(300) < 0.8]
WHOLE = pd.concat(
    [STRATA.site, X.a, pd.DataFrame({"enter": START, "log": OFFSET}), X.kind, STRATA.sex], axis=1
)
COX_COLUMNS = {"start_column": "enter", "strata_columns": ["sex", "site"], "offset_column": "log"}
COX_ROWS = {"start": START, "strata": STRATA, "offset": OFFSET}
LIBRARIES = {"pandas": pd.DataFrame, "polars": pl.from_pandas, "arrow": pa.table}
each_estimator = pytest.mark.parametrize("name", estimators.__all__)


def made(name, **options):
    strength = {"alphas": [0.1, 0.02]} if name.endswith("CV") else {"alpha": 0.02}
    y = SURVIVAL if "Cox" in name else COUNTS > 1 if "Logistic" in name else COUNTS
    y = np.c_[y, SIGNAL] if "Task" in name else y
    return getattr(estimators, name)(tol=1e-8, **strength, **options), y


@each_estimator
def test_a_model_with_an_offset_asks_for_it(name):
    model, y = made(name)
    model = pickle.loads(pickle.dumps(model.fit(X, y, offset=OFFSET)))
    calls = {"score": [y], "deviance_explained": [y], "predict_survival": [1.0]}
    for method in ["predict", "predict_proba", "predict_log_proba", "decision_function", *calls]:
        if call := getattr(model, method, None):
            with pytest.raises(ValueError, match=r"fitted with offset.*offset_column.*offset=0"):
                call(X, *calls.get(method, []))
            assert_array_equal(*(call(X, *calls.get(method, []), offset=o) for o in (0, np.zeros(300))))
    assert len(model.fit(X, y).predict(X)) == 300


@each_estimator
@pytest.mark.parametrize("make", LIBRARIES.values(), ids=LIBRARIES)
@pytest.mark.parametrize("columns", [["a", "kind"], ["a"]], ids=["levels", "numbers"])
def test_an_offset_column_is_the_offset(name, make, columns):
    (named, y), (passed, _) = made(name, offset_column="log"), made(name)
    (
        named.fit(table := make(WHOLE[["log", *columns]]), y),
        passed.fit(rest := make(X[columns]), y, offset=OFFSET),
    )
    assert_array_equal(named.coef_, passed.coef_)
    assert (named.feature_names_[0], named.n_features_in_) == ("a", len(columns) + 1)
    assert_array_equal(named.predict(table), passed.predict(rest, offset=OFFSET))
    assert named.score(table, y) == passed.score(rest, y, offset=OFFSET)
    for given in table, rest:
        assert_array_equal(named.predict(given, offset=0), passed.predict(rest, offset=0))
    with pytest.raises(ValueError, match="X needs the column 'log', or pass offset"):
        named.predict(rest)


def test_three_classes_have_an_offset_column_each():
    y, offsets = np.digitize(SIGNAL, [0, 1]), OFFSET[:, None] * [-1, 0, 1]
    table = X.assign(**dict(zip("uvw", offsets.T, strict=True)))
    named = LogisticRegression(offset_column=list("uvw")).fit(table, y)
    expected = LogisticRegression().fit(X, y, offset=offsets).predict_proba(X, offset=offsets)
    assert_array_equal(named.predict_proba(table), expected)


def test_searches_score_with_the_offset_column():
    table, model = (
        WHOLE[["a", "log", "kind"]],
        GeneralizedLinearRegressor(0.02, offset_column="log", tol=1e-8),
    )
    expected = np.empty(300)
    for train, test in KFold(3).split(X):
        fold = GeneralizedLinearRegressor(0.02, tol=1e-8).fit(
            X.iloc[train], COUNTS[train], offset=OFFSET[train]
        )
        expected[test] = fold.predict(X.iloc[test], offset=OFFSET[test])
    assert_allclose(cross_val_predict(make_pipeline(model), table, COUNTS, cv=3), expected)
    options = {"cv": KFold(3), "scoring": "neg_mean_poisson_deviance"}
    grid = GridSearchCV(model, {"alpha": [9, 0.02]}, **options).fit(table, COUNTS)
    own = estimators.GeneralizedLinearRegressorCV(alphas=[0.02], offset_column="log", tol=1e-8, **options)
    for score in grid.best_score_, own.fit(table, COUNTS).score_path_.mean():
        assert score == pytest.approx(-mean_poisson_deviance(COUNTS, expected))


@pytest.mark.parametrize("make", LIBRARIES.values(), ids=LIBRARIES)
@pytest.mark.parametrize("name", ["CoxRegression", "CoxRegressionCV"])
def test_the_columns_of_a_cox_model(make, name):
    named, passed = made(name, **COX_COLUMNS)[0].fit(table := make(WHOLE), SURVIVAL), made(name)[0]
    passed.fit(X, SURVIVAL, **COX_ROWS)
    assert_allclose(named.coef_, passed.coef_, atol=1e-9)
    assert named.score(table, SURVIVAL) == passed.score(X, SURVIVAL, **COX_ROWS)
    curves = passed.predict_survival(X, [0.5, 1], STRATA[["site", "sex"]], offset=OFFSET)
    assert_allclose(named.predict_survival(table, [0.5, 1]), curves, atol=1e-8)
    one = passed.predict_survival(X[:1], [0.5, 1], tuple(STRATA.iloc[0]), offset=OFFSET[0])
    assert_array_equal(one, curves[:1])
    # A risk score needs neither entry times nor strata, and a curve needs no entry time.
    assert_allclose(
        named.predict(make(WHOLE[["a", "kind", "log"]])), passed.predict(X, offset=OFFSET), atol=1e-8
    )
    assert (
        len(plot.survival_curves(named, make(WHOLE.drop(columns="enter")[:2]), ax=Figure().subplots()).lines)
        == 2
    )


def test_a_cox_search_scores_within_strata_and_risk_sets():
    scores = cross_val_score(CoxRegression(0.02, tol=1e-8, **COX_COLUMNS), WHOLE, SURVIVAL, cv=KFold(2))
    own = CoxRegressionCV(alphas=[0.02], cv=KFold(2), scoring="concordance", tol=1e-8, **COX_COLUMNS)
    assert_allclose(own.fit(WHOLE, SURVIVAL).score_path_[0], scores)
    test, train = ({key: value[part] for key, value in COX_ROWS.items()} for part in np.s_[:150, 150:])
    fold = CoxRegression(0.02, tol=1e-8).fit(X[150:], SURVIVAL[150:], **train)
    assert scores[0] == fold.score(X[:150], SURVIVAL[:150], **test)


@pytest.mark.parametrize("lacking", ["start", "strata"])
def test_a_cox_model_is_not_scored_without_what_it_had(lacking):
    model = CoxRegression(0.02).fit(X, SURVIVAL, **COX_ROWS)
    with pytest.raises(ValueError, match=f"fitted with {lacking}.* {lacking}_column"):
        model.score(X, SURVIVAL, **COX_ROWS | {lacking: None})


def test_a_curve_ends_with_its_stratum():
    y, strata = [[1, 1], [2, 0], [1, 1], [5, 0], [9, 0]], list("aabbb")
    model = CoxRegression(9).fit(np.eye(5), y, [1, 1, 1, 1, 0], strata=strata)
    half = np.exp(-1 / 2)
    found = model.predict_survival(np.eye(5)[:2], [2, 2.5, 5, 6], ["a", "b"])
    assert_allclose(found, [[half, np.nan, np.nan, np.nan], [half, half, half, np.nan]])


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"offset_column": "lg"}, {}, "offset_column names 'lg', which is no column"),
        ({"offset_column": "log"}, {"offset": OFFSET}, "offset was passed, but offset_column names it too"),
        ({"offset_column": 0}, {"X": np.eye(300)}, "offset_column names a column, so X must be a table"),
        ({}, {"strata": "sex"}, r"give the estimator strata_columns=\['sex'\]"),
        ({}, {"strata": ["sex", "site"]}, r"strata_columns=\['sex', 'site'\]"),
        ({}, {"start": "enter"}, "give the estimator start_column='enter'"),
        ({}, {"y": np.c_[START, SURVIVAL]}, "Pass entry times as start, or .* start_column"),
        ({}, {"y": SURVIVAL[:, ::-1]}, "swapped"),
        (COX_COLUMNS, {"X": WHOLE.assign(sex=STRATA.sex.shift())}, "strata has a missing value"),
    ],
)
def test_messages_name_the_remedy(options, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        CoxRegression(**options).fit(**{"X": WHOLE, "y": SURVIVAL} | arguments)


@each_estimator
@pytest.mark.parametrize(
    "scoring", [None, lambda model, X, y, sample_weight: model.score(X, y, sample_weight)]
)
def test_rows_without_weight_may_hold_anything(name, scoring):
    model, y = made(name, offset_column="log", **{"scoring": scoring} if name.endswith("CV") else {})
    weights, y = np.arange(300) % 3, y.astype(float)
    table, counts = X.assign(log=np.where(weights, OFFSET, np.resize([-np.inf, np.nan], 300))), weights > 0
    y[~counts] = np.nan
    whole, fewer = (clone(model).fit(table[rows], y[rows], weights[rows]) for rows in (slice(None), counts))
    assert_allclose(whole.coef_, fewer.coef_, atol=1e-5)
    assert whole.score(table, y, weights) == pytest.approx(
        fewer.score(table[counts], y[counts], weights[counts]), abs=1e-5
    )


@pytest.mark.parametrize("name", ["Lasso", "LassoCV", "LogisticRegression", "CoxRegression"])
@pytest.mark.parametrize("shuffle", shuffles.SHUFFLES.values(), ids=shuffles.SHUFFLES)
def test_a_lazy_frame_keeps_each_row_whole(name, shuffle):
    def fitted(rows):
        y = rows[["y"]].assign(event=1) if "Cox" in name else rows.y > 0 if "Logistic" in name else rows.y
        model = made(name, offset_column="o")[0].fit(table := rows[["a", "kind", "b", "o"]], y, rows.w)
        return model.coef_, model.score(table, y, rows.w), model.feature_names_.tolist()

    (*found, names), (*expected, same) = fitted(shuffle(shuffles.lazy())), fitted(shuffles.FRAME)
    assert names == same
    for pair in zip(found, expected, strict=True):
        assert_allclose(*pair, atol=1e-4)

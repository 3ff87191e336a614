"""The models that ordinary calls choose, and what scikit-learn's tools read off them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.ensemble import BaggingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.inspection import partial_dependence
from sklearn.model_selection import GroupKFold, KFold, RepeatedKFold, StratifiedKFold, cross_validate

import farsa
from farsa import estimators
from farsa.estimators import (
    CoxRegression,
    CoxRegressionCV,
    Lasso,
    LassoCV,
    LogisticRegression,
    LogisticRegressionCV,
)

random = np.random.default_rng(0)
X = random.normal(size=(600, 5))
SIGNAL = X[:, 0] + (X[:, 1] > 0)
REAL, BINARY = SIGNAL + random.normal(size=600), SIGNAL + random.logistic(size=600) > 2
SURVIVAL = np.c_[np.ceil(4 * random.exponential(np.exp(-SIGNAL))), random.random(600) < 0.5]
TABLE = pd.DataFrame({"smoker": np.where(X[:, 1] > 0, "yes", "no"), "noise": X[:, 2], "dose": X[:, 0]})
SEARCHES = {
    "LassoCV": (REAL, lambda A: farsa.LeastSquares(A, REAL, intercept=True)),
    "GeneralizedLinearRegressorCV": (
        np.exp(REAL / 2),
        lambda A: farsa.Poisson(A, np.exp(REAL / 2), intercept=True),
    ),
    "LogisticRegressionCV": (BINARY, lambda A: farsa.Logistic(A, BINARY, intercept=True)),
    "CoxRegressionCV": (SURVIVAL, lambda A: farsa.Cox(A, *SURVIVAL.T)),
}
each_search = pytest.mark.parametrize("name", SEARCHES)


def held_out(name, A, y, fit=lambda search, *data: search.fit(*data), **options):
    """The last column of each fold's held-out rows."""
    seen = []
    fit(
        getattr(estimators, name)(
            alphas=[1.0], scoring=lambda _, B, y: seen.append(B[:, -1]) or 0.0, **options
        ),
        A,
        y,
    )
    return seen


@each_search
def test_a_count_of_folds_is_that_of_cross_validate(name):
    y, objective = SEARCHES[name]
    expected = [fold.held_out() for fold in farsa._api.folds.as_folds(5, objective(X))]
    assert_array_equal(held_out(name, np.c_[X, np.arange(600)], y), expected)
    assert np.ptp([rows.mean() for rows in expected]) < 100  # They are no blocks.


@each_search
@pytest.mark.parametrize("routed", [False, True])
def test_a_count_of_folds_keeps_groups_whole(name, routed):
    def nested(search, A, y):
        with sklearn.config_context(enable_metadata_routing=True):
            score = {"scoring": lambda *_: 0.0, "error_score": "raise"}
            cross_validate(search, A, y, cv=GroupKFold(2), params={"groups": subjects}, **score)

    subjects = np.arange(600) % 150
    fit = nested if routed else lambda search, A, y: search.fit(A, y, groups=subjects.astype(str))
    seen = held_out(name, np.c_[X, subjects], SEARCHES[name][0], fit, cv=3)
    assert [set(np.unique(fold, return_counts=True)[1]) for fold in seen] == [{4}] * 3 * (1 + routed)


def test_groups_with_a_rare_class_are_shared_out():
    subjects, y = np.arange(600) // 6, np.arange(600) % 60 != 7
    seen = held_out(
        "LogisticRegressionCV", np.c_[X, y], y, lambda search, *data: search.fit(*data, groups=subjects)
    )
    assert [(fold == 0).sum() for fold in seen] == [2] * 5


def test_rows_sorted_by_their_response():
    counts = random.poisson(np.exp(SIGNAL / 2 - 1.5))
    order = np.argsort(counts == 0, kind="stable")
    found = estimators.GeneralizedLinearRegressorCV().fit(X[order], counts[order]).coef_
    assert found[0] == pytest.approx(0.5, abs=0.15)


def test_a_rare_outcome_keeps_its_predictors():
    A = random.normal(size=(5000, 6))
    search = LogisticRegressionCV().fit(A, A[:, :2] @ [0.6, -0.6] - 3.5 > random.logistic(size=5000))
    assert_allclose(search.coef_[0, :2], [0.6, -0.6], atol=0.2)


def test_the_grid_of_c_begins_at_the_empty_model():
    search = LogisticRegressionCV().fit(X, BINARY)
    assert_allclose(search.Cs_ / search.Cs_[0], np.geomspace(1, 1000, 10))
    counts = [
        np.count_nonzero(LogisticRegression(C=search.Cs_[0] * k).fit(X, BINARY).coef_) for k in (0.99, 1.01)
    ]
    assert counts == [0, 1]
    assert search.score(X, BINARY) == np.mean(search.predict(X) == BINARY)


@each_search
@pytest.mark.parametrize("options", [{}, {"alphas": 30}, {"scoring": lambda model, A, y: model.score(A, y)}])
def test_a_column_in_large_units_does_not_end_the_grid(name, options):
    y, objective = SEARCHES[name]
    search = getattr(estimators, name)(**options).fit(TABLE.assign(dose=1e7 * TABLE.dose), y)
    unpenalized = farsa.minimize(objective(TABLE), lam=0).coef[1]
    assert np.ravel(search.coef_)[1] == pytest.approx(unpenalized, rel=0.7 if "scoring" in options else 0.2)
    assert len(search.alphas_) == options.get("alphas", len(search._curve[1])) == search._curve[2].shape[1]
    assert search.alphas_[-1] < 1e-7 * search.alphas_[0]


def test_a_grid_that_is_given_its_end_keeps_it():
    search = LassoCV(eps=1e-2).fit(TABLE.assign(dose=1e7 * TABLE.dose), REAL)
    assert_allclose(search.alphas_ / search.alphas_[0], np.geomspace(1, 1e-2, 100))


def test_all_l1_ratios_go_on_together():
    A, ratios = TABLE.assign(dose=1e4 * TABLE.dose), [0.5, 1]
    search = estimators.ElasticNetCV(l1_ratio=ratios, tol=1e-6).fit(A, REAL)
    for ratio, alphas, scores in zip(ratios, search.alphas_, search.score_path_, strict=True):
        given = estimators.ElasticNetCV(l1_ratio=ratio, alphas=alphas, tol=1e-6).fit(A, REAL)
        assert len(alphas) > 100
        assert_allclose(scores, given.score_path_, rtol=1e-5)


@pytest.mark.parametrize("name", ["LassoCV", "GeneralizedLinearRegressorCV", "CoxRegressionCV"])
@pytest.mark.parametrize(
    "cv",
    [
        RepeatedKFold(n_repeats=4, random_state=0),
        [(np.setdiff1d(range(600), t), t) for t in np.split(np.arange(600), [400, 550])],
    ],
    ids=["repeated", "unequal"],
)
def test_the_choice_is_that_of_cross_validate(name, cv):
    (y, objective), alphas = SEARCHES[name], np.geomspace(0.5, 0.002, 60)
    expected = farsa.cross_validate(objective(X), alphas, folds=cv.split(X) if hasattr(cv, "split") else cv)
    found = [
        getattr(estimators, name)(alphas=alphas, cv=cv, rule=rule).fit(X, y).alpha_
        for rule in ("best", "1se")
    ]
    assert found == [expected.lam_best, expected.lam_1se]


@pytest.mark.parametrize("kind", [LogisticRegression, LogisticRegressionCV])
def test_a_class_without_weight_is_not_there(kind):
    y, options = np.digitize(REAL, [0, 1.5]), {"class_weight": "balanced", "penalty": "l2", "tol": 1e-8}
    found, expected = kind(**options).fit(X, y, y < 2), kind(**options).fit(X[y < 2], y[y < 2])
    assert_allclose(found.predict_proba(X), expected.predict_proba(X), atol=1e-6)


def test_a_stratified_splitter_shares_out_the_events():
    seen = held_out("CoxRegressionCV", np.c_[X, SURVIVAL[:, 1]], SURVIVAL, cv=StratifiedKFold(3))
    assert np.ptp([fold.sum() for fold in seen]) <= 1


def test_a_splitter_that_takes_no_groups():
    class Halves:
        def split(self, A, y):
            return KFold(2).split(A)

    assert_array_equal(*(LassoCV(cv=cv).fit(X, REAL).mse_path_ for cv in (Halves(), KFold(2))))
    with pytest.raises(TypeError, match="cv takes no groups"):
        LassoCV(cv=Halves()).fit(X, REAL, groups=BINARY)


def test_a_scorer_that_reads_curves():
    def brier(model, A, y):
        return -np.mean((model.predict_survival(A, 2)[:, 0] - (y[:, 0] > 2)) ** 2)

    table, options = TABLE.assign(site=np.arange(600) % 3), {"strata_columns": "site", "tol": 1e-8}
    search = CoxRegressionCV(alphas=[0.1, 0.01], cv=KFold(2), scoring=brier, **options).fit(table, SURVIVAL)
    fold = CoxRegression(0.01, **options).fit(table[300:], SURVIVAL[300:])
    assert search.score_path_[1, 0] == pytest.approx(brier(fold, table[:300], SURVIVAL[:300]), abs=1e-6)


@pytest.mark.parametrize("scoring", [None, "r2", "neg_median_absolute_error"])
def test_a_search_reads_its_table_once(scoring, monkeypatch):
    columns, read = [], farsa._data.tables.read_column
    monkeypatch.setattr("farsa._data.tables.read_column", lambda *given: columns.append(1) or read(*given))
    views = pa.table({"smoker": pa.array(TABLE.smoker.tolist(), pa.string_view()), "dose": TABLE.dose})
    LassoCV(alphas=5, scoring=scoring).fit(views, REAL)
    assert len(columns) == 2


@pytest.mark.parametrize("name", estimators.__all__)
def test_the_first_of_two_levels_is_zero(name):
    y = SURVIVAL if "Cox" in name else BINARY if "Logistic" in name else np.exp(REAL / 2)
    y = y[:, None] if "Task" in name else y
    options = {"alphas": [0.01]} if name.endswith("CV") else {"alpha": 0.01}
    levels, dummy = (
        np.ravel(getattr(estimators, name)(tol=1e-8, **options).fit(table, y).coef_)
        for table in (TABLE, TABLE.assign(smoker=TABLE.smoker == "yes"))
    )
    assert levels[0] == 0 < levels[1]
    assert_allclose(levels[1:], dummy, atol=1e-5)


def test_a_free_factor_is_measured_from_its_first_level():
    arms = pd.DataFrame({"arm": pd.Categorical.from_codes(np.arange(600) % 3, ["placebo", "low", "high"])})
    for model in Lasso(penalty_factor={"arm": 0}), LassoCV(penalty_factor={"arm": 0}):
        coef = model.fit(arms.assign(noise=X[:, 3]), np.resize([5, 6, 8], 600)).coef_
        assert coef[0] == 0
        assert_allclose(coef, [0, 1, 3, 0], atol=1e-6)


@pytest.mark.parametrize("names", [[2021, 2022, 2023], [("a", 1), ("a", 2), ("b", 1)]], ids=str)
def test_names_that_are_not_strings(names):
    table = pd.DataFrame(dict(zip(names, X.T, strict=False)))
    named = {"penalty_factor": {names[2]: 0}, "feature_groups": farsa.Groups("columns", {names[0]: 3})}
    model = Lasso(0.1, **named).fit(table, REAL)
    assert_allclose(model.coef_, Lasso(0.1, penalty_factor=[3, 1, 0]).fit(X[:, :3], REAL).coef_, atol=1e-4)
    assert_allclose(model.predict(table[names[::-1]]), model.predict(table))


def test_labels_in_a_column():
    ordered = pd.Series(pd.Categorical.from_codes(BINARY * 1, ["control", "case"], ordered=True))
    assert LogisticRegression().fit(X, ordered).classes_.tolist() == ["case", "control"]
    with pytest.raises(ValueError, match="look like rates"):
        LogisticRegression().fit(X, np.where(BINARY, 0.7, 0.2))
    with pytest.raises(ValueError, match="missing label"):
        LogisticRegression().fit(X, pa.array([None, *ordered[1:]]).dictionary_encode())


@pytest.mark.parametrize("model", [Lasso(0.1), LogisticRegression(C=0.04), CoxRegression(0.05)], ids=type)
@pytest.mark.parametrize("offset_column", [None, "none"])
def test_a_selector_keeps_the_columns_that_matter(model, offset_column):
    y = {Lasso: REAL, LogisticRegression: BINARY, CoxRegression: SURVIVAL}[type(model)]
    table = TABLE.assign(none=0.0)[["smoker", "none", "noise", "dose"]]
    selector = SelectFromModel(model.set_params(offset_column=offset_column)).fit(table, y)
    assert selector.get_feature_names_out().tolist() == ["smoker", "dose"]
    assert np.ravel(selector.estimator_.coef_).size == 5 - bool(offset_column)


def test_balanced_classes_are_judged_as_they_are_fitted():
    A = np.random.default_rng(0).normal(size=(1500, 40))
    y = A[:, :3] @ [0.6, 0.5, 0.4] - 3.5 > np.random.default_rng(1).logistic(size=1500)
    own, unweighted = (
        np.count_nonzero(LogisticRegressionCV(class_weight="balanced", scoring=scoring).fit(A, y).coef_)
        for scoring in (None, "neg_log_loss")
    )
    assert 0 < own < 20 < unweighted


def test_a_selector_in_an_old_pickle_keeps_its_columns():
    pytest.importorskip("sklearn", "1.8")  # Before that, it looked only at `penalty`.
    selector = SelectFromModel(LogisticRegression("l2")).fit(X, BINARY)
    del selector.estimator_._fitted_with  # An old fit does not have it.
    assert selector.get_support().all()


@pytest.mark.parametrize(
    "given", [{"penalty": "l2"}, {"penalty": None}, {"C": np.inf}, {"alpha": 0}], ids=str
)
def test_a_selector_takes_a_ridge_for_one(given):
    theirs = linear_model.LogisticRegression(tol=1e-8)
    ours = LogisticRegression(**given)
    assert_array_equal(*(SelectFromModel(model).fit(X, BINARY).get_support() for model in (ours, theirs)))
    assert (ours.get_params()["l1_ratio"], ours.l1_ratio) == (1, 0)


def test_bagging_and_partial_dependence():
    bagged = BaggingRegressor(Lasso(1e-3), 4, random_state=0).fit(TABLE, SIGNAL)
    assert_allclose(bagged.predict(TABLE), SIGNAL, atol=0.01)
    model = CoxRegression(0.01).fit(TABLE, SURVIVAL)
    found = partial_dependence(model, TABLE, ["smoker"], categorical_features=["smoker"])
    assert_allclose(np.diff(found["average"]), model.coef_[1])


def test_alpha_is_one_over_c():
    assert_array_equal(
        *(LogisticRegression(**given).fit(X, BINARY).coef_ for given in ({"alpha": 4}, {"C": 0.25}))
    )
    one, other = (
        LogisticRegressionCV(**given).fit(X, BINARY)
        for given in ({"alphas": [64, 4, 0]}, {"Cs": [1 / 64, 0.25, np.inf]})
    )
    assert_array_equal(one.coef_, other.coef_)
    assert (one.alpha_, one.alphas_.tolist()) == (1 / other.C_[0], [64, 4, 0])
    for model in LogisticRegression(C=2, alpha=2), LogisticRegressionCV(Cs=3, alphas=[1]):
        with pytest.raises(ValueError, match="not both"):
            model.fit(X, BINARY)


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize("y", [BINARY, np.digitize(REAL, [0, 1])], ids=["binary", "three classes"])
def test_alpha_is_that_of_scikit_learn(l1_ratio, y):
    pytest.importorskip("sklearn", "1.10")
    options, weights = {"solver": "saga", "tol": 1e-9, "max_iter": 10_000}, 1 + np.arange(600) % 2
    ours, theirs = (
        module.LogisticRegression(alpha=20, l1_ratio=l1_ratio, **options).fit(X, y, weights)
        for module in (estimators, linear_model)
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    options |= {"alphas": [20, 5, 1], "l1_ratios": [l1_ratio], "cv": KFold(3), "scoring": "neg_log_loss"}
    ours = LogisticRegressionCV(use_legacy_attributes=False, **options).fit(X, y)
    theirs = linear_model.LogisticRegressionCV(**options).fit(X, y)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    for name in "alphas_", "scores_", "coef_":
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)


def test_a_warning_speaks_of_the_estimators_own_parameters():
    with pytest.warns(ConvergenceWarning, match="no minimizer.* Try a smaller C") as caught:
        LogisticRegression(C=np.inf).fit(X, X[:, 0] > 0)
    assert "lam" not in str(caught[0].message)


def test_the_odds_ratio_of_heart_failure(shared):
    with np.load(shared.folder / "other" / "nafld.npz") as stored:
        numbers, died = pd.DataFrame(stored["X"], columns=stored["names"]), stored["event"]
    numbers = numbers[["heart failure", "age", "male", "diabetes"]]
    table = numbers.assign(**{"heart failure": np.where(numbers["heart failure"], "yes", "no")})
    expected = (
        linear_model.LogisticRegression(C=np.inf, solver="newton-cholesky").fit(numbers, died).coef_[0, 0]
    )
    for model in LogisticRegression(), LogisticRegressionCV():
        assert_allclose(model.fit(table, died).coef_[0, :2], [0, expected], rtol=0.03)

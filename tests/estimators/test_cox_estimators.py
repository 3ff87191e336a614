import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from survival import Study

import farsa
from farsa import plot
from farsa.estimators import CoxRegression, CoxRegressionCV

STUDY = Study(1, n_rows=150)
X, y, ROWS = STUDY.X, STUDY.y, {"start": STUDY.start, "strata": STUDY.strata}


def structured(pairs):
    return np.rec.fromarrays([pairs[:, 1] > 0, pairs[:, 0]], names="status,days")


def fitted(study, alpha=0.01):
    return CoxRegression(alpha, 0.5, study.ties, tol=1e-7).fit(study.X, study.y, **study.rows)


def at_risk(study):
    """Whether row j is at risk at the time of row i."""
    time, strata = study.y[:, :1], np.zeros(len(study.y)) if study.strata is None else study.strata
    return (
        (time <= time.T) & (strata[:, None] == strata) & (True if study.start is None else study.start < time)
    )


@pytest.mark.parametrize("seed", range(40))
def test_concordance_counts_all_pairs(seed):
    model = fitted(study := Study(seed))
    risks, (time, event), w = (study.X * model.coef_).sum(axis=1).round(12), study.y.T, study.weights
    pairs = np.outer(w * event, w) * at_risk(study) * ~((time[:, None] == time) & (event == 1))
    if not pairs.any():
        with pytest.raises(ValueError, match="concordance is not defined"):
            model.score(study.X, study.y, **study.rows)
        return
    expected = (pairs * (1 + np.sign(risks[:, None] - risks))).sum() / (2 * pairs.sum())
    assert model.score(study.X, study.y, **study.rows) == pytest.approx(expected)


@pytest.mark.parametrize("seed", [seed for seed in range(40) if Study(seed).ties == "breslow"])
def test_curves_are_breslows(seed):
    model, times = fitted(study := Study(seed)), np.r_[-np.inf, study.y[:5, 0], np.inf]
    risks, (time, event), w = np.exp(model.predict(study.X)), study.y.T, study.weights
    steps = w * event / np.maximum(at_risk(study) @ (w * risks), 1e-300)
    together = 1 if study.strata is None else study.strata[:, None] == study.strata
    hazards = (together * steps) @ (time[:, None] <= times)
    is_known = (together * w) @ (time[:, None] >= times) > 0
    expected = np.where(is_known | (times == -np.inf), np.exp(-risks[:, None] * hazards), np.nan)
    assert_allclose(model.predict_survival(study.X, times, study.strata), expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_cutting_rows_into_intervals_changes_no_curve_and_no_score(seed):
    cut = (whole := Study(seed, n_rows=60)).cut()
    models = fitted(whole), fitted(cut, 0.01 * whole.weights.sum() / cut.weights.sum())
    assert_allclose(
        *(model.predict_survival(whole.X, whole.y[:, 0], whole.strata) for model in models), atol=1e-5
    )
    assert_allclose(*(models[0].score(study.X, study.y, **study.rows) for study in (whole, cut)))


def test_columns_far_from_zero_and_offsets_leave_the_curves():
    expected = CoxRegression(0.01, tol=1e-7).fit(X, y).predict_survival(X, [1, 3])
    model = CoxRegression(0.01, tol=1e-7).fit(X + 1e5, y, offset=np.full(150, 900.0))
    assert_allclose(model.predict_survival(X + 1e5, [1, 3], offset=np.full(150, 900.0)), expected, atol=1e-6)


@pytest.mark.parametrize(
    "form", [structured, pd.DataFrame, np.ndarray.tolist, lambda y: structured(y)[["days", "status"]]]
)
def test_forms_of_y(form):
    model, expected = (
        CoxRegression(0.02).fit(X, form(y), **ROWS),
        farsa.minimize(farsa.Cox(X, *y.T, **ROWS), lam=0.02),
    )
    assert_array_equal(model.coef_, expected.x)
    assert_allclose(model.predict(X), X @ expected.x)
    assert model.score(X, form(y), **ROWS) == model.score(X, y, **ROWS)


def test_a_stratum_without_events_survives():
    strata = np.where(y[:, 1] + np.arange(150) % 2, "some", "none")
    model = CoxRegression(0.02).fit(X, y, strata=strata)
    assert model.predict_survival(X[:2], 5, "none").tolist() == [[1], [1]]
    assert model.predict_survival(X[:2], 5, ["some", "none"])[0, 0] < 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit(X, y[:, 0]), r"two columns \(time, event\), but has shape \(150,\)"),
        (lambda m: m.fit(X, None), "requires y"),
        (lambda m: m.fit(X, y[:, ::-1]), "event must be 0 or 1"),
        (lambda m: m.fit(X, np.add(y, [0, 1])), "R's 1 for censored and 2"),
        (lambda m: m.fit(X, y * [1, 0]), "all are censored"),
        (lambda m: m.fit(X, y, start=y[:, 0]), "start must be before time"),
        (lambda m: m.set_params(ties="exact").fit(X, y), "ties must be"),
        (lambda m: m.fit(X, y, **ROWS).predict_survival(X, 1, 77), "unknown stratum 77"),
        (lambda m: m.fit(X, y, **ROWS).predict_survival(X, 1), "fitted with strata"),
        (lambda m: m.fit(X, y).predict_survival(X, 1, 0), "fitted without strata"),
        (lambda m: m.fit(X, y).predict_survival(X, np.nan), "times contains NaN"),
        (lambda m: m.fit(X, y).score(X, y * [1, 0]), "concordance is not defined"),
        (lambda m: m.fit(X, y).score(X, y[1:]), "has length 149"),
        (lambda m: m.predict_survival(X, 1), "not fitted"),
    ],
)
@pytest.mark.parametrize("model", [CoxRegression(), CoxRegressionCV(alphas=2)], ids=type)
def test_bad_arguments(model, call, message):
    with pytest.raises((ValueError, NotFittedError), match=message):
        call(clone(model))


def test_the_default_search_is_that_of_cross_validate():
    search, expected = (
        CoxRegressionCV(alphas=9).fit(X, y, **ROWS),
        farsa.cross_validate(farsa.Cox(X, *y.T, **ROWS), n_lams=9),
    )
    assert_allclose(search.score_path_, -expected.losses.T, rtol=1e-5)
    assert search.alpha_ == pytest.approx(expected.lam_best)
    again = CoxRegression(search.alpha_).fit(X, y, **ROWS)
    assert_allclose(*(m.predict_survival(X, 2, STUDY.strata) for m in (search, again)), atol=1e-3)


@pytest.mark.parametrize(
    "scoring", ["concordance", lambda model, X, y: model.score(X, y[["status", "days"]])]
)
def test_a_search_by_concordance_is_a_grid_search_with_routing(scoring):
    table = pd.DataFrame(X).add_prefix("x").assign(kind=np.where(X[:, 0] > 0, "high", "low"))
    options, alphas = {"l1_ratio": 0.5, "tol": 1e-7}, [0.1, 0.01]
    search = CoxRegressionCV(alphas=alphas, cv=KFold(3), scoring=scoring, **options).fit(
        table, structured(y), **ROWS
    )
    with sklearn.config_context(enable_metadata_routing=True):
        wanted = dict.fromkeys(ROWS, True)
        model = CoxRegression(**options).set_fit_request(**wanted).set_score_request(**wanted)
        grid = GridSearchCV(model, {"alpha": alphas}, cv=3).fit(table, structured(y), **ROWS)
    assert_allclose(search.score_path_.mean(axis=1), grid.cv_results_["mean_test_score"])


def test_groups_keep_a_subjects_intervals_together():
    seen, subjects = [], np.arange(150) // 3
    for cv in 4, GroupKFold(4):
        search = CoxRegressionCV(
            alphas=[0.1], cv=cv, scoring=lambda m, rows, _: seen.append(rows[:, -1]) or 0.5
        )
        search.fit(np.c_[X, subjects], y, groups=subjects)
    assert [set(np.unique(fold, return_counts=True)[1]) for fold in seen] == [{3}] * 8


def test_pipelines_searches_pickles_and_plots():
    pipeline = make_pipeline(StandardScaler(), CoxRegression(warm_start=True))
    search = GridSearchCV(pipeline, {"coxregression__alpha": [5, 0.05]}, n_jobs=2).fit(X, structured(y))
    assert search.cv_results_["mean_test_score"][0] == 0.5 < search.best_score_
    stored = pickle.dumps(search.best_estimator_)
    assert b"farsa._" not in stored
    ax = plot.survival_curves(
        again := pickle.loads(stored), X[:2], labels=["$a", "b$"], ax=Figure().subplots()
    )
    times, curve = ax.lines[1].get_data()
    assert_allclose(curve, search.best_estimator_[-1].predict_survival(again[0].transform(X[1:2]), times)[0])
    assert curve[0] == 1 > curve[1]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$a", "b$"]
    assert again[-1].n_iter_ > again.fit(X, y)[-1].n_iter_
    assert (
        plot.coefficient_path(CoxRegressionCV(alphas=4).fit(X, y), ax=Figure().subplots()).get_xlabel()
        == "alpha"
    )


def test_a_risk_that_is_nan_gets_no_score():
    X = np.random.default_rng(0).normal(size=(60, 2)) / 100
    y = np.column_stack((np.exp(300 * (X[:, 1] - X[:, 0])), np.ones(60)))
    model = CoxRegression(alpha=1e-4).fit(X, y)
    model.coef_[0], X[0, 0] = np.inf, 0.0  # Whether a sum of huge terms is NaN depends on the BLAS.
    with np.errstate(all="ignore"), pytest.raises(ValueError, match="risks contains NaN"):
        model.score(X, y)

"""The CV estimators on awkward folds, labels and scorers, against separate fits."""

import signal
import threading
from concurrent.futures import wait
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model, metrics
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold, cross_validate
from sklearn.pipeline import make_pipeline
from support import classification

from farsa import estimators
from farsa._common.deadline import Deadline
from farsa._solver.solutions import Solutions
from farsa.estimators._metrics import ERROR_METRICS

X, signs = classification(120, 8, 1.0)
binary, real = (signs > 0).astype(int), X[:, 0] - X[:, 1] + np.sin(np.arange(120))
NEW = {"use_legacy_attributes": False}


@pytest.mark.parametrize("labels", [[1, 2], ["no", "yes"], [-1, 0]], ids=str)
@pytest.mark.parametrize("scoring", ["f1", "recall", "precision", "neg_brier_score", "average_precision"])
def test_the_larger_label_is_positive(labels, scoring):
    scorer, y = metrics.get_scorer(scoring), np.array(labels)[binary]
    search = estimators.LogisticRegressionCV(Cs=[0.1], cv=StratifiedKFold(3), scoring=scoring, **NEW).fit(
        X, y
    )
    expected = [
        scorer(estimators.LogisticRegression(C=0.1).fit(X[a], binary[a]), X[b], binary[b])
        for a, b in StratifiedKFold(3).split(X, y)
    ]
    assert_allclose(search.scores_.ravel(), expected, atol=1e-4)
    whole = estimators.LogisticRegression(C=0.1).fit(X, binary)
    assert search.score(X, y) == pytest.approx(scorer(whole, X, binary), abs=1e-4)


@pytest.mark.parametrize(
    "scorer",
    [
        metrics.make_scorer(metrics.recall_score, pos_label=0),
        metrics.make_scorer(partial(metrics.recall_score, pos_label=0)),
        metrics.make_scorer(lambda labels, guesses: np.mean(guesses[labels == 0] == 0)),
    ],
)
def test_a_positive_label_that_the_scorer_names_is_kept(scorer):
    search = estimators.LogisticRegressionCV(Cs=[0.1], scoring=scorer).fit(X, binary)
    assert search.score(X, binary) == metrics.recall_score(binary, search.predict(X), pos_label=0)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_class_that_one_fold_has_alone(fit_intercept):
    """The first training set lacks it, and so do the other test sets."""
    y, options = np.r_[2, 2, binary[2:]], {"fit_intercept": fit_intercept, "tol": 1e-6}
    search = estimators.LogisticRegressionCV(Cs=[0.5], cv=KFold(4), scoring="neg_log_loss", **options, **NEW)
    scores = search.fit(X, y).scores_.ravel()
    for score, (a, b) in list(zip(scores, KFold(4).split(X), strict=True))[1:]:
        chances = estimators.LogisticRegression(C=0.5, **options).fit(X[a], y[a]).predict_proba(X[b])
        assert score == pytest.approx(np.log(chances[np.arange(30), y[b]]).mean(), abs=1e-4)
    assert -np.inf < scores[0] < scores[1:].min()
    if fit_intercept:  # Then the other two classes are fitted as if it did not exist.
        W = search.coefs_paths_[0, 0, 0]
        two = estimators.LogisticRegression(C=0.5, **options).fit(X[30:], y[30:])
        assert_allclose(W[1] - W[0], np.append(two.coef_, two.intercept_), atol=1e-3)


def test_a_training_set_with_one_class_predicts_it():
    y = np.r_[binary[:40], np.zeros(80, int)]
    search = estimators.LogisticRegressionCV(Cs=[0.01, 1, 100], cv=KFold(3), scoring="accuracy", **NEW).fit(
        X, y
    )
    assert_allclose(search.scores_[0], np.mean(y[:40] == 0))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
def test_a_test_set_on_which_the_metric_is_undefined_is_left_out():
    y = np.r_[np.zeros(30, int), binary[30:]]
    with pytest.warns(UserWarning, match="Fold 0 is left out"):
        search = estimators.LogisticRegressionCV(Cs=5, cv=KFold(4), scoring="roc_auc", **NEW).fit(X, y)
    assert search.Cs_[search.scores_[1:, 0].mean(axis=0).argmax()] == search.C_


@pytest.mark.parametrize(
    ("name", "y", "grid"), [("LassoCV", real, {"alphas": 8}), ("LogisticRegressionCV", binary, {"Cs": 5})]
)
def test_a_fold_without_weight_is_left_out(name, y, grid):
    folds, weights = list(KFold(4).split(X)), np.r_[np.zeros(30), np.ones(90)]
    with pytest.warns(UserWarning, match="Fold [04] is left out"):
        search = getattr(estimators, name)(cv=[*folds, folds[0][::-1]], **grid).fit(X, y, weights)
    assert_allclose(
        search.coef_, getattr(estimators, name)(cv=KFold(3), **grid).fit(X[30:], y[30:]).coef_, atol=1e-3
    )
    with pytest.raises(ValueError, match="no fold has a score"):
        getattr(estimators, name)(cv=folds[:1], **grid).fit(X, y, weights)


@pytest.mark.parametrize("loss", ["poisson", "gamma"])
@pytest.mark.parametrize("scoring", [None, "r2", "neg_mean_poisson_deviance"])
@pytest.mark.parametrize("rule", ["best", "1se"])
def test_a_prediction_that_overflows_scores_worst(loss, scoring, rule):
    A, y = X.copy(), np.exp(real / 2)
    A[0, 0] = 1e5 * (1 if loss == "poisson" or scoring == "r2" else -1)
    options = {"loss": loss, "scoring": scoring, "rule": rule, "cv": KFold(3)}
    search = estimators.GeneralizedLinearRegressorCV(alphas=[10, 0.01], **options).fit(A, y)
    assert search.score_path_[1, 0] == -np.inf
    assert np.isfinite(search.score_path_[:, 1:]).all()
    assert search.alpha_ == 10


@pytest.mark.parametrize("loss", ["poisson", "gamma"])
def test_the_default_score_is_scikit_learns_deviance(loss):
    y, weights = np.exp(real / 2), np.arange(120) % 3
    options = {"loss": loss, "alphas": [0.1, 0.01]}
    own, named = (
        estimators.GeneralizedLinearRegressorCV(scoring=scoring, **options).fit(X, y, weights).score_path_
        for scoring in (None, f"neg_mean_{loss}_deviance")
    )
    assert_allclose(own, named)


@pytest.mark.parametrize(
    ("name", "y", "scores", "default"),
    [("LassoCV", real, "score_path_", "r2"), ("LogisticRegressionCV", binary, "scores_", "accuracy")],
)
def test_a_scorer_that_calls_score(name, y, scores, default):
    options = NEW if name.startswith("Logistic") else {"alphas": 5}
    own, named = (
        getattr(estimators, name)(scoring=scoring, **options).fit(X, y)
        for scoring in (lambda model, A, b: model.score(A, b), metrics.get_scorer(default))
    )
    assert_array_equal(getattr(own, scores), getattr(named, scores))
    assert own.score(X, y) == named.score(X, y)


def test_a_column_that_is_nearly_zero_in_one_fold():
    A = np.c_[np.exp(-(np.linspace(0, 100, 120) ** 2)), X]
    ours = estimators.LassoCV(alphas=10, cv=KFold(5), tol=1e-9).fit(A, real)
    theirs = linear_model.LassoCV(alphas=ours.alphas_, tol=1e-9).fit(A, real)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)


def test_no_penalty_among_the_values_of_c():
    search = estimators.LogisticRegressionCV(Cs=[1e-3, np.inf]).fit(X, binary)
    assert np.isposinf(search.C_).all()
    assert_allclose(
        search.coef_, linear_model.LogisticRegression(C=np.inf, tol=1e-9).fit(X, binary).coef_, atol=1e-3
    )


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


groups, weights = np.arange(120) % 7, 1 + np.arange(120) % 4


@pytest.mark.parametrize(
    ("name", "y", "options"),
    [
        ("LassoCV", real, {"alphas": 5}),
        ("GeneralizedLinearRegressorCV", np.exp(real), {"alphas": 5, "scoring": "r2"}),
        ("LogisticRegressionCV", binary, {"Cs": 4, "scoring": "neg_log_loss"}),
    ],
)
def test_routed_groups_and_weights_reach_the_splitter_and_the_scorer(routing, name, y, options):
    routed = getattr(estimators, name)(cv=GroupKFold(3), **options).set_fit_request(sample_weight=True)
    make_pipeline(routed).fit(X, y, groups=groups, sample_weight=weights)
    with sklearn.config_context(enable_metadata_routing=False):
        direct = getattr(estimators, name)(cv=list(GroupKFold(3).split(X, y, groups)), **options)
        assert_array_equal(routed._curve[2], direct.fit(X, y, weights)._curve[2])


@pytest.mark.parametrize("request_", [False, "held_out"])
def test_a_scorer_gets_only_the_weights_that_it_requests(routing, request_):
    scorer = metrics.get_scorer("r2").set_score_request(sample_weight=request_)
    others = {"held_out": weights[::-1]} if request_ else {}
    search = estimators.LassoCV(alphas=[0.1], cv=KFold(2), scoring=scorer).fit(X, real, weights, **others)
    predictions = estimators.Lasso(0.1).fit(X[60:], real[60:], weights[60:]).predict(X[:60])
    expected = metrics.r2_score(
        real[:60], predictions, sample_weight=weights[::-1][:60] if request_ else None
    )
    assert search.score_path_[0, 0] == pytest.approx(expected, abs=1e-5)


def test_a_named_scorer_does_not_bring_weights_that_the_estimator_declines(routing):
    search = estimators.LassoCV(alphas=5, scoring="r2").set_fit_request(sample_weight=False)
    outer = cross_validate(
        search.set_score_request(sample_weight=True),
        X,
        real,
        cv=2,
        params={"sample_weight": weights},
        return_estimator=True,
    )
    assert_array_equal(outer["estimator"][0].coef_, search.fit(X[60:], real[60:]).coef_)


def test_a_splitter_without_folds():
    with pytest.raises(ValueError, match="cv gave no folds"):
        estimators.LassoCV(cv=[]).fit(X, real)


def test_the_folds_coefficients_are_dense_only_when_asked_for():
    model = estimators.LogisticRegressionCV(Cs=3, cv=2, use_legacy_attributes=False).fit(X, real > 0)
    assert "coefs_paths_" not in vars(model)
    assert model.coefs_paths_.shape == (2, 1, 3, 1, X.shape[1] + 1)
    assert model.set_params(Cs=4).fit(X, real > 0).coefs_paths_.shape == (2, 1, 4, 1, X.shape[1] + 1)


def test_other_metadata_need_routing():
    with pytest.raises(ValueError, match="only supported if enable_metadata_routing=True"):
        estimators.LassoCV().fit(X, real, colour=groups)


def test_ctrl_c_stops_the_folds_in_other_threads(monkeypatch):
    """Each of two threads waits at the first points that it finds, until the caller has been interrupted."""
    both, cancelled, found = threading.Barrier(2), threading.Event(), []
    add, cancel, started = Solutions.add, Deadline.cancel, threading.Event()
    monkeypatch.setattr("farsa._common.process.wait", lambda *given: started.set() or wait(*given))

    def waiting(solutions, *arguments, **keywords):
        if not cancelled.is_set() and both.wait(60) == 0 and started.wait(60):
            signal.raise_signal(signal.SIGINT)
        assert cancelled.wait(60)
        add(solutions, *arguments, **keywords)
        found.append(solutions)

    monkeypatch.setattr(Solutions, "add", waiting)
    monkeypatch.setattr(Deadline, "cancel", lambda deadline: (cancel(deadline), cancelled.set()))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        estimators.LogisticRegressionCV(Cs=np.geomspace(0.05, 5, 50), cv=5, n_jobs=2).fit(X, real > 0)
    signal.signal(signal.SIGINT, handler)
    assert len(set(found)) == 2
    assert all((solutions.statuses[10:] == 2).all() for solutions in found)


@pytest.mark.parametrize(
    ("scoring", "kind"),
    [(name, "binary") for name in ("accuracy", "neg_log_loss", "neg_brier_score", "roc_auc")]
    + [(name, "classes") for name in ("accuracy", "neg_log_loss")]
    + [(name, loss) for name in ERROR_METRICS for loss in ("squared_error", "poisson")],
)
@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("plain", [True, False])
def test_the_usual_scores_come_at_once_and_equal_the_scorers(monkeypatch, scoring, kind, wrap, plain):
    """The first points use no column and have tied margins. The columns of zeros are never used."""
    A, weights = wrap(X if plain else np.c_[np.zeros((120, 9)), X]), None if plain else np.arange(120) % 3
    if kind in ("binary", "classes"):
        y = np.array(["a", "b", "c"])[binary + (kind == "classes") * (X[:, 5] > 0)]
        make = partial(estimators.LogisticRegressionCV, Cs=[1e-4, 0.1, 1, 100], **NEW)
    else:
        y, make = np.exp(real / 2), partial(estimators.GeneralizedLinearRegressorCV, loss=kind, alphas=5)
    name = "scores_" if kind in ("binary", "classes") else "score_path_"
    expected = make(scoring=metrics.get_scorer(scoring), cv=3, fit_intercept=plain).fit(A, y, weights)
    monkeypatch.delattr("farsa.estimators._fold_scores.scorer_for")
    monkeypatch.setattr("farsa.estimators._metrics.BATCH", 100)
    found = make(scoring=scoring, cv=3, fit_intercept=plain).fit(A, y, weights)
    assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-10, atol=1e-13)
    if plain and scoring == "accuracy":  # Its ties decide which C is chosen.
        assert_array_equal(found.scores_, expected.scores_)


def test_a_subclass_is_scored_by_its_own_predictions():
    class Cautious(estimators.LogisticRegressionCV):
        def predict(self, A):
            return np.zeros(len(A), int)

        def predict_proba(self, A):
            return np.full((len(A), 2), 0.5)

    search = Cautious(Cs=[1.0], cv=KFold(2), **NEW)
    assert_allclose(search.fit(X, binary).scores_, -np.log(2))
    search.set_params(scoring="accuracy").fit(X, binary)
    assert_allclose(search.scores_.ravel(), 1 - binary.reshape(2, -1).mean(axis=1))
